// Scales of colour, and their colour bars.
import { chooseTicks, formatNumber } from "./numbers.js";
import { MUTED, makeLabel, makeShape, measureLabel } from "./svg.js";

/**
 * @typedef {object} Scale
 * @property {ArrayLike<number>} palette red, green and blue of each step, from 0 to 255
 * @property {number} low
 * @property {number} high
 * @property {string} quantity what the colours stand for
 * @property {string} unit
 * @property {boolean} [isOpen] whether values may lie past the ends, and are then striped
 * @property {string} [spacing] even if left out; "halves" has 0 in the middle, however far each end
 *   lies from it; and "log" is for values above 0
 * @property {string[]} [classes] the name of each step, if the values are whole numbers from 0
 */

export const BAR_HEIGHT = 46;

/** Find where a value lies on a scale, from 0 to 1. @param {Scale} scale @param {number} value */
function findShare({ low, high, spacing }, value) {
  if (value <= low || value >= high) return Number(value > low);
  if (spacing === "halves") return 0.5 + value / (value < 0 ? -low : high) / 2;
  if (spacing === "log") return Math.log(value / low) / Math.log(high / low);
  return (value - low) / (high - low);
}

/** Find where in the palette a value's colour starts. @param {Scale} scale @param {number} value */
export function findColour(scale, value) {
  return 3 * Math.round(findShare(scale, value) * (scale.palette.length / 3 - 1));
}

/** Whether a value lies past either end of a scale. @param {Scale} scale @param {number} value */
export function isOffScale({ low, high, isOpen = false }, value) {
  return isOpen && (value < low || value > high);
}

/** Give as CSS the colour at a share of a scale. @param {Scale} scale @param {number} share */
function formatColour({ palette }, share) {
  const k = 3 * Math.round(share * (palette.length / 3 - 1));
  return `rgb(${palette[k]},${palette[k + 1]},${palette[k + 2]})`;
}

/** Choose even ticks that fit a width. @param {number} low @param {number} high */
function fitTicks(low, high, /** @type {number} */ width) {
  const lengths = chooseTicks(low, high, width / 46).map((v) => measureLabel(formatNumber(v)));
  return chooseTicks(low, high, width / Math.max(46, 1.6 * Math.max(...lengths)));
}

/** Choose the values that a bar of this width names. @param {Scale} scale @param {number} width */
function listTicks({ low, high, spacing }, width) {
  if (spacing === "halves" && high !== -low) {
    return [...new Set([...fitTicks(low, 0, width / 2), ...fitTicks(0, high, width / 2)])];
  }
  if (spacing !== "log") return fitTicks(low, high, width);
  const [from, to] = [low, high].map(Math.log10), count = Math.min(to - from + 1, width / 60);
  const powers = chooseTicks(Math.floor(from), Math.ceil(to), count).filter(Number.isInteger);
  return powers.flatMap((power) => (to - from < 2.5 ? [1, 3] : [1]).map((m) => +`${m}e${power}`))
    .filter((value) => low <= value && value <= high);
}

/** Draw a named patch for each class. @param {Scale} scale @param {number} width */
function drawClasses(scale, width) {
  return (scale.classes ?? []).flatMap((name, k, { length }) => {
    const x = (k + 0.5) * width / length, fill = formatColour(scale, k / (length - 1));
    return [makeShape("rect", { x: x - 16, width: 32, height: 12, rx: 3, fill, stroke: "#b9c2cc" }),
      makeLabel(name, x, 24)];
  });
}

/**
 * Draw a colour bar with its ticks and quantity, from its top left corner.
 * @param {Scale} scale @param {number} x @param {number} y @param {number} width
 */
export function drawColourBar(scale, x, y, width) {
  const steps = 64;
  const bar = makeShape("g", { transform: `translate(${x},${y})` }, ...drawClasses(scale, width));
  if (scale.classes) return bar;
  for (let k = 0; k < steps; k++) {
    // Each step reaches under the next, so that no seam shows at any zoom.
    const start = k * width / steps, fill = formatColour(scale, (k + 0.5) / steps);
    const reach = Math.min(width - start, 2 * width / steps);
    bar.append(makeShape("rect", { x: start, width: reach, height: 9, fill }));
  }
  bar.append(makeShape("rect", { width, height: 9, fill: "none", stroke: "#b9c2cc" }));
  for (const [end, way, share] of scale.isOpen ? [[-2, -9, 0], [width + 2, 9, 1]] : []) {
    const fill = formatColour(scale, share);
    bar.append(makeShape("path", { d: `M${end} 0v9l${way} -4.5z`, fill }));
  }
  for (const value of listTicks(scale, width)) {
    const at = width * findShare(scale, value);
    bar.append(makeShape("path", { d: `M${at} 9v3`, stroke: MUTED }),
      makeLabel(formatNumber(value), at, 20, { fill: MUTED }));
  }
  bar.append(makeLabel(scale.quantity + (scale.unit && ` (${scale.unit})`), width / 2, 36));
  return bar;
}
