// One data file: what was detected, what is suspect, and what to do with it.
import { makeOption } from "../analyse/options.js";
import { prepareRequest, suggestRequest } from "../analyse/request.js";
import { TASKS } from "../analyse/tasks.js";
import {
  fill, make, makeBox, makeButton, makeCard, makeHeader, makeIcon, makeNotice, makeTiles,
} from "../shell/elements.js";
import { explainAbsence, makeRemoveButton, makeRenameButton, makeWayBack } from "../shell/items.js";
import { request, requestJson } from "../shell/requests.js";
import { goTo } from "../shell/screens.js";
import { refreshStore, store, watchPart } from "../shell/store.js";
import { describeData, hasFrames, judgeData, listFacts } from "./facts.js";
import { showSignals } from "./signals.js";

/** @typedef {import("../shell/store.js").Data} Data */

/** Make the form that says how to read a file. @param {Data} item */
function makeReadingForm(item) {
  const reading = { ...item.reading };
  return make("form", { className: "stack", async onsubmit(event) {
    event.preventDefault();
    await request(`api/data/${item.id}`, { method: "PATCH", body: { reading } });
  } }, makeBox("fields", ...["variable", "patterns", "patterns-file", "swap"].map((name) => (
    makeOption(name, reading, () => {})))),
  makeBox("row", make("button", { id: "read-again" }, makeIcon("again"), "Read again")));
}

/** List the tasks that may suit a file. @param {Data} item */
function makeNextSteps(item) {
  const suggested = suggestRequest(item), isImages = Boolean(item.facts?.pixels);
  const tasks = Object.entries(TASKS).filter(([, { isChest, needsRecording }]) => (
    (item.facts?.frames > 1 || !(isChest || needsRecording)) && (isChest || !isImages)));
  return makeCard("What to do with it", makeBox("rows", ...tasks.map(([task, own]) => (
    make("button", { className: "line", id: `next-${task}`,
      onclick: () => prepareRequest({ ...suggested, task }) },
    makeIcon(own.icon), make("span", { className: "grow" },
      make("b", {}, own.title), make("small", {}, own.about)))))));
}

/** Make the button for the likeliest next step, if there is one. @param {Data} item */
function makeMainAction(item) {
  const options = { kind: "primary", id: "next" }, facts = item.facts ?? {};
  if (hasFrames(item)) {
    const suggested = suggestRequest(item);
    return makeButton(`${TASKS[suggested.task].verb}…`, () => prepareRequest(suggested), options);
  }
  if (item.state !== "ready") return null;
  if (facts.format?.startsWith("EIDORS")) {
    return makeButton("Use as a rig", async () => {
      const { id } = await requestJson("api/setups", { body: { name: item.name, data: item.id } });
      await refreshStore();
      goTo("rig", id);
    }, options);
  }
  const isMesh = /mesh/.test(facts.format);
  return isMesh && makeButton("Use as a rig's body", () => goTo("rig", "mesh", item.id), options);
}

/** @param {Data} item @param {AbortSignal} signal */
function makeFindings(item, signal) {
  const [tone, word, verdict] = judgeData(item), facts = item.facts ?? {};
  if (item.state === "failed") {
    return [makeNotice(tone, verdict), makeCard("Say how to read it", makeReadingForm(item),
      make("p", { className: "hint" }, "A file of patterns, masks or airway pressure need not be "
        + "read by itself. Choose it among the options when you analyse."))];
  }
  if (item.state !== "ready") return [makeCard("", makeBox("waiting", makeBox("spinner"), word))];
  /** @type {string[]} */
  const notes = facts.notes ?? [];
  const charts = facts.values > 0 && makeCard("");
  if (charts) showSignals(charts, item, signal);
  const detected = makeCard("What was detected", makeTiles(listFacts(facts)), notes.length > 0
    && make("ul", { className: "notes" }, ...notes.map((note) => make("li", {}, note))));
  if (!hasFrames(item)) return [makeNotice(tone, verdict), detected];
  detected.append(make("details", { open: Object.keys(item.reading ?? {}).length > 0 },
    make("summary", {}, "Read it another way"), makeReadingForm(item)));
  return [makeNotice(tone, verdict),
    makeBox("split", makeBox("stack", detected, charts), makeNextSteps(item))];
}

/** @param {import("../shell/screens.js").Visit} visit */
export function showData({ root, path, signal }) {
  watchPart(() => store.data.find(({ id }) => id === path[0]), (item) => {
    if (!item) return fill(root, ...explainAbsence("data"));
    const consequence = "The app's copy is deleted. Your own file stays, and so do the results "
      + "that were made from it.";
    return fill(root, makeWayBack("data", "All data"),
      makeHeader(item.name, item.about ?? describeData(item), makeRenameButton("data", item),
        makeRemoveButton("data", item, consequence, "data"), makeMainAction(item)),
      ...makeFindings(item, signal));
  }, signal);
}
