// Small parts that every explorer has.
import { ChartFigure } from "../../../result/report/drawing/chart-figure.js";
import { saveBlob } from "../../../result/report/drawing/files.js";
import { formatSignificant, formatWithError } from "../../../result/report/drawing/numbers.js";
import { make, makeBox, makeButton } from "../shell/elements.js";
import { request, requestJson } from "../shell/requests.js";

/** @typedef {import("../shell/screens.js").Visit} Visit */

export const GREY = "#8794a3", ABOVE = "#d6604d", BELOW = "#4393c3";

/** Make a line that says what is being waited for. @param {string} text */
export function makeWaiting(text) {
  return make("p", { className: "waiting", role: "status" }, makeBox("spinner"), text);
}

/**
 * Say what is being waited for, until it has come.
 * @template T @param {Visit} visit @param {Promise<T>} work
 */
export function waitFor({ root }, work, text = "Opening the result…") {
  const waiting = root.appendChild(makeWaiting(text));
  return work.finally(() => waiting.remove());
}

/** Ask for what a screen shows. @param {Visit} visit @param {string} path @param {string} [text] */
export function loadView(visit, path, text) {
  return waitFor(visit, requestJson(path, { signal: visit.signal }), text);
}

/** Make a chart, which is drawn once it is in the page. @param {string} id */
export function makeChart(id) {
  return new ChartFigure(make("figure", { id, className: "chart" }));
}

/** Choose a picture's width in its own units, so that its text is as large on a tablet. */
export function chooseWidth(/** @type {number} */ usual) {
  return innerWidth > 720 && innerWidth < 1000 ? Math.round(0.78 * usual) : usual;
}

/** Count from 1. @param {number} length */
export function listNumbers(length) {
  return Array.from({ length }, (_, k) => k + 1);
}

/** Write a value with any standard error. @param {number} value @param {number} [error] */
export function formatValue(value, error) {
  return error ? formatWithError(value, error).join(" ± ") : formatSignificant(value);
}

/**
 * Make the buttons that save a figure for a paper.
 * @param {string} name of the saved file @param {(ending: string) => string} locate gives its path
 * @param {...import("../shell/elements.js").Child} options controls that change the figure
 */
export function makePaperButtons(name, locate, ...options) {
  const buttons = ["png", "svg", "pdf"].map((ending) => makeButton(ending.toUpperCase(),
    async () => saveBlob(await (await request(locate(ending))).blob(), `${name}.${ending}`),
    { icon: "download", id: `figure-${ending}` }));
  return make("div", { className: "row paper", role: "group", "aria-label": "Figure for a paper" },
    make("h2", { className: "grow" }, "Figure for a paper"), makeBox("row", ...options),
    makeBox("row", ...buttons));
}

/** Make the buttons for figures that a job has drawn. @param {{id: string, task: string}} result */
export function makeSavedFigureButtons({ id, task }) {
  return makePaperButtons(`${task}-${id}`, (ending) => `files/results/${id}/figure.${ending}`);
}

/**
 * @param {string} id @param {string} label @param {boolean} checked
 * @param {(isOn: boolean) => void} choose
 */
export function makeCheck(id, label, checked, choose) {
  const box = make("input", { type: "checkbox", id, checked, onchange: () => choose(box.checked) });
  return make("label", { className: "check" }, box, label);
}
