// The chest's pixels and regions.
import { unpackBytes } from "../drawing/arrays.js";
import { content } from "./content.js";

/** @typedef {{name: string, group: string, mask: Uint8Array}} Region */

export const inside = unpackBytes(content.inside);
export const PIXELS = inside.length;
export const SIDE = Math.sqrt(PIXELS);

/** @type {import("../drawing/picture.js").Body} */
export const chest = { ...content.chest, inside, sides: ["front", "left", "back", "right"] };

/** @type {Region[]} The first is the whole chest. */
export const regions = [
  { name: "Whole chest", group: "", mask: inside },
  ...content.regions.map((region) => ({ ...region, mask: unpackBytes(region.mask) })),
];

/** Make a region of one pixel. @param {number} pixel @returns {Region} */
export function makePixelRegion(pixel) {
  const name = `Pixel at row ${Math.floor(pixel / SIDE) + 1}, column ${pixel % SIDE + 1}`
    + (inside[pixel] ? "" : " (outside the chest)");
  return { name, group: "", mask: inside.map((isIn, p) => p === pixel ? isIn : 0) };
}

/** @param {ArrayLike<number>} values */
export function addUp(values) {
  let sum = 0;
  for (let k = 0; k < values.length; k++) sum += values[k];
  return sum;
}

/** @param {ArrayLike<number>} values */
export function average(values) {
  return addUp(values) / values.length;
}

/** Find the value that a share of the others lie below. @param {number[]} values */
export function findQuantile(values, share = 0.5) {
  const sorted = Float64Array.from(values).sort(), at = share * (sorted.length - 1);
  return sorted[Math.floor(at)] * (1 - at % 1) + sorted[Math.ceil(at)] * (at % 1);
}

/**
 * List the pixels of a mask that have a value.
 * @param {ArrayLike<number>} image @param {ArrayLike<number>} mask
 */
export function listWithin(image, mask = inside) {
  return Array.from(image).filter((value, p) => mask[p] && !Number.isNaN(value));
}
