// Painting a square grid of values as a smooth picture.
import { findColour, isOffScale } from "./colours.js";
import { getPen } from "./svg.js";

// A coarser grid is interpolated to about so many pixels a side.
const FINE = 256;
const NO_VALUE = [226, 230, 235];

/**
 * Copy the values at a body's edge into the pixels beside them, so that colour reaches the outline.
 * @param {ArrayLike<number>} values @param {ArrayLike<number>} inside @param {number} side
 */
function extendOutwards(values, inside, side) {
  const extended = new Float32Array(values);
  for (let p = 0; p < extended.length; p++) {
    if (inside[p]) continue;
    const row = Math.floor(p / side), column = p % side;
    let sum = 0, count = 0;
    for (let r = Math.max(row - 1, 0); r <= Math.min(row + 1, side - 1); r++) {
      for (let c = Math.max(column - 1, 0); c <= Math.min(column + 1, side - 1); c++) {
        if (!inside[r * side + c]) continue;
        sum += values[r * side + c];
        count++;
      }
    }
    extended[p] = sum / count;
  }
  return extended;
}

/**
 * Paint values, row by row from the top. NaN is grey, and what is off the scale is striped.
 * @param {HTMLCanvasElement} canvas @param {ArrayLike<number>} values
 * @param {ArrayLike<number>} inside 1 for each pixel of the body
 * @param {import("./colours.js").Scale} scale
 */
export function paintRaster(canvas, values, inside, scale) {
  const side = Math.sqrt(values.length), zoom = Math.ceil(FINE / side), size = side * zoom;
  const grid = extendOutwards(values, inside, side), picture = new ImageData(size, size);
  const places = Float32Array.from({ length: size },
    (_, k) => Math.max(0, Math.min(side - 1.001, (k + 0.5) / zoom - 0.5)));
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
