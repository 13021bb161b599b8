// The current frame's image, and the curves of the breaths around it.
import { unpackFloats } from "../drawing/arrays.js";
import { COLOURS, ChartFigure } from "../drawing/chart-figure.js";
import { getElement, makeElement } from "../drawing/elements.js";
import { breaths } from "./breaths.js";
import { ChestFigure } from "./chest-figure.js";
import { addUp, findQuantile, inside, regions } from "./chest.js";
import { UNIT, content } from "./content.js";
import {
  LAST, TIME_TITLE, computeCurve, computeFrame, findFrame, formatTime, hasRate, levelCurve, times,
  troughs,
} from "./recording.js";
import { breathScale, frameScale } from "./scales.js";
import { choose, getChosenRegion, state, watch } from "./state.js";
import { globalPlot, makeCursor } from "./timeline.js";

/** @typedef {Pick<import("../drawing/chart.js").Plot, "yTitle" | "curves">} Curves */

const BREATHS_SHOWN = 8;
const duration = times[LAST] - times[0];
const usualLength = findQuantile(breaths.map(({ start, end }) => times[end] - times[start]));
const span = Math.min(duration, BREATHS_SHOWN * usualLength || (hasRate ? 60 : 1000));
const transitions = breaths.filter((breath) => !breath.isSteady).map(({ start, end }) =>
  ({ from: times[start], to: times[end], colour: COLOURS[3], name: "Transition" }));

/** Find the time at which the charts start. They turn over as pages do. */
function findStart() {
  const pages = Math.floor((times[state.frame] - times[0]) / span);
  return times[0] + Math.min(span * pages, duration - span);
}

/**
 * Keep a chart on the breaths around the current frame.
 * @param {HTMLElement} host @param {() => [string, Curves]} describe gives its title and curves
 * @param {() => unknown} read gives what else the curves depend on
 */
function followFrame(host, describe, read = () => null) {
  const figure = new ChartFigure(host), height = host.id === "global" ? 210 : 130;
  watch(() => [findStart(), read()], () => {
    const [title, curves] = describe(), from = findStart();
    const bands = [...transitions, ...globalPlot.bands];
    figure.show(title, { xTitle: TIME_TITLE, ...curves, bands, from, to: from + span, height });
  });
  watch(() => state.frame, () => figure.mark([makeCursor()]));
  figure.chart.svg.addEventListener("click",
    (event) => choose({ frame: findFrame(figure.chart.findX(event)) }));
}

function addFigure() {
  const host = makeElement("figure", { className: "seek" });
  host.dataset.paper = "0.48";
  return getElement("curves").appendChild(host);
}

const nameAxis = () => `Impedance${state.isLevelled ? " above end-expiration" : ""} (${UNIT})`;

/** Chart each region's part of the global impedance. @param {string} group */
function showGroup(group) {
  const members = regions.filter((region) => region.group === group);
  const parts = members.map(({ mask }) => computeCurve(mask, addUp(inside)));
  const levelled = parts.map(levelCurve);
  followFrame(addFigure(), () => [`${group}: parts of the global impedance`, {
    yTitle: nameAxis(),
    curves: members.map(({ name }, k) => ({
      name, colour: COLOURS[k % COLOURS.length], style: k % 2 ? "dashes" : "line",
      x: times, y: (state.isLevelled ? levelled : parts)[k],
    })),
  }], () => state.isLevelled);
}

function showChosenRegion() {
  const host = addFigure();
  followFrame(host, () => {
    const { region: { name }, curve, levelled } = getChosenRegion();
    const y = state.isLevelled ? levelled : curve;
    host.hidden = !state.region;
    return [`${name}: mean impedance`,
      { yTitle: nameAxis(), curves: [{ name, colour: COLOURS[0], x: times, y }] }];
  }, () => [state.region, state.pixel, state.isLevelled]);
}

export function showFrames() {
  const figure = new ChestFigure(getElement("frame"));
  watch(() => [state.frame, state.isLevelled], () => {
    const { frame, isLevelled } = state, title = `The chest at ${formatTime(times[frame])}`;
    const isZero = isLevelled && troughs.includes(frame);
    figure.show(isZero ? `${title}: end-expiration, the zero` : title,
      computeFrame(frame, isLevelled), isLevelled ? breathScale : frameScale, "This frame is lost");
  });
  followFrame(getElement("global"), () => ["Around this frame", globalPlot]);
  showChosenRegion();
  for (const group of new Set(regions.slice(1).map((region) => region.group))) showGroup(group);
  for (const { name, unit, values } of content.signals) {
    const curves = [{ name, colour: COLOURS[2], x: times, y: unpackFloats(values) }];
    followFrame(addFigure(), () => [name, { yTitle: unit ? `${name} (${unit})` : name, curves }]);
  }
}
