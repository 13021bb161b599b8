// The breaths that the command found: their frames, their images and their rows of its table.
import { unpackBytes, unpackFloats } from "../drawing/arrays.js";
import { findLastUpTo } from "../drawing/numbers.js";
import { content } from "./content.js";
import { Images } from "./images.js";

const turns = new Int32Array(unpackBytes(content.breaths.turns).buffer);
const isSteady = unpackBytes(content.breaths.isSteady);

/** Each breath's place in this list, and the frames at which it starts, is fullest and ends. */
export const breaths = Array.from(isSteady, (flag, index) => {
  const [start, peak, end] = turns.subarray(3 * index);
  return { index, start, peak, end, isSteady: Boolean(flag) };
});

/** @typedef {typeof breaths[0]} Breath */

export const tidalImages = new Images(
  unpackFloats(content.breaths.series), unpackFloats(content.breaths.maps));

export const columns = Object.fromEntries(
  Object.entries(content.table).map(([name, text]) => [name, unpackFloats(text)]));

const starts = breaths.map((breath) => breath.start);

/** Find the last breath to start by a frame, or else the first. @param {number} frame */
export function findBreath(frame) {
  return breaths.at(findLastUpTo(starts, frame));
}

/**
 * Find the peak of the breath after that of a frame, or of the one before.
 * @param {number} frame @param {number} way 1 or −1
 */
export function findNextPeak(frame, way) {
  const index = findBreath(frame)?.index ?? 0;
  return breaths[index + way]?.peak ?? breaths[index]?.peak ?? frame;
}
