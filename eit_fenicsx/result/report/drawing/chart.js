// A chart of curves, with axes that name their quantities.
import { drawCurve, drawLegend, findSpan } from "./curves.js";
import { chooseAxisTicks, chooseTicks, findExtremes, formatNumber } from "./numbers.js";
import { MUTED, makeDrawing, makeLabel, makeShape, measureLabel } from "./svg.js";

/**
 * @typedef {object} Band A shaded range of x, or a line if it has no width.
 * @property {number} from
 * @property {number} to
 * @property {string} colour
 * @property {string} [name]
 *
 * @typedef {object} Plot
 * @property {string} xTitle
 * @property {string} yTitle
 * @property {number} from
 * @property {number} to
 * @property {number} height of the area of the curves, in pixels
 * @property {import("./curves.js").Curve[]} curves
 * @property {Band[]} [bands]
 * @property {number[]} [xTicks]
 * @property {number[]} [yTicks]
 * @property {boolean} [hasZero] whether the vertical axis must reach 0
 */

// The room beside the curves. On the left it grows with the labels.
const NARROWEST = 40, RIGHT = 14;
// A pointer within so many pixels of a dot means that dot.
const REACH = 14;

/** @param {Band[]} bands @param {Plot} plot */
function listShown(bands, { from, to }) {
  return bands.filter((band) => band.to >= from && band.from <= to);
}

export class Chart {
  constructor() {
    this.element = this.svg = makeDrawing();
    this.overlay = makeShape("g");
    /** @type {Plot} */
    this.plot = { xTitle: "", yTitle: "", from: 0, to: 1, height: 0, curves: [] };
    this.area = { width: 1, left: NARROWEST, top: 0, low: 0, high: 1 };
  }

  /** @param {number} x */
  placeX = (x) => {
    const { from, to } = this.plot, { width, left } = this.area;
    return left + (width - left - RIGHT) * (x - from) / (to - from || 1);
  };

  /** @param {number} y */
  placeY = (y) => {
    const { top, low, high } = this.area;
    return top + this.plot.height * (high - y) / (high - low);
  };

  /** Draw a plot, for a width in pixels. @param {Plot} plot @param {number} width */
  draw(plot, width) {
    const { curves, from, to, height } = plot;
    const spans = curves.map((curve) => findSpan(curve, from, to));
    const named = curves.length > 1 || curves[0]?.errors ? curves : [];
    const { legend, height: above } = drawLegend(named, width), top = above + 26;
    let [low, high] = findExtremes(curves.flatMap(({ y, errors = [] }, k) => [
      ...findExtremes(y, ...spans[k]),
      ...Array.from(errors).flatMap((error, j) => [y[j] - error, y[j] + error]),
    ]).concat(plot.hasZero ? [0] : []).filter(Number.isFinite));
    if (low > high) [low, high] = [0, 0];
    const margin = 0.06 * (high - low) || 1, bands = listShown(plot.bands ?? [], plot);
    const headroom = bands.some(({ name }) => name) ? 16 * (high - low) / height : 0;
    this.plot = plot;
    [low, high] = [low - margin, high + margin + headroom];
    const labels = chooseAxisTicks(low, high, height / 36).map((y) => formatNumber(y));
    const left = Math.max(NARROWEST, Math.ceil(Math.max(...labels.map(measureLabel))) + 7);
    this.area = { width, left, top, low, high };
    const frame = { x: left, y: top, width: width - left - RIGHT, height };
    // An inner drawing cuts off what lies outside it.
    const cut = makeShape("svg", { ...frame, viewBox: Object.values(frame).join(" ") },
      ...curves.map((curve, k) => drawCurve(curve, spans[k], this.placeX, this.placeY)));
    this.svg.setAttribute("viewBox", `0 0 ${width} ${top + height + 38}`);
    this.svg.replaceChildren(legend, this.drawAxes(), ...this.drawBands(bands, 9), cut,
      this.overlay);
  }

  drawAxes() {
    const { width, left, top, low, high } = this.area;
    const { from, to, height, xTitle, yTitle } = this.plot;
    const axes = makeShape("g", { fill: MUTED }), bottom = top + height;
    for (const y of this.plot.yTicks ?? chooseAxisTicks(low, high, height / 36)) {
      const d = `M${left} ${this.placeY(y)}H${width - RIGHT}`;
      axes.append(makeShape("path", { d, stroke: MUTED, opacity: y ? 0.15 : 0.45 }),
        makeLabel(formatNumber(y), left - 6, this.placeY(y), { "text-anchor": "end" }));
    }
    const ticks = this.plot.xTicks ?? chooseTicks(from, to, width / 90);
    const every = Math.ceil(26 * ticks.length / (width - left - RIGHT));
    for (const x of ticks.filter((_, k) => k % every === 0)) {
      axes.append(makeShape("path", { d: `M${this.placeX(x)} ${bottom}v4`, stroke: MUTED }),
        makeLabel(formatNumber(x), this.placeX(x), bottom + 13));
    }
    axes.append(makeLabel(yTitle, 2, top - 14, { "text-anchor": "start" }),
      makeLabel(xTitle, (left + width - RIGHT) / 2, bottom + 29));
    return axes;
  }

  /** @param {Band[]} bands @param {number} drop how far below the top their names stand */
  drawBands(bands, drop) {
    const { left, top, width } = this.area, { from, to, height } = this.plot;
    let free = 0;
    return listShown(bands, this.plot).flatMap((band) => {
      const x = this.placeX(Math.max(band.from, from)), end = this.placeX(Math.min(band.to, to));
      const { colour, name = "" } = band, isLine = band.from === band.to;
      const shape = makeShape("rect", {
        x: isLine ? x - 0.75 : x, y: top, width: Math.max(end - x, 1.5), height, fill: colour,
        opacity: isLine ? 0.9 : 0.13,
      });
      const length = measureLabel(name), isCramped = x + 4 + length > width - RIGHT;
      const start = isCramped ? Math.max(left, end - 4 - length) : x + 4;
      if (!name || start < free) return [shape];
      free = start + length + 4;
      return [shape, makeLabel(name, start, top + drop, {
        "text-anchor": "start", fill: colour, stroke: "#fff", "stroke-width": 3,
        "stroke-linejoin": "round", "paint-order": "stroke",
      })];
    });
  }

  /** Lay bands, such as a cursor, over the curves in place of others. @param {Band[]} bands */
  mark(bands) {
    this.overlay.replaceChildren(...this.drawBands(bands, this.plot.height - 9));
  }

  /** Find the x under a pointer, or that of the dot that it is on. @param {MouseEvent} event */
  findX(event) {
    const { width, left } = this.area, { from, to, curves } = this.plot;
    const box = this.svg.getBoundingClientRect(), zoom = width / box.width;
    const u = (event.clientX - box.left) * zoom, v = (event.clientY - box.top) * zoom;
    let found = from + (to - from) * (u - left) / (width - left - RIGHT), nearest = REACH;
    for (const { x, y } of curves.filter(({ style = "" }) => /dots|rings/.test(style))) {
      for (let k = 0; k < x.length; k++) {
        const distance = Math.hypot(this.placeX(x[k]) - u, this.placeY(y[k]) - v);
        if (distance < nearest) [found, nearest] = [x[k], distance];
      }
    }
    return Math.max(from, Math.min(to, found));
  }

  /** Copy the chart as a drawing that needs nothing else. */
  copy() {
    return /** @type {SVGSVGElement} */ (this.svg.cloneNode(true));
  }
}
