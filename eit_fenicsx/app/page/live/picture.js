// The picture of the latest sound frame, on a scale that follows the change without flickering.
import { unpackFloats } from "../../../result/report/drawing/arrays.js";
import { Section, unpackBody } from "../../../result/report/drawing/section.js";

/**
 * @typedef {object} Image
 * @property {number} frame
 * @property {string} pixels
 * @property {number[]} position Of the strongest change, in m.
 * @property {number} change There.
 * @property {number} background
 * @property {boolean} is_calibrated Whether those two are in S/m.
 */

const HALF_LIFE = 4000; // ms, in which the scale falls by half towards the present peak
const LEAST = 0.02; // of the background, so that the noise of an empty tank stays pale
const STEPS = [1, 1.5, 2, 3, 5, 7, 10];

export class LivePicture {
  /** @param {import("../../../result/report/drawing/section.js").PackedBody} packed */
  constructor(packed) {
    this.body = unpackBody(packed);
    this.section = new Section(this.body);
    this.section.svg.setAttribute("aria-label", "The latest image of the change of conductivity");
    this.isHeld = false;
    this.peak = { size: 0, time: 0 };
    this.frame = 0;
    this.marked = "";
    /** @type {import("../../../result/report/drawing/colours.js").Scale | undefined} */
    this.scale = undefined;
  }

  /** @param {Image} image */
  chooseScale({ change, background, is_calibrated: isCalibrated }) {
    const time = performance.now();
    const fallen = this.peak.size * 0.5 ** ((time - this.peak.time) / HALF_LIFE);
    this.peak = { size: Math.max(Math.abs(change), fallen, LEAST * background), time };
    const { size } = this.peak, decade = 10 ** Math.floor(Math.log10(size)), old = this.scale;
    if (old && (this.isHeld || (size <= old.high && size > old.high / 2))) return old;
    const high = Number((decade * (STEPS.find((s) => s * decade >= size) ?? 10)).toPrecision(2));
    return { palette: this.body.palettes.change, low: -high, high,
      quantity: `${isCalibrated ? "Change" : "Relative change"} of conductivity`,
      unit: isCalibrated ? "S/m" : "" };
  }

  /**
   * Show an image, unless it is shown already. A 3D body is cut through the strongest change.
   * @param {Image} image @param {number[]} failing Electrodes, from 1.
   */
  show(image, failing) {
    const isNew = image.frame !== this.frame;
    if (isNew) {
      this.frame = image.frame;
      this.scale = this.chooseScale(image);
      const isClear = Math.abs(image.change) > LEAST * image.background;
      if (this.body.dim === 3 && isClear) this.section.cutAt(image.position[2]);
      this.section.showPixels(unpackFloats(image.pixels), this.scale);
      this.section.markPoint(isClear ? image.position : null);
    }
    const isRedrawn = isNew && this.body.dim === 3;
    if (`${failing}` !== this.marked || isRedrawn) this.section.markElectrodes(failing);
    this.marked = `${failing}`;
    return isNew;
  }
}
