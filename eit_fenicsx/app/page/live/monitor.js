// A running source: its picture, how its frames fare, and its controls.
import { formatSignificant } from "../../../result/report/drawing/numbers.js";
import {
  fill, make, makeBox, makeButton, makeCard, makeHeader, makeIcon, makeNotice, makeTiles,
} from "../shell/elements.js";
import { request } from "../shell/requests.js";
import { makeCheck, makeWaiting } from "../views/parts.js";
import { makeSavedNotice } from "./form.js";
import { LivePicture } from "./picture.js";
import { nameFault, withLabels } from "./words.js";

/**
 * @typedef {{status: string, electrodes: number[], message: string}} Verdict
 *
 * @typedef {object} State
 * @property {"idle" | "starting" | "running" | "ended" | "failed"} phase
 * @property {string} [message] Why it failed.
 * @property {string} [kind]
 * @property {string} [name]
 * @property {string} [command]
 * @property {boolean} [is_connected]
 * @property {boolean} [is_loose] Of the simulated rig's lead.
 * @property {Record<string, number>} [counts] Of the frames, by status.
 * @property {Verdict & {frame: number, received: number}} [latest] Received in s since 1970.
 * @property {import("./picture.js").Image} [image] Of the latest sound frame.
 * @property {(Verdict & {first: number, last: number})[]} [faults] The latest spells.
 * @property {string[]} [notes]
 * @property {{id: string, since: number} | null} [recording]
 * @property {string | null} [saved] The id of the last recording.
 * @property {import("../../../result/report/drawing/section.js").PackedBody} [body] Sent once.
 */

const READABLE = 250; // ms between changes of the figures
const WINDOW = 2000; // ms over which rates are taken
const LINGER = 1000; // ms that a fault is shown for, so that a single bad frame can be seen
const SILENCE = 3; // s

/** @param {string} control @param {boolean} isOn */
const operate = (control, isOn = true) => request(`api/live/${control}`, { body: { is_on: isOn } });

/** @type {WeakMap<Node, string>} */
const madeOf = new WeakMap();

/**
 * Fill an element, unless it was last made of the same `content`.
 * @param {Element} element @param {unknown} content
 * @param {() => import("../shell/elements.js").Child[]} listChildren
 */
function refill(element, content, listChildren) {
  const text = JSON.stringify([content]);
  if (madeOf.get(element) !== text) fill(element, ...listChildren());
  madeOf.set(element, text);
}

export class Monitor {
  /** @param {State} state */
  constructor(state) {
    this.state = state;
    /** @type {LivePicture | undefined} */
    this.picture = undefined;
    /** @type {{time: number, frame: number, drawn: number, late: number}[]} */
    this.marks = [];
    this.drawn = 0;
    this.written = 0;
    this.fault = { last: 0, until: 0 };
    this.stage = make("div", { id: "live-picture" }, makeWaiting("Preparing the rig…"));
    this.verdict = make("div", { id: "live-verdict", role: "status" });
    this.place = make("p", { id: "live-place", className: "hint" });
    this.figures = make("div", { id: "live-figures" });
    this.faults = make("ul", { id: "live-faults" });
    this.notes = make("details", { id: "live-notes", hidden: true });
    this.saved = makeBox("live-saved");
    this.record = makeButton("", () => operate("recording", !this.state.recording),
      { kind: "primary", id: "live-record" });
    this.renew = makeButton("New reference", () => operate("reference"),
      { icon: "again", id: "live-renew" });
    this.lead = makeCheck("live-lead", "Pull a lead loose", Boolean(state.is_loose),
      (isOn) => operate("lead", isOn));
  }

  /** Whether a state is of this source, which another tab may replace. @param {State} state */
  isOf(state) {
    return state.phase !== "starting" || this.state.phase === "starting";
  }

  layOut() {
    const { kind, name, command } = this.state;
    const stop = makeButton("Stop", () => request("api/live", { method: "DELETE" }),
      { icon: "stop", id: "live-stop" });
    const hold = makeCheck("live-hold", "Hold the colour scale", false, (isOn) => {
      if (this.picture) this.picture.isHeld = isOn;
    });
    return [
      makeHeader("Live", name, this.renew, stop, kind !== "replay" && this.record),
      makeBox("split", makeCard("", this.stage, this.place), makeBox("stack live-side",
        makeCard("", this.verdict, this.figures, this.saved,
          makeBox("", hold, kind === "simulated" && this.lead)),
        makeCard("Latest faults", this.faults, this.notes, command && make("details", {},
          make("summary", {}, "In a terminal"), make("pre", { className: "command" }, command))))),
    ];
  }

  /** @param {State} state */
  show(state) {
    const now = performance.now(), { latest, image, faults = [] } = state, spell = faults.at(-1);
    const hasChanged = state.phase !== this.state.phase;
    this.state = state;
    if (state.body) {
      this.picture = new LivePicture(state.body);
      fill(this.stage, makeBox("picture still", this.picture.section.element));
    } else if (!this.picture && state.phase !== "starting") {
      const isOver = state.phase !== "running";
      refill(this.stage, isOver, () => [isOver
        ? make("p", { className: "waiting" }, "No frame after the reference could be imaged.")
        : makeWaiting("Waiting for the reference, and a sound frame after it…")]);
    }
    if (spell && spell.last !== this.fault.last) {
      const isRecent = this.marks.length > 0 || Boolean(latest?.message);
      this.fault = { last: spell.last, until: isRecent ? now + LINGER : 0 };
    }
    const fault = latest?.message || now < this.fault.until ? spell : undefined;
    if (image && this.picture?.show(image, fault?.electrodes ?? [])) this.drawn += 1;
    this.stage.dataset.frame = `${image?.frame ?? ""}`;
    this.stage.classList.toggle("is-old", Boolean(image && image.frame !== latest?.frame));
    this.showVerdict(fault);
    this.showControls();
    if (latest) {
      const late = Date.now() - 1000 * latest.received;
      this.marks = this.marks.filter(({ time }) => time > now - WINDOW);
      this.marks.push({ time: now, frame: latest.frame, drawn: this.drawn, late });
    }
    if (hasChanged || now > this.written + READABLE) {
      this.written = now;
      this.showFigures();
      this.showFaults();
    }
  }

  /** @param {Verdict | undefined} fault */
  showVerdict(fault) {
    const { phase, message = "", latest, is_connected: isConnected } = this.state;
    const isSilent = latest && Date.now() / 1000 - latest.received > SILENCE;
    /** @type {[unknown, "info" | "good" | "fair" | "bad", string, string][]} */
    const cases = [
      [phase === "failed", "bad", "Stopped", message],
      [phase === "ended", "info", "Ended", "The source has sent its last frame."],
      [phase === "starting", "info", "Starting", "The rig is being meshed."],
      [!isConnected, "fair", "Connection lost", "It is being tried again."],
      [!latest, "info", "Connected", "Keep the tank empty while the reference is taken."],
      [isSilent, "fair", "No frames", "The source is connected, but has fallen silent."],
      [fault, "bad", fault ? nameFault(fault) : "", fault?.message ?? ""],
      [latest?.status === "reference", "info", "Reference taken", "Images are changes from it."],
      [true, "good", "Frames are sound", "No fault shows in the latest ones."],
    ];
    const [, tone, title, text] = cases.find(([holds]) => holds) ?? cases[0];
    refill(this.verdict, [title, text], () => (
      [makeNotice(tone, make("b", {}, title), make("br"), withLabels(text))]));
  }

  showControls() {
    const { phase, recording, saved } = this.state;
    const seconds = recording ? Math.max(Math.floor(Date.now() / 1000 - recording.since), 0) : -1;
    const clock = `${Math.floor(seconds / 60)}:${`${seconds % 60}`.padStart(2, "0")}`;
    refill(this.record, seconds, () => (recording
      ? [makeIcon("stop"), `End recording, ${clock}`]
      : [makeIcon("M12 7a5 5 0 1 0 0 10 5 5 0 0 0 0-10"), "Record"]));
    this.record.className = recording ? "danger" : "primary";
    for (const control of [this.record, this.renew, ...this.lead.querySelectorAll("input")]) {
      control.disabled = phase !== "running";
    }
    refill(this.saved, saved, () => [saved && makeSavedNotice(saved)]);
  }

  showFigures() {
    const { counts = {}, latest, image, phase, kind } = this.state, total = latest?.frame ?? 0;
    const first = this.marks[0], last = this.marks.at(-1) ?? first;
    const seconds = this.marks.length > 1 ? (last.time - first.time) / 1000 : 0;
    const isFlowing = phase === "running" && seconds > 0 && last.frame > first.frame;
    // A frame that is sent again only grows older, so the first sight of each counts.
    const lates = this.marks.filter((mark, k) => k && mark.frame !== this.marks[k - 1].frame)
      .map(({ late }) => late).sort((a, b) => a - b);
    /** @param {() => number} find */
    const format = (find) => (isFlowing ? Math.round(find()).toLocaleString("en") : "–");
    fill(this.figures, makeTiles([
      ["Frames", total.toLocaleString("en")],
      ["Bad", (total - (counts.ok ?? 0) - (counts.reference ?? 0)).toLocaleString("en")],
      [kind === "replay" ? "Played" : "Received",
        format(() => (last.frame - first.frame) / seconds), "/s"],
      ["Shown", format(() => (last.drawn - first.drawn) / seconds), "/s"],
      ["Delay", format(() => Math.max(lates[lates.length >> 1], 0)), "ms"],
    ]));
    if (!image) return;
    const place = image.position.map((m, k) => `${"xyz"[k]} = ${formatSignificant(m, 2)} m`);
    const change = `${formatSignificant(image.change, 2)}${image.is_calibrated ? " S/m" : ""}`;
    const age = image.frame === total ? "" : ", the last sound one";
    this.place.textContent = `Frame ${image.frame.toLocaleString("en")}${age}: strongest change `
      + `${change} at ${place.join(", ")}`;
  }

  showFaults() {
    const { faults = [], notes = [] } = this.state;
    refill(this.faults, faults, () => (faults.length
      ? faults.map((spell) => make("li", { title: withLabels(spell.message) },
        make("span", {}, nameFault(spell)),
        make("small", {}, spell.first < spell.last ? `${spell.first}–${spell.last}`
          : `${spell.first}`))).reverse()
      : [make("li", { className: "hint" }, "None so far.")]));
    this.notes.hidden = !notes.length;
    refill(this.notes, notes, () => [make("summary", {}, `Notes (${notes.length})`),
      makeNotice("fair",
        make("ul", {}, ...notes.map((note) => make("li", {}, withLabels(note)))))]);
  }
}
