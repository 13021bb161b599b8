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
 * @property {string[]} [classes] the name of each step, if the values are whole numbers from 0
 */

export const BAR_HEIGHT = 46;

/** Find where in the palette a value's colour starts. @param {Scale} scale @param {number} value */
export function findColour({ palette, low, high }, value) {
  const share = Math.max(0, Math.min(1, (value - low) / (high - low)));
  return 3 * Math.round(share * (palette.length / 3 - 1));
}

/** Whether a value lies past either end of a scale. @param {Scale} scale @param {number} value */
export function isOffScale({ low, high, isOpen = false }, value) {
  return isOpen && (value < low || value > high);
}

/** Give a value's colour as CSS. @param {Scale} scale @param {number} value */
function formatColour(scale, value) {
  const { palette } = scale, k = findColour(scale, value);
  return `rgb(${palette[k]},${palette[k + 1]},${palette[k + 2]})`;
}

/** Draw a named patch for each class. @param {Scale} scale @param {number} width */
function drawClasses(scale, width) {
  return (scale.classes ?? []).flatMap((name, k, { length }) => {
    const x = (k + 0.5) * width / length, fill = formatColour(scale, k);
    return [makeShape("rect", { x: x - 16, width: 32, height: 12, rx: 3, fill, stroke: "#b9c2cc" }),
      makeLabel(name, x, 24)];
  });
}

/**
 * Draw a colour bar with its ticks and quantity, from its top left corner.
 * @param {Scale} scale @param {number} x @param {number} y @param {number} width
 */
export function drawColourBar(scale, x, y, width) {
  const { low, high } = scale, steps = 64;
  /** @param {number} value */
  const paint = (value) => formatColour(scale, value);
  const bar = makeShape("g", { transform: `translate(${x},${y})` }, ...drawClasses(scale, width));
  if (scale.classes) return bar;
  for (let k = 0; k < steps; k++) {
    // Each step reaches under the next, so that no seam shows at any zoom.
    const start = k * width / steps, fill = paint(low + (high - low) * (k + 0.5) / steps);
    const reach = Math.min(width - start, 2 * width / steps);
    bar.append(makeShape("rect", { x: start, width: reach, height: 9, fill }));
  }
  bar.append(makeShape("rect", { width, height: 9, fill: "none", stroke: "#b9c2cc" }));
  for (const [end, way, value] of scale.isOpen ? [[-2, -9, low], [width + 2, 9, high]] : []) {
    bar.append(makeShape("path", { d: `M${end} 0v9l${way} -4.5z`, fill: paint(value) }));
  }
  const lengths = chooseTicks(low, high, width / 46).map((v) => measureLabel(formatNumber(v)));
  for (const value of chooseTicks(low, high, width / Math.max(46, 1.4 * Math.max(...lengths)))) {
    const at = width * (value - low) / (high - low);
    bar.append(makeShape("path", { d: `M${at} 9v3`, stroke: MUTED }),
      makeLabel(formatNumber(value), at, 20, { fill: MUTED }));
  }
  bar.append(makeLabel(scale.quantity + (scale.unit && ` (${scale.unit})`), width / 2, 36));
  return bar;
}
