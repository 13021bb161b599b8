// A figure of the chest, in which the reader can pick a pixel and read the chosen region's value.
import { unpackBytes } from "../drawing/arrays.js";
import { Caption } from "../drawing/caption.js";
import { isOffScale } from "../drawing/colours.js";
import { makeElement } from "../drawing/elements.js";
import { findExtremes, formatRounded } from "../drawing/numbers.js";
import { Picture } from "../drawing/picture.js";
import { SIDE, average, chest, inside, listWithin } from "./chest.js";
import { UNIT, content } from "./content.js";
import { PIXEL, choose, getChosenRegion, state, watch } from "./state.js";

/** @typedef {import("../drawing/colours.js").Scale} Scale */

/** @type {Record<string, number>} */
const ARROWS = { ArrowUp: -SIDE, ArrowDown: SIDE, ArrowLeft: -1, ArrowRight: 1 };

/** Make a scale of impedance, from −`range` to `range`. @param {number} range @returns {Scale} */
export function makeScale(range, quantity = "Change of impedance", palette = "signed") {
  const colours = unpackBytes(content.palettes[palette]), high = range || 1;
  return { palette: colours, low: -high, high, quantity, unit: UNIT, isOpen: true };
}

/** Find the largest size of an image's values. @param {ArrayLike<number> | null} image */
export function findRange(image) {
  return Math.max(0, ...findExtremes(image ?? [0]).map(Math.abs));
}

/** @param {number} value @param {Scale} scale */
function formatValue(value, { unit }) {
  if (Number.isNaN(value)) return "no value";
  return formatRounded(value) + (unit === "%" ? unit : ` ${unit}`);
}

/** Say in words what an image holds. @param {ArrayLike<number>} values @param {Scale} scale */
function describeImage(values, scale) {
  const [low, high] = findExtremes(listWithin(values));
  if (low > high) return "No pixel has a value.";
  const p = Array.from(values).findIndex((value, k) => inside[k] && value === high);
  const depth = ["front", "middle", "back"][Math.floor(3 * p / SIDE ** 2)];
  return `${scale.quantity} from ${formatValue(low, scale)} to ${formatValue(high, scale)}, `
    + `highest at the ${depth} of the subject's ${p % SIDE < SIDE / 2 ? "right" : "left"}.`;
}

export class ChestFigure {
  /** @param {HTMLElement} host a figure, which has the class "small" if it is one of many */
  constructor(host) {
    const isSmall = host.classList.contains("small");
    this.picture = new Picture(chest, isSmall);
    /** @type {ArrayLike<number> | null} */
    this.values = null;
    this.caption = new Caption(() => this.listRows(), () => this.picture.copy());
    this.reading = makeElement("p", { className: "reading" });
    this.warning = makeElement("p", { className: "caution" });
    this.picture.element.className = "picture";
    host.append(this.caption.element, this.picture.element, this.reading, this.warning);
    this.connect(!isSmall);
    watch(() => [state.region, state.pixel], () => {
      this.picture.outline(state.region ? getChosenRegion().region.mask : null);
      this.showReading();
    });
  }

  /** @param {boolean} takesKeys */
  connect(takesKeys) {
    const { svg } = this.picture;
    svg.addEventListener("click", (event) => {
      const pixel = this.picture.findPixel(event);
      choose(pixel === null ? { region: 0 } : { region: PIXEL, pixel });
    });
    if (!takesKeys) return;
    svg.setAttribute("tabindex", "0");
    svg.addEventListener("focus", () => this.reading.setAttribute("aria-live", "polite"));
    svg.addEventListener("blur", () => this.reading.removeAttribute("aria-live"));
    svg.addEventListener("keydown", (event) => {
      if (event.key === "Escape") choose({ region: 0 });
      if (!(event.key in ARROWS) || event.altKey || event.metaKey) return;
      event.preventDefault();
      const next = state.pixel + ARROWS[event.key];
      const isOver = Math.abs(next % SIDE - state.pixel % SIDE) > 1 || !inside[next];
      choose({ region: PIXEL, pixel: isOver ? state.pixel : next });
    });
  }

  /**
   * @param {string} title @param {ArrayLike<number> | null} values @param {Scale} scale
   * @param {string} absence why there are no values
   */
  show(title, values, scale, absence) {
    this.values = values;
    this.caption.setTitle(title);
    this.picture.show(values, scale, absence);
    const beyond = listWithin(values ?? []).filter((value) => isOffScale(scale, value));
    const worst = beyond.reduce((a, b) => Math.abs(b) > Math.abs(a) ? b : a, 0);
    this.warning.textContent = beyond.length
      ? `Striped pixels are beyond the scale, as far as ${formatValue(worst, scale)}.` : "";
    const words = values ? describeImage(values, scale) : absence;
    this.picture.svg.setAttribute("aria-label", `${title}. ${words}`);
    this.showReading();
  }

  showReading() {
    const { values, picture: { scale } } = this, { name, mask } = getChosenRegion().region;
    this.reading.textContent = values && scale && state.region
      ? `${name}: ${formatValue(average(listWithin(values, mask)), scale)}` : "";
  }

  /** List the pixels as the figure has them: the front first, the subject's left last in a row. */
  listRows() {
    return Array.from({ length: SIDE }, (_, row) => Array.from({ length: SIDE }, (__, column) =>
      inside[row * SIDE + column] ? this.values?.[row * SIDE + column] ?? NaN : NaN));
  }
}
