// A series of images, kept as factors: image n is the sum over c of series[n, c] times maps[c].
import { PIXELS, addUp } from "./chest.js";

export class Images {
  /** @param {Int16Array | Float32Array} series @param {Float32Array} maps */
  constructor(series, maps) {
    this.series = series;
    this.maps = maps;
    this.rank = maps.length / PIXELS;
  }

  /** Add up images, each times a weight. @param {number[][]} terms pairs of number and weight */
  combine(terms) {
    const { series, maps, rank } = this, image = new Float64Array(PIXELS);
    for (let c = 0; c < rank; c++) {
      const amount = terms.reduce((sum, [n, weight]) => sum + weight * series[n * rank + c], 0);
      for (let p = 0; p < PIXELS; p++) image[p] += amount * maps[c * PIXELS + p];
    }
    return image;
  }

  /** Average the images of these numbers. @param {number[]} numbers */
  average(numbers) {
    return this.combine(numbers.map((n) => [n, 1 / numbers.length]));
  }

  /** Sum each image's pixels within a mask, and divide by `area`. @param {Uint8Array} mask */
  trace(mask, area = addUp(mask)) {
    const { series, maps, rank } = this, curve = new Float32Array(series.length / rank);
    const weights = Float64Array.from({ length: rank },
      (_, c) => mask.reduce((sum, isIn, p) => sum + isIn * maps[c * PIXELS + p], 0) / area);
    for (let n = 0; n < curve.length; n++) {
      let sum = 0;
      for (let c = 0; c < rank; c++) sum += weights[c] * series[n * rank + c];
      curve[n] = sum;
    }
    return curve;
  }
}
