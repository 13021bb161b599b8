// What a set of breaths comes to: its image, its mean curve and its numbers.
import { breaths, columns, tidalImages } from "./breaths.js";
import { addUp, average, findQuantile, listWithin, regions } from "./chest.js";
import { UNIT, content } from "./content.js";
import { computeIndices, computeShares } from "./indices.js";
import { frameImages, hasRate, times } from "./recording.js";

/**
 * @typedef {import("./breaths.js").Breath} Breath
 * @typedef {object} Measure
 * @property {string} name
 * @property {string} unit
 * @property {number} decimals
 * @property {number} value
 * @property {number} deviation the standard deviation between the breaths, or NaN
 */

/** List the whole breaths between two times. @param {number[]} limits */
export function listBreaths([from, to]) {
  const slack = 0.006; // since the page shows times to two decimals
  return breaths.filter(({ start, end }) => times[start] > from - slack && times[end] < to + slack);
}

/** Count the command's periods in which these breaths lie. @param {Breath[]} some */
export function countPeriods(some) {
  return content.periods.filter(({ from, to }) =>
    some.some(({ peak }) => from <= times[peak] && times[peak] <= to)).length;
}

/** @param {Breath[]} some */
export function computeTidalImage(some) {
  return some.length ? tidalImages.average(some.map(({ index }) => index)) : null;
}

/** @param {Breath[]} some */
export function computeLevelImage(some) {
  return some.length ? frameImages.average(some.map(({ end }) => end)) : null;
}

/**
 * Average a curve over breaths, frame by frame from their starts, for the median one's length.
 * @param {Breath[]} some @param {Float32Array} curve
 */
export function computeMeanBreath(some, curve) {
  const frames = Math.floor(findQuantile(some.map(({ start, end }) => end - start))) + 1 || 0;
  const step = findQuantile(some.map(({ start, end }) =>
    (times[end] - times[start]) / (end - start)));
  const y = Array.from({ length: frames }, (_, k) => average(some
    .map(({ start, end }) => start + k <= end ? curve[start + k] : NaN).filter(Number.isFinite)));
  return { x: y.map((_, k) => k * step), y };
}

/** @param {number[]} values */
function computeDeviation(values) {
  const mean = average(values), squares = addUp(values.map((value) => (value - mean) ** 2));
  return values.length > 1 ? Math.sqrt(squares / (values.length - 1)) : NaN;
}

/**
 * Measure the mean of some breaths, over the chest and in one region.
 * @param {Breath[]} some @param {import("./chest.js").Region} region
 * @param {Float32Array} curve the region's impedance
 * @returns {Measure[]}
 */
export function measureBreaths(some, region, curve) {
  const image = tidalImages.average(some.map(({ index }) => index));
  const indices = computeIndices(image), isOfChest = region === regions[0];
  /** @param {ArrayLike<number>} column */
  const pick = (column) => some.map(({ index }) => column[index]);
  /** @param {string} name @param {string} unit @param {number[]} each @returns {Measure} */
  const describe = (name, unit, each, decimals = 2, value = average(each)) =>
    ({ name, unit, decimals, value, deviation: computeDeviation(each.filter(Number.isFinite)) });
  const lengths = some.map(({ start, end }) => times[end] - times[start]);
  const share = 100 * addUp(computeShares(image).filter((_, p) => region.mask[p]));
  return [
    describe("Breaths", "", [], 0, some.length),
    describe("Length of a breath", hasRate ? "s" : "frames", lengths),
    describe("Tidal variation", UNIT, pick(columns.tidal_variation), 2,
      some.length ? average(listWithin(image)) : NaN),
    describe("End-expiratory level", UNIT, pick(columns.end_expiratory_level)),
    ...isOfChest ? [] : [
      describe(`${region.name}: tidal change`, UNIT, pick(tidalImages.trace(region.mask))),
      describe(`${region.name}: end-expiratory level`, UNIT, some.map(({ end }) => curve[end])),
      describe(`${region.name}: share of ventilation`, "%", [], 1, share),
    ],
    ...Object.entries(content.indices).map(([key, name]) => key === "global_inhomogeneity"
      ? describe(name, "", pick(columns[key]), 2, indices[key])
      : describe(name, "%", pick(columns[key]).map((v) => 100 * v), 1, 100 * indices[key])),
  ];
}
