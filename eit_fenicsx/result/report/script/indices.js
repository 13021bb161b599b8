// The indices of a tidal image. A test holds them equal to those of lungs/images/indices.py.
import { unpackBytes } from "../drawing/arrays.js";
import { SIDE, addUp, findQuantile, inside, listWithin, regions } from "./chest.js";
import { content } from "./content.js";

// Shares of the largest tidal change, above which a pixel is ventilated, or in the lung area.
const VENTILATED = 0.1, LUNG_AREA = 0.2;
const lungs = unpackBytes(content.lungs);

/** @param {number} pixel */
const placeDown = (pixel) => (Math.floor(pixel / SIDE) + 0.5) / SIDE;
/** @param {number} pixel */
const placeAcross = (pixel) => (pixel % SIDE + 0.5) / SIDE;

/** Compute each pixel's share of the ventilation, or NaN if none. @param {Float64Array} air */
export function computeShares(air) {
  const least = VENTILATED * Math.max(0, ...air);
  const ventilated = air.map((value) => value > least ? value : 0), total = addUp(ventilated);
  return ventilated.map((value) => value / total);
}

/** @param {Float64Array} air */
function computeInhomogeneity(air) {
  const least = LUNG_AREA * Math.max(0, ...air);
  const area = listWithin(air, inside.map((isIn, p) =>
    Math.max(air[p], air[p + SIDE - 1 - 2 * (p % SIDE)]) > least ? isIn : 0));
  const median = findQuantile(area);
  return addUp(area.map((value) => Math.abs(value - median))) / addUp(area);
}

/**
 * Compute the indices, by the command's names.
 * @param {Float64Array} air positive where air enters, and 0 outside the chest
 * @returns {Record<string, number>}
 */
export function computeIndices(air) {
  const shares = computeShares(air);
  /** @param {(pixel: number) => number} weigh */
  const sumShares = (weigh) => addUp(shares.map((share, p) => share * weigh(p)));
  const centre = sumShares(placeDown);
  /** @param {boolean} isVentral */
  const measureSilence = (isVentral) => Number.isNaN(centre) ? NaN
    : addUp(lungs.filter((_, p) => !shares[p] && placeDown(p) < centre === isVentral))
      / addUp(lungs);
  const standard = regions.filter(({ group }) => group === "Sides" || group === "Layers");
  return {
    ...Object.fromEntries(standard.map(({ name, mask }) =>
      [`${name.toLowerCase().replace("-", "")}_share`, sumShares((p) => mask[p])])),
    centre_of_ventilation: centre,
    centre_right_to_left: sumShares(placeAcross),
    global_inhomogeneity: computeInhomogeneity(air),
    ventral_silent_space: measureSilence(true),
    dorsal_silent_space: measureSilence(false),
  };
}
