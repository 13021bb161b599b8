// The recording's frames: their times, images and curves.
import { unpackBytes, unpackFloats } from "../drawing/arrays.js";
import { findLastUpTo, findNearest, formatNumber } from "../drawing/numbers.js";
import { breaths, findBreath } from "./breaths.js";
import { content } from "./content.js";
import { Images } from "./images.js";

const { frames } = content;
export const hasRate = frames.hasRate;
export const times = unpackFloats(frames.times);
export const LAST = times.length - 1;
export const TIME_TITLE = hasRate ? "Time (s)" : "Frame";
/** The global impedance, which is NaN in a lost frame. */
export const waveform = unpackFloats(frames.waveform);
export const frameImages = new Images(
  new Int16Array(unpackBytes(frames.series).buffer), unpackFloats(frames.maps));

/** The frames at the ends of expiration. */
export const troughs = [...new Set(breaths.flatMap(({ start, end }) => [start, end]))]
  .sort((a, b) => a - b);

/** @param {number} time */
export function formatTime(time) {
  return hasRate ? `${formatNumber(time, 2)} s` : `frame ${Math.round(time)}`;
}

/** Find the frame nearest to a time. @param {number} time */
export function findFrame(time) {
  return findNearest(times, time);
}

/**
 * Compute a frame's image, or null if it is lost.
 * @param {number} frame
 * @param {boolean} isLevelled whether to subtract the line between the troughs on either side. In
 *   a transition that would hide the change of level, so only the breath's start is subtracted.
 */
export function computeFrame(frame, isLevelled) {
  if (Number.isNaN(waveform[frame])) return null;
  if (!isLevelled || !troughs.length) return frameImages.combine([[frame, 1]]);
  const k = findLastUpTo(troughs, frame), before = troughs[k], after = troughs[k + 1] ?? before;
  const isSloped = after > before && findBreath(frame)?.isSteady;
  const share = isSloped ? Math.max(0, frame - before) / (after - before) : 0;
  return frameImages.combine([[frame, 1], [before, share - 1], [after, -share]]);
}

/**
 * Compute the curve of a mask: the sum of its pixels over `area`, which is its own if left out.
 * @param {Uint8Array} mask @param {number} [area]
 */
export function computeCurve(mask, area) {
  const curve = frameImages.trace(mask, area);
  for (let f = 0; f <= LAST; f++) if (Number.isNaN(waveform[f])) curve[f] = NaN;
  return curve;
}

/** Subtract the line through a curve's troughs. @param {Float32Array} curve */
export function levelCurve(curve) {
  const levelled = curve.slice();
  for (let k = 0; troughs.length && k <= troughs.length; k++) {
    const first = k ? troughs[k - 1] : 0, end = troughs[k] ?? LAST + 1;
    const before = curve[troughs[Math.max(k - 1, 0)]];
    const slope = (curve[troughs[Math.min(k, troughs.length - 1)]] - before) / (end - first);
    for (let f = first; f < end; f++) levelled[f] -= before + slope * (f - first);
  }
  return levelled;
}
