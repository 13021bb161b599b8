// Numbers for axes and labels.

/**
 * Choose about `count` round values between two limits.
 * @param {number} low @param {number} high @param {number} count
 */
export function chooseTicks(low, high, count) {
  if (!(high > low)) return [low];
  const rough = (high - low) / Math.max(count, 1), unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * ([1, 2, 5].find((m) => m * unit >= 0.8 * rough) ?? 10);
  const first = Math.ceil(low / step - 1e-9), last = Math.floor(high / step + 1e-9);
  return Array.from({ length: last - first + 1 }, (_, k) => +((first + k) * step).toPrecision(9));
}

/**
 * Choose ticks likewise, but at least two, or the axis would have no scale.
 * @param {number} low @param {number} high @param {number} count
 */
export function chooseAxisTicks(low, high, count) {
  const choices = [count, 3, 5].map((wanted) => chooseTicks(low, high, Math.max(count, wanted)));
  return choices.find((ticks) => ticks.length > 1) ?? choices[0];
}

/**
 * Write a number with a true minus sign, and NaN as a dash.
 * @param {number} value @param {number} [decimals] as many as it has, if left out
 */
export function formatNumber(value, decimals) {
  if (!Number.isFinite(value)) return "–";
  const size = decimals === undefined ? `${Math.abs(value)}` : Math.abs(value).toFixed(decimals);
  return value < 0 && +size > 0 ? `−${size}` : size;
}

/** Write a number to three significant digits. @param {number} value */
export function formatRounded(value) {
  return formatNumber(+(+value.toFixed(4)).toPrecision(3));
}

/** Write a number of any size to so many significant digits. @param {number} value */
export function formatSignificant(value, digits = 3) {
  const rounded = +value.toPrecision(digits), isTiny = rounded && Math.abs(rounded) < 1e-4;
  return isTiny ? rounded.toExponential().replaceAll("-", "−") : formatNumber(rounded);
}

/**
 * Write a value and its standard error, both to the error's second digit.
 * @param {number} value @param {number} error @returns {[string, string]}
 */
export function formatWithError(value, error) {
  if (!(error > 0 && Number.isFinite(error))) return [formatSignificant(value, 6), "–"];
  const last = Math.floor(Math.log10(error)) - 1;
  if (last >= -8 && last <= 0) return [formatNumber(value, -last), formatNumber(error, -last)];
  const digits = Math.floor(Math.log10(Math.max(Math.abs(value), error))) - last + 1;
  return [formatSignificant(value, Math.min(digits, 9)), formatSignificant(error, 2)];
}

/**
 * Find the least and the greatest value, passing over NaN.
 * @param {ArrayLike<number>} values @returns {[number, number]} infinite if there is none
 */
export function findExtremes(values, first = 0, last = values.length - 1) {
  let low = Infinity, high = -Infinity;
  for (let k = first; k <= last; k++) {
    if (values[k] < low) low = values[k];
    if (values[k] > high) high = values[k];
  }
  return [low, high];
}

/**
 * Find the last of the ascending `values` that is at most `limit`, or else the first.
 * @param {ArrayLike<number>} values @param {number} limit
 */
export function findLastUpTo(values, limit) {
  let low = 0, high = values.length - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (values[middle] <= limit) low = middle; else high = middle - 1;
  }
  return low;
}

/**
 * Find which of the ascending `values` is nearest to `wanted`.
 * @param {ArrayLike<number>} values @param {number} wanted
 */
export function findNearest(values, wanted) {
  const k = findLastUpTo(values, wanted);
  return values[k + 1] - wanted < wanted - values[k] ? k + 1 : k;
}
