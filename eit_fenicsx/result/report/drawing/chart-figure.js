// A figure of curves, which is drawn anew for the width of the screen or of the paper.
import { Caption } from "./caption.js";
import { Chart } from "./chart.js";
import { findSpan } from "./curves.js";
import { findExtremes, formatRounded } from "./numbers.js";

/** @typedef {import("./chart.js").Plot} Plot */

// Okabe and Ito's colours, darkened for thin lines. Colour-blind readers can tell them apart.
export const COLOURS = ["#0067a5", "#c45500", "#00805e", "#a8508a", "#8a6d00", "#3b4a5a"];

// An A4 page's width within its margins, in CSS pixels.
const PAPER = 680;
let isPrinting = false;

/** @type {WeakMap<Element, ChartFigure>} by host, so that a page may discard both */
const figures = new WeakMap();

/** Say in words what a chart holds. @param {Plot} plot */
function describePlot({ xTitle, yTitle, from, to, curves }) {
  const ranges = curves.map((curve) => {
    const [low, high] = findExtremes(curve.y, ...findSpan(curve, from, to));
    return low > high ? "" : ` ${curve.name}: ${formatRounded(low)} to ${formatRounded(high)}.`;
  });
  const limits = `from ${from.toFixed(1)} to ${to.toFixed(1)}`;
  return `${yTitle} against ${xTitle} ${limits}.${ranges.join("")}`;
}

/** List a plot's points, with a row for each x and a column for each curve. @param {Plot} plot */
function listPoints({ xTitle, yTitle, from, to, curves }) {
  /** @type {Map<number, number[]>} */
  const rows = new Map();
  curves.forEach((curve, c) => {
    const [first, last] = findSpan(curve, from, to);
    for (let k = first; k <= last; k++) {
      const row = rows.get(curve.x[k]) ?? [curve.x[k], ...curves.map(() => NaN)];
      row[c + 1] = curve.y[k];
      rows.set(curve.x[k], row);
    }
  });
  const header = [xTitle, ...curves.map(({ name }) => `${name}: ${yTitle}`)];
  return [header, ...[...rows.values()].sort((a, b) => a[0] - b[0])];
}

export class ChartFigure {
  /** @param {HTMLElement} host a figure, whose `data-paper` is its share of a printed width */
  constructor(host) {
    this.host = host;
    this.chart = new Chart();
    /** @type {import("./chart.js").Band[]} */
    this.marks = [];
    this.caption = new Caption(() => listPoints(this.chart.plot), () => this.chart.copy());
    host.append(this.caption.element, this.chart.element);
    figures.set(host, this);
    new ResizeObserver(() => requestAnimationFrame(() => this.fit())).observe(host);
  }

  measureWidth() {
    return isPrinting ? PAPER * Number(this.host.dataset.paper ?? 1) : this.host.clientWidth || 300;
  }

  /** @param {string} title @param {Plot} plot */
  show(title, plot) {
    this.caption.setTitle(title);
    this.chart.draw(plot, this.measureWidth());
    this.chart.svg.setAttribute("aria-label", `${title}. ${describePlot(plot)}`);
    this.chart.mark(this.marks);
  }

  /** @param {import("./chart.js").Band[]} marks */
  mark(marks) {
    this.marks = marks;
    this.chart.mark(marks);
  }

  fit() {
    if (this.measureWidth() === this.chart.area.width) return;
    this.chart.draw(this.chart.plot, this.measureWidth());
    this.chart.mark(this.marks);
  }
}

/** Draw the charts for the paper while the page is printed. */
export function connectPrinting() {
  for (const name of ["beforeprint", "afterprint"]) {
    addEventListener(name, () => {
      isPrinting = name === "beforeprint";
      for (const host of document.querySelectorAll("figure")) figures.get(host)?.fit();
    });
  }
}
