// One job: its progress, and then its result, its files and the command that reproduces it.
import { prepareRequest } from "../analyse/request.js";
import { nameSetup } from "../shell/choosers.js";
import { fill, make, makeBox, makeButton, makeCard, makeHeader, makeNotice }
  from "../shell/elements.js";
import {
  explainAbsence, formatCount, formatDate, joinParts, makeDownload, makeRemoveButton,
  makeRenameButton, makeWayBack,
} from "../shell/items.js";
import { askForName, showToast } from "../shell/messages.js";
import { locateFile, makeAddress, request, requestJson } from "../shell/requests.js";
import { explorers, goTo, showOrExplain } from "../shell/screens.js";
import { refreshStore, store, watchPart, watchStore } from "../shell/store.js";
import { makeSavedFigureButtons } from "../views/parts.js";
import { formatDuration, isUnfinished, judgeResult, listNotes } from "./status.js";

/** @typedef {import("../shell/store.js").Result} Result */

const FEW_NOTES = 3; // More than these are folded away, unless the result is in doubt.

/** Make the card that follows a job. @param {string} id @param {AbortSignal} signal */
function makeProgress(id, signal) {
  const stage = make("b", { id: "stage" }), clock = make("small");
  const bar = make("progress", { "aria-labelledby": "stage" });
  function follow() {
    const { state, progress, started } = store.results.find((job) => job.id === id) ?? {};
    stage.textContent = state === "queued" ? "Waiting for earlier jobs"
      : progress?.text ?? "Reading the data and building the model";
    clock.textContent = started ? formatDuration(Date.now() / 1000 - started) : "";
    if (progress?.total) bar.value = progress.done / progress.total;
    else bar.removeAttribute("value");
  }
  const timer = setInterval(follow, 1000);
  signal.addEventListener("abort", () => clearInterval(timer));
  watchStore(follow, signal);
  return makeCard("", makeBox("progress", makeBox("row apart", stage, clock), bar,
    makeBox("row apart", make("small", {}, "It goes on if you leave or reload this page."),
      makeButton("Cancel", () => request(`api/results/${id}/cancel`, { body: {} }),
        { icon: "stop", id: "cancel" }))));
}

/** Say whether a result can be trusted, or why there is none. @param {Result} result */
function makeStatus(result) {
  const [tone, word] = judgeResult(result), notes = listNotes(result);
  const isDoubtful = result.state === "done" && tone !== "good";
  const status = makeNotice(tone, make("b", {}, `${word}. `),
    result.summary?.message ?? result.message, isDoubtful && " Do not take this as an answer.");
  status.id = "status";
  const list = make("ul", { className: "notes" }, ...notes.map((note) => make("li", {}, note)));
  const isFolded = notes.length > FEW_NOTES && tone === "good";
  return makeBox("stack tight", status, notes.length > 0 && make("div", { id: "notes" }, isFolded
    ? make("details", {}, make("summary", {}, formatCount(notes.length, "note")), list) : list));
}

/** @param {Result} result */
function makeFiles({ id, files }) {
  const archive = makeAddress(`api/results/${id}/archive`);
  return makeCard("Files",
    makeBox("row", ...files.map((name) => (
      makeDownload(name, locateFile("results", id, name, true), "file")))),
    make("p", { className: "hint" }, "“Download” packs these with the rig and the command. To ",
      "reproduce the result elsewhere, ", make("a",
        { href: `${archive}?data`, download: "", id: "with-data" }, "download it with the data"),
      ". Your files are unchanged in it, so it holds any patient's name that they do."));
}

/** @param {Result} result */
function makeCommand({ command }) {
  const copy = makeButton("Copy", async () => {
    await navigator.clipboard.writeText(command);
    showToast("The command is copied.", "good");
  }, { kind: "quiet", icon: "copy", id: "copy" });
  return makeCard("", makeBox("row apart heading", make("h2", {}, "The command"), copy),
    make("pre", { className: "command", id: "command" },
      ...command.split(/(?= -)/).map((part) => make("span", {}, part))),
    make("p", { className: "hint where" }, "It reproduces this, when run in ",
      make("code", {}, store.folder)));
}

/** @param {Result} result */
function makeResultHeader(result) {
  const { id, state, seconds } = result, isDone = state === "done";
  const hasRig = result.files.includes("calibrated.toml"), rig = nameSetup(result.request.setup);
  async function keepRig() {
    const name = await askForName("Keep the calibrated rig", `${rig ?? "Rig"}, calibrated`);
    if (!name) return;
    const kept = await requestJson("api/setups", { body: { name, result: id } });
    await refreshStore();
    goTo("rig", kept.id);
  }
  const isGood = judgeResult(result)[0] === "good";
  const download = makeDownload("Download", makeAddress(`api/results/${id}/archive`),
    isGood && !hasRig ? "primary" : "");
  download.id = "download";
  return makeHeader(result.name,
    joinParts(rig, formatDate(result.created), seconds && `took ${formatDuration(seconds)}`),
    makeRenameButton("results", result),
    makeRemoveButton("results", result, "Its files are deleted. The data stay.", "results"),
    !isUnfinished(result) && makeButton("Change…", () => prepareRequest(result.request),
      { kind: isGood ? "" : "primary", icon: "again", id: "again" }),
    isDone && download,
    hasRig && makeButton("Keep as a rig", keepRig, { kind: "primary", id: "keep-rig" }));
}

/** Show a task that has no explorer. @type {import("../shell/screens.js").Explorer} */
function showFigure({ root }, result) {
  const src = locateFile("results", result.id, "figure.png");
  root.append(makeCard("", make("img", { className: "saved-figure", src, alt: result.name })),
    makeCard("", makeSavedFigureButtons(result)));
}

/** @param {import("../shell/screens.js").Visit} visit @param {Result} result */
function showBody(visit, result) {
  const { root, signal } = visit, middle = makeBox("stack explorer");
  if (isUnfinished(result)) return fill(root, makeProgress(result.id, signal), makeCommand(result));
  if (result.state !== "done") return fill(root, makeStatus(result), makeCommand(result));
  fill(root, makeStatus(result), middle, makeBox("halves", makeFiles(result), makeCommand(result)));
  const inner = { ...visit, root: middle };
  return showOrExplain(inner, () => (explorers.get(result.task) ?? showFigure)(inner, result));
}

/** @param {import("../shell/screens.js").Visit} visit */
export function showResult({ root, path, signal }) {
  const top = makeBox("stack"), body = makeBox("stack");
  const find = () => store.results.find(({ id }) => id === path[0]);
  let stage = new AbortController();
  root.append(top, body);
  signal.addEventListener("abort", () => stage.abort());
  watchPart(() => [find()?.name, find()?.state], () => {
    const result = find();
    if (result) fill(top, makeWayBack("results", "All results"), makeResultHeader(result));
    else fill(top, ...explainAbsence("results"));
  }, signal);
  watchPart(() => find()?.state.replace("queued", "running"), () => {
    const result = find();
    stage.abort();
    stage = new AbortController();
    if (result) showBody({ root: body, path, signal: stage.signal }, result);
    else fill(body);
  }, signal);
}
