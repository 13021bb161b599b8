// Painting a square grid of values as a smooth picture.
import { findColour, isOffScale } from "./colours.js";
import { getPen } from "./svg.js";

const ZOOM = 8;
const NO_VALUE = [226, 230, 235];

/**
 * Copy the values at a body's edge into the pixels beside them, so that colour reaches the outline.
 * @param {ArrayLike<number>} values @param {ArrayLike<number>} inside @param {number} side
 */
function extendOutwards(values, inside, side) {
  return Float32Array.from(values, (value, p) => {
    if (inside[p]) return value;
    const row = Math.floor(p / side), column = p % side;
    let sum = 0, count = 0;
    for (let r = Math.max(row - 1, 0); r <= Math.min(row + 1, side - 1); r++) {
      for (let c = Math.max(column - 1, 0); c <= Math.min(column + 1, side - 1); c++) {
        if (inside[r * side + c]) [sum, count] = [sum + values[r * side + c], count + 1];
      }
    }
    return sum / count;
  });
}

/**
 * Paint values, row by row from the top. NaN is grey, and what is off the scale is striped.
 * @param {HTMLCanvasElement} canvas @param {ArrayLike<number>} values
 * @param {ArrayLike<number>} inside 1 for each pixel of the body
 * @param {import("./colours.js").Scale} scale
 */
export function paintRaster(canvas, values, inside, scale) {
  const side = Math.sqrt(values.length), size = side * ZOOM;
  const grid = extendOutwards(values, inside, side), picture = new ImageData(size, size);
  const places = Float32Array.from({ length: size },
    (_, k) => Math.max(0, Math.min(side - 1.001, (k + 0.5) / ZOOM - 0.5)));
  const bytes = picture.data;
  for (let y = 0, at = 0; y < size; y++) {
    const row = Math.floor(places[y]), v = places[y] - row;
    for (let x = 0; x < size; x++, at += 4) {
      const column = Math.floor(places[x]), u = places[x] - column, p = row * side + column;
      let value = (1 - v) * ((1 - u) * grid[p] + u * grid[p + 1])
        + v * ((1 - u) * grid[p + side] + u * grid[p + side + 1]);
      if (Number.isNaN(value)) value = grid[p + Math.round(v) * side + Math.round(u)];
      const isBlank = Number.isNaN(value), k = isBlank ? 0 : findColour(scale, value);
      const colours = isBlank ? NO_VALUE : scale.palette;
      const light = (x + y) % 10 < 3 && isOffScale(scale, value) ? 170 : 0;
      for (let c = 0; c < 3; c++) bytes[at + c] = colours[k + c] + light;
      bytes[at + 3] = 255;
    }
  }
  if (canvas.width !== size) canvas.width = canvas.height = size;
  getPen(canvas).putImageData(picture, 0, 0);
}
