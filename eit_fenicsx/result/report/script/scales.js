// Scales of colour that stay the same for all breaths and frames, so that these can be compared.
import { breaths, tidalImages } from "./breaths.js";
import { findRange, makeScale } from "./chest-figure.js";
import { findQuantile } from "./chest.js";
import { LAST, computeFrame } from "./recording.js";

// A scale is set by so many images, and leaves room above all but the rare outlier among them.
const SAMPLES = 120, USUAL = 0.95, ROOM = 1.15;

/** @param {number} count @param {(k: number) => Float64Array | null} computeImage */
function findUsualRange(count, computeImage) {
  const taken = Math.min(count, SAMPLES);
  const ranges = Array.from({ length: taken },
    (_, k) => findRange(computeImage(Math.floor((k + 0.5) * count / taken))));
  return ROOM * findQuantile(ranges, USUAL) || 0;
}

const steady = breaths.filter((breath) => breath.isSteady);
const usual = steady.length ? steady : breaths;

/** For a breath, and for a frame above the troughs beside it. */
export const breathScale = makeScale(Math.max(
  findUsualRange(usual.length, (k) => tidalImages.average([usual[k].index])),
  findUsualRange(usual.length, (k) => computeFrame(usual[k].peak, true))));

/** For a frame above the recording's one zero. */
export const frameScale = makeScale(Math.max(
  findUsualRange(LAST + 1, (frame) => computeFrame(frame, false)),
  findUsualRange(usual.length, (k) => computeFrame(usual[k].peak, false))));
