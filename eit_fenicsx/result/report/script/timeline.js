// The chart of the whole recording, on which the reader picks a breath or drags out a stretch.
import { COLOURS, ChartFigure } from "../drawing/chart-figure.js";
import { getElement } from "../drawing/elements.js";
import { INK, MUTED } from "../drawing/svg.js";
import { breaths } from "./breaths.js";
import { listChoices } from "./choice.js";
import { UNIT, content } from "./content.js";
import { LAST, TIME_TITLE, findFrame, times, troughs, waveform } from "./recording.js";
import { choose, state, watch } from "./state.js";

/** @typedef {import("../drawing/curves.js").Curve} Curve */

// A pointer that moves fewer pixels than this has clicked, and not dragged.
const LEAST_DRAG = 6;

/**
 * @param {string} name @param {string} colour @param {Curve["style"]} style
 * @param {number[]} frames @returns {Curve}
 */
function markFrames(name, colour, style, frames) {
  return { name, colour, style, x: frames.map((f) => times[f]), y: frames.map((f) => waveform[f]) };
}

/** @param {boolean} isSteady */
const listPeaks = (isSteady) => breaths.filter((b) => b.isSteady === isSteady).map((b) => b.peak);

/** The global waveform with its breaths and events marked. */
export const globalPlot = {
  xTitle: TIME_TITLE,
  yTitle: `Global impedance (${UNIT})`,
  curves: [
    { name: "Whole chest", colour: "#4a5868", x: times, y: waveform },
    markFrames("End of inspiration", COLOURS[0], "dots", listPeaks(true)),
    markFrames("End of expiration", COLOURS[1], "dots", troughs),
    markFrames("In a transition", COLOURS[3], "rings", listPeaks(false)),
  ].filter(({ x }) => x.length),
  bands: content.events.map(({ time, text }) =>
    ({ from: time, to: time, colour: COLOURS[2], name: text })),
};

/** Make the line that shows the current frame. */
export function makeCursor() {
  return { from: times[state.frame], to: times[state.frame], colour: INK };
}

/** @param {ChartFigure} figure */
function connectPointer({ chart }) {
  /** @type {{time: number, x: number} | null} */
  let start = null;
  let isDrag = false;
  chart.svg.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    [start, isDrag] = [{ time: chart.findX(event), x: event.clientX }, false];
    chart.svg.setPointerCapture(event.pointerId);
  });
  chart.svg.addEventListener("pointermove", (event) => {
    if (!start || !breaths.length) return;
    isDrag ||= Math.abs(event.clientX - start.x) >= LEAST_DRAG;
    if (!isDrag) return;
    const limits = [start.time, chart.findX(event)].sort((a, b) => a - b);
    const isPair = state.mode === "pair", which = isPair ? state.dragged : 0;
    const stretches = state.stretches.map((old, k) => k === which ? limits : old);
    choose({ mode: isPair ? "pair" : "stretch", stretches });
  });
  chart.svg.addEventListener("pointerup", () => {
    if (start && !isDrag) choose({ frame: findFrame(start.time) });
    if (start && isDrag && state.mode === "pair") choose({ dragged: 1 - state.dragged });
  });
  chart.svg.addEventListener("lostpointercapture", () => { start = null; });
}

export function showTimeline() {
  const figure = new ChartFigure(getElement("whole"));
  const periods = content.periods.length > 1 ? content.periods : [];
  const bands = [...periods.map((period) => ({ ...period, colour: MUTED })), ...globalPlot.bands];
  figure.show("The whole recording",
    { ...globalPlot, bands, from: times[0], to: times[LAST], height: 130 });
  connectPointer(figure);
  watch(() => [state.frame, state.stillFrame, state.mode, state.stretches], () => figure.mark([
    ...listChoices().map(({ limits: [from, to] }, k) =>
      ({ from, to, colour: COLOURS[k], name: state.mode === "pair" ? "AB"[k] : "" })),
    makeCursor(),
  ]));
}
