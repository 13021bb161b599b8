// The lines, dots and legend of a chart.
import { findExtremes, findLastUpTo } from "./numbers.js";
import { makeLabel, makeShape, measureLabel, shortenLabel } from "./svg.js";

/**
 * @typedef {object} Curve
 * @property {string} name
 * @property {string} colour
 * @property {ArrayLike<number>} x ascending
 * @property {ArrayLike<number>} y NaN leaves a gap
 * @property {"line" | "dashes" | "dots" | "rings" | "joined dots"} [style] a line, if left out
 * @property {ArrayLike<number>} [errors] half the length of each point's error bar, or about a
 *   line half the height of a shaded band
 *
 * @typedef {(value: number) => number} Placement from a value to the drawing's units
 */

/**
 * Find the first and last points that are needed to draw a curve between two limits of x.
 * @param {Curve} curve @param {number} from @param {number} to @returns {[number, number]}
 */
export function findSpan({ x }, from, to) {
  const last = findLastUpTo(x, to);
  return [findLastUpTo(x, from), Math.min(last + Number(x[last] < to), x.length - 1)];
}

/**
 * Trace a curve. Where several points share a pixel's width, only their extremes are drawn.
 * @param {Curve} curve @param {[number, number]} span
 * @param {Placement} placeX @param {Placement} placeY
 */
function traceLine({ x, y }, [first, last], placeX, placeY) {
  let path = "", move = "M";
  for (let k = first, next = k + 1; k <= last; k = next++) {
    const at = placeX(x[k]);
    while (next <= last && placeX(x[next]) < at + 0.5) next++;
    const [low, high] = findExtremes(y, k, next - 1);
    for (const value of low > high ? [] : new Set(y[k] === high ? [high, low] : [low, high])) {
      path += `${move}${at.toFixed(1)} ${placeY(value).toFixed(1)}`;
      move = "L";
    }
    if (low > high) move = "M";
  }
  return path;
}

/**
 * Trace the band of a curve's errors, in one piece for each run of points that have them.
 * @param {Curve} curve @param {[number, number]} span
 * @param {Placement} placeX @param {Placement} placeY
 */
function traceBand({ x, y, errors = [] }, [first, last], placeX, placeY) {
  let path = "", upper = "", lower = "";
  for (let k = first; k <= last + 1; k++) {
    if (k <= last && Number.isFinite(y[k] + errors[k])) {
      const [at, top, bottom] = [placeX(x[k]), placeY(y[k] + errors[k]), placeY(y[k] - errors[k])];
      upper += ` ${at.toFixed(1)} ${top.toFixed(1)}`;
      lower = ` ${at.toFixed(1)} ${bottom.toFixed(1)}${lower}`;
    } else if (upper) [path, upper, lower] = [`${path}M${upper}${lower}z`, "", ""];
  }
  return path;
}

/**
 * Draw a curve's points within `span`. Dots that would run together are drawn smaller.
 * @param {Curve} curve @param {[number, number]} span
 * @param {Placement} placeX @param {Placement} placeY
 */
export function drawCurve(curve, span, placeX, placeY) {
  const { x, y, errors, colour, style = "line" } = curve, [first, last] = span;
  const room = (placeX(x[last]) - placeX(x[first])) / (last - first) || Infinity;
  const group = makeShape("g", {
    fill: "none", stroke: colour, "stroke-width": room < 0.3 ? 1 : 1.6, "stroke-linejoin": "round",
  });
  if (style === "line" && errors) {
    const d = traceBand(curve, span, placeX, placeY);
    group.append(makeShape("path", { d, fill: colour, stroke: "none", opacity: 0.16 }));
  }
  if (style !== "dots" && style !== "rings") {
    const d = traceLine(curve, span, placeX, placeY);
    group.append(makeShape("path", { d, "stroke-dasharray": style === "dashes" ? "5 3" : "none" }));
  }
  if (style === "line" || style === "dashes") return group;
  let dots = "", bars = "";
  for (let k = first; k <= last; k++) {
    if (Number.isNaN(y[k])) continue;
    const at = placeX(x[k]).toFixed(1), error = errors?.[k];
    dots += `M${at} ${placeY(y[k]).toFixed(1)}h0`;
    if (error) bars += `M${at} ${placeY(y[k] - error)}V${placeY(y[k] + error)}`;
  }
  const size = style === "rings" ? 8 : Math.max(2, Math.min(7, room / 2));
  const round = { d: dots, "stroke-linecap": "round", "stroke-width": size };
  group.append(makeShape("path", { d: bars, "stroke-width": 1 }), makeShape("path", round));
  if (style === "rings") {
    group.append(makeShape("path", { ...round, stroke: "#fff", "stroke-width": 4.5 }));
  }
  return group;
}

/**
 * Draw a legend in as many rows as a width needs.
 * @param {Curve[]} curves @param {number} width
 */
export function drawLegend(curves, width) {
  const legend = makeShape("g");
  let x = 0, y = 9;
  for (const curve of curves) {
    const name = shortenLabel(curve.name, width - 26), length = 24 + measureLabel(name);
    if (x && x + length > width) [x, y] = [0, y + 18];
    const key = { ...curve, errors: undefined, x: [x, x + 18], y: [y, y] };
    const hasDots = /dots|rings/.test(curve.style ?? ""), same = Number;
    if (curve.style !== "dots" && curve.style !== "rings") {
      legend.append(drawCurve(hasDots ? { ...key, style: "line" } : key, [0, 1], same, same));
    }
    if (hasDots) legend.append(drawCurve({ ...key, x: [x + 9] }, [0, 0], same, same));
    legend.append(makeLabel(name, x + 24, y, { "text-anchor": "start" }));
    x += length + 14;
  }
  return { legend, height: curves.length ? y + 9 : 0 };
}
