// Choosing a live source, its rig and its options.
import { hasFrames } from "../data/facts.js";
import { makeSetupSelect } from "../shell/choosers.js";
import {
  fill, make, makeBox, makeButton, makeField, makeNotice, makeSegments, makeSelect,
} from "../shell/elements.js";
import { describeFailure } from "../shell/messages.js";
import { request, requestJson } from "../shell/requests.js";
import { recall, remember, store } from "../shell/store.js";
import { LABELS, withLabels } from "./words.js";

/** @type {[string, string][]} */
const KINDS = [["simulated", "Simulated rig"], ["serial", "Serial port"], ["tcp", "Network"],
  ["replay", "Replay"]];
const LINES = "The rig prints one frame a line. Start while the tank is empty, as the first "
  + "frames are the reference.";
/** @type {Record<string, string>} */
const ABOUT = {
  simulated: "No rig is needed: a rod goes round in a simulated tank, and you can pull a lead.",
  serial: LINES,
  tcp: LINES,
  replay: "A recording of yours is played at its own pace, as if it were live.",
};
/** Each option's flag, placeholder and hint. The simulated rig has the first three. */
const OPTIONS = /** @type {[keyof LABELS, string, string][]} */ ([
  ["reference-frames", "1-10", "Their mean is the empty tank."],
  ["correlation-time", "none", "Less noise, for some lag."],
  ["exclude", "none", "Electrodes, as in 3,7."],
  ["swap", "none", "Two by two, as in 3,4."],
  ["patterns", "the rig's", "adjacent, opposite or skip-2."],
  ["variable", "detected", "If it prints several quantities."],
  ["scale", "1", "1e-3 if it sends mV."],
  ["current", "the rig's", ""],
  ["frame-rate", "detected", ""],
]);
const BAUDS = [9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600, 1e6, 2e6, 3e6];

/** Say where a recording has gone. @param {string} id */
export function makeSavedNotice(id) {
  return makeNotice("good", "The recording is saved. ",
    make("a", { href: `#/data/${id}`, id: "live-saved" }, "Open it to analyse or download it."));
}

/** @param {import("./monitor.js").State} state @param {AbortSignal} signal */
export function makeSourceForm(state, signal) {
  /** @type {Record<string, string>} */
  const choices = recall("live", { kind: "simulated", baud: "115200" });
  const source = makeBox("fields"), options = makeBox("fields");
  const about = make("p", { className: "hint" }), refusal = makeNotice("bad");
  refusal.id = "live-refusal";
  refusal.textContent = withLabels(state.message ?? "");

  /** @param {string} key @param {string} value */
  function choose(key, value) {
    choices[key] = value;
    remember("live", choices);
  }

  /** @param {string} key @param {string} placeholder */
  function makeInput(key, placeholder) {
    const input = make("input", { id: `live-${key}`, value: choices[key] ?? "", placeholder,
      spellcheck: false, oninput: () => choose(key, input.value) });
    return input;
  }

  /** @param {string} key @param {[string, string][]} offered @param {string} lack */
  function makeList(key, offered, lack = "") {
    const select = makeSelect(offered.length ? offered : [["", lack]], choices[key],
      (value) => choose(key, value));
    choices[key] = select.value;
    return Object.assign(select, { id: `live-${key}`, disabled: !offered.length });
  }

  async function listPortFields() {
    /** @type {{device: string, about: string}[]} */
    const ports = await requestJson("api/live/ports", { signal });
    const list = makeList("serial",
      ports.map((port) => [port.device, port.device + (port.about && ` (${port.about})`)]),
      "None found");
    return [makeField("Port", list),
      makeField(LABELS.baud, makeList("baud", BAUDS.map((baud) => [`${baud}`, `${baud}`]))),
      makeButton("Look again", showKind, { icon: "again", id: "live-look" })];
  }

  const listOptions = () => OPTIONS.slice(0, choices.kind === "simulated" ? 3 : undefined);
  const rig = makeSetupSelect(recall("setup", "kit4"), (setup) => remember("setup", setup));
  rig.id = "live-rig";

  async function showKind() {
    const { kind } = choices, ports = kind === "serial" ? await listPortFields() : [];
    if (kind !== choices.kind) return;
    const recordings = store.data.filter((item) => hasFrames(item) && item.facts?.frames > 1);
    fill(source, makeField("Rig", rig), ...ports,
      kind === "tcp" && makeField("Host and port", makeInput("tcp", "192.168.4.1:5000")),
      kind === "replay" && makeField("Recording",
        makeList("replay", recordings.map(({ id, name }) => [id, name]), "You have none yet")));
    fill(options, ...listOptions().map(([flag, placeholder, hint]) => (
      makeField(LABELS[flag], makeInput(flag, placeholder), hint))));
    about.textContent = ABOUT[kind];
  }

  /** @param {Event} event */
  async function start(event) {
    event.preventDefault();
    const { kind } = choices;
    const flags = [...listOptions().map(([flag]) => flag), ...kind === "serial" ? ["baud"] : []];
    const stated = flags.filter((flag) => choices[flag]).map((flag) => [flag, choices[flag]]);
    const body = { kind, source: choices[kind], setup: rig.value,
      options: Object.fromEntries(stated) };
    await request("api/live", { body }).catch((error) => {
      refusal.textContent = describeFailure(error);
    });
  }

  showKind();
  const isStated = listOptions().some(([flag]) => choices[flag]);
  return make("form", { className: "card live-form", onsubmit: start },
    state.saved && makeSavedNotice(state.saved),
    makeSegments("Source", KINDS, choices.kind, (kind) => {
      choose("kind", kind);
      refusal.textContent = "";
      showKind();
    }),
    about, source,
    make("details", { open: isStated }, make("summary", {}, "Options"), options),
    refusal,
    makeBox("row", make("button", { className: "primary", id: "live-start" }, "Start watching")));
}
