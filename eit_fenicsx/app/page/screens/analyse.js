// Say what is to be made of which data, and run it.
import { makeInputs } from "../analyse/inputs.js";
import { makeOption } from "../analyse/options.js";
import { suggestRequest } from "../analyse/request.js";
import { READING, REFERENCE, TASKS, listOptions } from "../analyse/tasks.js";
import { hasFrames } from "../data/facts.js";
import { nameSetup } from "../shell/choosers.js";
import {
  fill, make, makeBox, makeButton, makeCard, makeEmpty, makeHeader, makeIcon,
} from "../shell/elements.js";
import { requestJson } from "../shell/requests.js";
import { goTo, registerScreen } from "../shell/screens.js";
import { recall, refreshStore, remember, store, watchPart } from "../shell/store.js";

/** @typedef {import("../analyse/request.js").Request} Request */

/** @param {string} id */
const findData = (id) => store.data.find((item) => item.id === id && hasFrames(item));

/** @param {Request} request @param {() => void} redraw */
function makeTaskChoice(request, redraw) {
  /** @param {string} title @param {boolean} isChest */
  const makeGroup = (title, isChest) => make("fieldset", {}, make("legend", {}, title),
    makeBox("choices", ...Object.entries(TASKS).filter(([, own]) => !own.isChest === !isChest)
      .map(([task, own]) => make("label", { className: "choice" },
        make("input", { type: "radio", name: "task", id: `task-${task}`,
          checked: task === request.task, onchange() {
            request.task = task;
            redraw();
          } }),
        makeIcon(own.icon), make("b", {}, own.title), make("small", {}, own.about)))));
  return makeBox("tasks", makeGroup("Tanks and any other body", false), makeGroup("Chests", true));
}

/** Say in a sentence what will be run. @param {Request} request */
function describeRequest({ task, data, setup, options }) {
  if (!data.length) return "Tick at least one recording.";
  const first = findData(data[0]), { hasReference, title } = TASKS[task];
  const what = data.length > 1 ? `${data.length} recordings` : first?.name;
  const isAlone = hasReference && first?.facts?.frames === 1 && !first.facts.has_reference
    && !options.reference && !options["reference-variable"];
  const advice = isAlone ? " With a reference, errors of the rig would cancel." : "";
  return `${title}: ${what}, on “${nameSetup(setup)}”.${advice}`;
}

/** Start a request, with only the options that its task has. @param {Request} request */
async function run(request) {
  const names = listOptions(TASKS[request.task]).filter((name) => name in request.options);
  const options = Object.fromEntries(names.map((name) => [name, request.options[name]]));
  if (options.shape?.trim()) delete options.circles;
  const { id } = await requestJson("api/results", { body: { ...request, options } });
  remember("setup", request.setup);
  await refreshStore();
  goTo("results", id);
}

/** @param {HTMLElement} root @param {import("../shell/store.js").Data} newest */
function showForm(root, newest) {
  const suggested = suggestRequest(newest), earlier = recall("request", suggested);
  const request = earlier.data.some(findData) || !earlier.data.length ? earlier : suggested;
  const summary = make("p", { className: "grow", id: "summary" });
  const button = makeButton("Run", () => run(request),
    { kind: "primary", icon: "play", id: "run" });
  /** @type {Set<string>} the titles of the parts that are unfolded */
  const unfolded = new Set();
  const form = make("form", { className: "stack", onkeydown(event) {
    if (event.key === "Enter" && event.target instanceof HTMLInputElement) button.click();
  }, onsubmit: (event) => event.preventDefault() });

  function keep() {
    remember("request", request);
    summary.textContent = describeRequest(request);
    button.disabled = !request.data.length;
  }

  /** @param {string[]} names */
  const makeOptions = (names) => names.map((name) => makeOption(name, request.options, keep));

  /** Fold options away, unless one is set. @param {string} title @param {string[]} names */
  function makeFold(title, names) {
    const open = unfolded.has(title) || names.some((name) => name in request.options);
    const fold = make("details", { open, ontoggle: () => (
      fold.open ? unfolded.add(title) : unfolded.delete(title)) },
    make("summary", {}, title), makeBox("fields", ...makeOptions(names)));
    return fold;
  }

  function redraw() {
    const task = TASKS[request.task], focused = document.activeElement?.id ?? "";
    request.data = request.data.filter(findData);
    if (!task.takesSeveral) request.data = [request.data[0] ?? newest.id];
    fill(form, makeTaskChoice(request, redraw), makeCard("",
      makeBox("fields", ...makeInputs(request, redraw),
        ...makeOptions(task.hasReference ? REFERENCE : [])),
      make("hr"), makeBox("fields", ...makeOptions(task.first)),
      makeBox("", makeFold("More options", task.more), makeFold("How the file is read", READING))),
    makeBox("bar", summary, button));
    document.getElementById(focused)?.focus({ preventScroll: true });
    keep();
  }

  fill(root, form);
  redraw();
}

registerScreen({ name: "analyse", title: "Analyse", icon: "play", order: 30,
  show({ root, signal }) {
    const body = makeBox("stack");
    root.append(makeHeader("Analyse", "Choose what to find out. The defaults suit most data."),
      body);
    watchPart(() => store.data.filter(hasFrames), ([newest]) => {
      if (newest) return showForm(body, newest);
      return fill(body, makeCard("", makeEmpty("data", "There are no data yet",
        "Bring in a file, or try one of the simulated examples.",
        makeButton("Go to Data", () => goTo("data"), { kind: "primary" }))));
    }, signal);
  } });
