// Exploring a calibration: the rig as it was found, and each electrode's values.
import { Caption } from "../../../result/report/drawing/caption.js";
import { COLOURS } from "../../../result/report/drawing/chart-figure.js";
import { formatSignificant } from "../../../result/report/drawing/numbers.js";
import { Section, unpackBody } from "../../../result/report/drawing/section.js";
import { make, makeBox, makeCard, makeTable, makeTiles } from "../shell/elements.js";
import { chooseWidth, formatValue, listNumbers, loadView, makeChart, makeSavedFigureButtons }
  from "./parts.js";

/**
 * @typedef {object} Column A value and its standard error for each electrode.
 * @property {string} group the chart that shows it
 * @property {string} name
 * @property {string} unit
 * @property {number[]} y
 * @property {number[]} errors
 */

/** List what was fitted. @param {Record<string, any>} summary @returns {Column[]} */
function listColumns(summary) {
  const count = summary.contact_impedance.length, isSolid = summary.shifts?.length > count;
  /** @type {[group: string, name: string, unit: string, key: string, part: number][]} */
  const known = [
    ["Shift", isSolid ? "Shift round" : "Shift", "mm", "shifts", 0],
    ["Shift", "Shift up", "mm", "shifts", 1],
    ["Contact impedance", "Contact", "Ω·m²", "contact_impedance", 0],
    ["Gain", "Drive gain", "", "drive_gains", 0],
    ["Gain", "Reading gain", "", "reading_gains", 0],
  ];
  return known.map(([group, name, unit, key, part]) => {
    const [y, errors] = [summary[key], summary[`${key}_std`]].map((values = []) =>
      values.slice(part * count, (part + 1) * count)
        .map((/** @type {number} */ x) => (unit === "mm" ? 1e3 : 1) * x));
    return { group, name, unit, y, errors };
  }).filter(({ y }) => y.length);
}

/** Make a chart for each group of columns. @param {Column[]} columns */
function makeCharts(columns) {
  const numbers = listNumbers(columns[0].y.length);
  return [...new Set(columns.map(({ group }) => group))].map((title) => {
    const own = columns.filter(({ group }) => group === title);
    const chart = makeChart(title.toLowerCase().replace(" ", "-"));
    const curves = own.map((column, k) => ({
      ...column, name: own.length > 1 ? column.name : "Value ± one standard error",
      colour: COLOURS[k], style: /** @type {const} */ ("dots"),
      x: numbers.map((number) => number + 0.25 * (k - (own.length - 1) / 2)),
    }));
    chart.show(title, { xTitle: "electrode", yTitle: own[0].unit, from: 0.4,
      to: numbers.length + 0.6, xTicks: numbers, height: 110, curves });
    return chart.host;
  });
}

/** @param {import("../../../result/report/drawing/section.js").PackedBody} packed */
function drawRig(packed) {
  const section = new Section(unpackBody(packed), 2, { width: chooseWidth(450), bar: 0 });
  const { electrodes, dim } = section.mesh;
  const header = ["electrode", ...["x (m)", "y (m)", "z (m)"].slice(0, dim)];
  const caption = new Caption(() => [header, ...electrodes.map((e, k) => [k + 1, ...e.centre])],
    () => section.copy());
  section.cutAt(electrodes[0].centre[2]);
  caption.setTitle(dim === 2 ? "The calibrated rig" : "The calibrated rig, cut at electrode 1");
  section.svg.setAttribute("aria-label", `The rig, with ${electrodes.length} electrodes`);
  section.element.className = "picture still";
  return make("figure", { id: "rig" }, caption.element, section.element);
}

/** List the fitted waves of the wall, or a cylinder's size. @param {Record<string, any>} summary */
function makeOutlineTable({ outline, outline_std: errors }) {
  const rows = [...outline].map((value, k) => [
    outline.length === 2 ? ["radius", "height"][k] : `${["cos", "sin"][k % 2]} ${2 + (k >> 1)}θ`,
    formatValue(1e3 * value, 1e3 * errors[k])]);
  return make("details", { id: "outline" }, make("summary", {}, "The outline"),
    makeTable(["Part", "Change (mm)"], rows));
}

/** @type {import("../shell/screens.js").Explorer} */
export async function exploreCalibration(visit, result) {
  const { id, files, summary = {} } = result, columns = listColumns(summary);
  const body = files.includes("calibrated.toml") && await loadView(visit, `api/views/${id}/rig`);
  const facts = makeTiles([
    ["Misfit before", formatSignificant(100 * summary.misfit_before), "%"],
    ["Misfit after", formatSignificant(100 * summary.misfit), "%"],
    ["Conductivity", formatValue(summary.background, summary.background_std), "S/m"]]);
  const table = makeTable(
    ["Electrode", ...columns.map(({ name, unit }) => name + (unit && ` (${unit})`))],
    listNumbers(columns[0].y.length).map((number, k) =>
      [`${number}`, ...columns.map(({ y, errors }) => formatValue(y[k], errors[k]))]));
  table.id = "electrodes";
  const figures = makeBox("halves calibration", body && drawRig(body), ...makeCharts(columns));
  visit.root.append(
    makeCard("", facts, figures,
      make("details", {}, make("summary", {}, "Each electrode, with one standard error"), table),
      summary.outline && makeOutlineTable(summary)),
    makeCard("", makeSavedFigureButtons(result)));
}
