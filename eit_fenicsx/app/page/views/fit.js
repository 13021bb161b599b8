// Exploring a fit: its shapes in the body, its parameters, and what it leaves of the data.
import { COLOURS } from "../../../result/report/drawing/chart-figure.js";
import { formatSignificant, formatWithError } from "../../../result/report/drawing/numbers.js";
import { unpackBody, unpackSurface } from "../../../result/report/drawing/section.js";
import { measureDepth, traceSurface } from "../../../result/report/drawing/slicing.js";
import { INK, makeLabel, makeShape } from "../../../result/report/drawing/svg.js";
import { make, makeBox, makeCard, makeTable, makeTiles } from "../shell/elements.js";
import { recall, remember } from "../shell/store.js";
import { ABOVE, BELOW, GREY, listNumbers, loadView, makeChart, makeCheck, makePaperButtons }
  from "./parts.js";
import { Viewer } from "./viewer.js";

/**
 * @typedef {import("../../../result/report/drawing/section.js").Section} Section
 * @typedef {object} Shape
 * @property {{points: string, facets: string}} surface
 * @property {number[]} centre
 * @property {string} kind
 * @property {boolean} isAbove whether it conducts better than the background
 *
 * @typedef {{values: number[][], std: number[][]}} Spectra
 * @typedef {object} Fit As views/fit.py describes it.
 * @property {import("../../../result/report/drawing/section.js").PackedBody | null} body
 * @property {Shape[]} shapes
 * @property {Shape[]} alternatives
 * @property {{shape: number | null, name: string, value: number, std: number, unit: string}[]}
 *   parameters
 * @property {Record<string, (number | null)[]>} voltages
 * @property {{frequencies: number[], real: Spectra, imaginary: Spectra} | null} spectra
 * @property {number} residual
 * @property {number} noise
 * @property {boolean} isTrusted
 * @property {boolean} isDifference
 * @property {boolean} isComplex
 * @property {boolean} hasSamples
 */

/** @param {Fit} fit @param {Shape} shape */
function chooseColour({ isTrusted }, { isAbove }) {
  return isTrusted ? [BELOW, ABOVE][Number(isAbove)] : GREY;
}

/** @param {Section} section @param {Shape} shape */
function traceShape(section, shape) {
  const surface = unpackSurface(shape.surface, section.mesh.dim);
  return traceSurface(surface, surface.facets, section.plane);
}

/** Draw where a section cuts the shapes, and dash any alternatives. @param {Fit} fit */
function drawShapes(fit, /** @type {Section} */ section) {
  const alternatives = fit.alternatives.map((shape) => makeShape("path", { fill: "none",
    d: section.formatPath(traceShape(section, shape)), stroke: INK, "stroke-dasharray": "4 3" }));
  const shapes = fit.shapes.flatMap((shape, k) => {
    const d = section.formatPath(traceShape(section, shape)), fill = chooseColour(fit, shape);
    const [x, y] = section.place(section.across.map((axis) => shape.centre[axis]));
    const path = makeShape("path", { d, fill, "fill-opacity": 0.7, stroke: fill, "data-shape": k });
    return d ? [path, makeLabel(`${k + 1}`, x + 12, y - 12, { "font-weight": 600 })] : [];
  });
  section.svg.querySelector(".shapes")?.replaceChildren(...alternatives, ...shapes);
}

/** Say what lies at a point. @param {Fit} fit @param {Section} section @param {number[]} point */
function describePoint(fit, section, point) {
  if (measureDepth(section.wall, point).depth < 0) return "";
  const isWithin = fit.shapes.map((own) => measureDepth(traceShape(section, own), point).depth > 0);
  const k = isWithin.lastIndexOf(true), name = k < 0 ? "background" : "sigma";
  const row = fit.parameters.find((own) => own.name === name && (own.shape ?? -1) === k);
  const value = row?.std ? formatWithError(row.value, row.std).join(" ± ") : row?.value;
  return `${k < 0 ? "Background" : `Shape ${k + 1}`}: ${value} S/m`;
}

/** Make the table of parameters, shape by shape. @param {Fit} fit */
function makeParameterTable(fit) {
  const rows = fit.parameters.map(({ shape, name, value, std, unit }, k, all) => {
    const [shown, error] = formatWithError(value, std);
    const isFirst = shape !== null && all[k - 1]?.shape !== shape;
    const key = isFirst && makeBox("key");
    if (key) key.style.background = chooseColour(fit, fit.shapes[shape]);
    const owner = key && make("span", {}, key, `${shape + 1}, ${fit.shapes[shape].kind}`);
    return [shape === null ? "Body" : owner, name, shown, std ? `± ${error}` : "fixed", unit];
  });
  return Object.assign(makeTable(["Shape", "Parameter", "Value", "Standard error", "Unit"], rows),
    { id: "parameters" });
}

/** @param {Fit} fit */
function makeCharts({ voltages, isComplex, isDifference, spectra }) {
  const x = listNumbers(voltages.data.length), charts = [makeChart("data"), makeChart("residual")];
  /** @param {string} name @param {string} colour */
  const trace = (name, colour) => (
    { name, colour, x, y: voltages[name].map((volts) => 1e3 * (volts ?? NaN)) });
  const xTitle = `value number${isComplex ? ": real parts, then imaginary ones" : ""}`;
  const axes = { xTitle, yTitle: "mV", from: 1, to: x.length, height: 150, hasZero: true };
  charts[0].show(isDifference ? "Change from the reference" : "Voltages", { ...axes, height: 132,
    curves: [trace("model", COLOURS[0]), { ...trace("data", INK), style: "dots" }] });
  charts[1].show("Residual: data less model", { ...axes, curves: [trace("residual", COLOURS[1])] });
  for (const part of spectra ? /** @type {const} */ (["real", "imaginary"]) : []) {
    const { frequencies, [part]: { values, std } } = /** @type {NonNullable<Fit["spectra"]>} */ (
      spectra);
    const logs = frequencies.map(Math.log10), chart = makeChart(`spectrum-${part}`);
    const curves = values.map((y, k) => ({ x: logs, y, errors: std[k],
      name: k < values.length - 1 ? `shape ${k + 1}` : "background",
      colour: COLOURS[k % COLOURS.length], style: /** @type {const} */ ("joined dots") }));
    chart.show(`Admittivity, ${part} part`, { xTitle: "log₁₀ of the frequency in Hz", yTitle: "S/m",
      from: logs[0] - 0.1, to: logs[logs.length - 1] + 0.1, height: 150, curves });
    charts.push(chart);
  }
  return charts.map(({ host }) => host);
}

/** Say what the colours and the dashes mean. @param {Fit} fit */
function describeColours({ shapes, alternatives, isTrusted }) {
  if (!shapes.length) return "No object was found, so none is drawn.";
  return (isTrusted ? "Red conducts better than the background, and blue worse."
    : "The shapes are grey, since this fit is no answer.")
    + (alternatives.length ? " Dashed shapes explain the data as well." : "");
}

/** @type {import("../shell/screens.js").Explorer} */
export async function exploreFit(visit, { id }) {
  /** @type {Fit} */
  const fit = await loadView(visit, `api/views/${id}/fit`), key = `view-${id}-${fit.residual}`;
  const [low = [], high = []] = fit.body?.bounds ?? [];
  const choice = recall(key,
    { point: fit.shapes[0]?.centre ?? low.map((x, k) => (x + high[k]) / 2), isCorner: false });
  /** @type {Viewer | null} */
  const viewer = fit.body && new Viewer(unpackBody(fit.body), choice.point, {
    draw: (section) => drawShapes(fit, section),
    describe: (section, point) => describePoint(fit, section, point),
    getTitle: () => "Fitted shapes",
    onMove: () => remember(key, Object.assign(choice, { point: viewer?.point })),
    listRows: () => [["shape", "parameter", "value", "standard error", "unit"],
      ...fit.parameters.map((p) => [p.shape === null ? "" : p.shape + 1, p.name, p.value, p.std,
        p.unit])],
  });
  viewer?.draw();
  const facts = makeTiles([
    ["Residual", formatSignificant(100 * fit.residual),
      `% of the ${fit.isDifference ? "change" : "data"}`],
    ["Noise of a value", formatSignificant(1e3 * fit.noise, 2), "mV"]]);
  /** @param {string} ending */
  const locate = (ending) => `api/views/${id}/fit.${ending}?${new URLSearchParams(choice.isCorner
    ? [["corner", ""]] : viewer?.listSlices().map((slice) => ["slice", slice]))}`;
  const corner = fit.hasSamples && makeCheck("corner", "Samples, as a corner plot", choice.isCorner,
    (isCorner) => remember(key, Object.assign(choice, { isCorner })));
  const side = makeBox("beside", makeParameterTable(fit),
    makeBox("stack tight", facts, make("small", {}, describeColours(fit))));
  visit.root.append(
    makeCard("", makeBox(`exploration in-${viewer?.body.dim ?? 3}d`, viewer?.element, side)),
    makeCard("", makeBox("halves", ...makeCharts(fit))),
    makeCard("", makePaperButtons(`fit-${id}`, locate, corner)));
}
