// A body with a point that the user moves. A 3D body is shown on three slices through the point.
import { Caption } from "../../../result/report/drawing/caption.js";
import { formatNumber } from "../../../result/report/drawing/numbers.js";
import { SIDE, Section } from "../../../result/report/drawing/section.js";
import { makeShape } from "../../../result/report/drawing/svg.js";
import { make, makeBox } from "../shell/elements.js";
import { chooseWidth } from "./parts.js";

/**
 * @typedef {object} Content What a viewer shows.
 * @property {(section: Section) => void} draw
 * @property {(section: Section, point: number[]) => string} describe what lies at a point in it
 * @property {() => string} getTitle
 * @property {() => void} onMove
 * @property {() => (string | number)[][]} [listRows] its values, if they are not pixels in colour
 */

/** @type {Record<string, number[]>} */
export const ARROWS = {
  ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1],
};
// An arrow key moves the point by so many pixels, and with Shift by one.
const STRIDE = 4;

/** List what a section shows, as x, y and the value of each pixel. @param {Section} section */
export function listPixels({ across, bounds: [low, high], values, scale }) {
  const side = Math.sqrt(values.length), names = across.map((axis) => `${"xyz"[axis]} (m)`);
  const rows = Array.from(values, (value, p) => [
    low[0] + (high[0] - low[0]) * (p % side + 0.5) / side,
    high[1] - (high[1] - low[1]) * (Math.floor(p / side) + 0.5) / side, value]);
  const title = `${scale?.quantity}${scale?.unit ? ` (${scale.unit})` : ""}`;
  return [[...names, title], ...rows.filter(([, , value]) => !Number.isNaN(value))];
}

export class Viewer {
  /**
   * @param {import("../../../result/report/drawing/section.js").Body} body
   * @param {number[]} point in m @param {Content} content
   */
  constructor(body, point, content) {
    this.body = body;
    this.point = [...point];
    this.content = content;
    const width = chooseWidth(body.dim === 3 ? 340 : 450);
    const layout = { width, bar: content.listRows ? 0 : 0.62 * width, isSquare: body.dim === 3 };
    this.sections = (body.dim === 2 ? [2] : [2, 1, 0]).map((k) => new Section(body, k, layout));
    const extent = Math.max(...body.bounds[1].map((high, k) => high - body.bounds[0][k]));
    this.decimals = Math.max(0, Math.ceil(-Math.log10(extent / SIDE)));
    this.spoken = make("p", { className: "unseen", "aria-live": "polite" });
    this.panels = this.sections.map((section) => this.makePanel(section));
    this.element = makeBox(body.dim === 2 ? "viewer" : "viewer slices",
      ...this.panels.map(({ figure }) => figure), this.spoken);
    this.place(this.sections[0], this.sections[0].across.map((axis) => point[axis]));
  }

  /** @param {Section} section */
  makePanel(section) {
    const { normal } = section.plane, tip = makeBox("tip");
    const caption = new Caption(this.content.listRows ?? (() => listPixels(section)),
      () => section.copy());
    const [min, max] = this.body.bounds.map((corner) => corner[normal]);
    const slider = make("input", {
      type: "range", id: `slice-${"xyz"[normal]}`, min: "0", max: `${SIDE - 1}`,
      "aria-label": `Slice along ${"xyz"[normal]}`,
      oninput: () => {
        this.point[normal] = min + (max - min) * (slider.valueAsNumber + 0.5) / SIDE;
        this.move();
      },
    });
    section.element.className = "picture";
    section.element.append(tip);
    section.svg.insertBefore(makeShape("g", { class: "shapes" }), section.mark);
    this.connectPointer(section, tip);
    this.connectKeys(section);
    const figure = make("figure", { id: `section-${"xyz"[normal]}` }, caption.element,
      section.element, this.body.dim === 3 && slider);
    return { figure, caption, slider, section };
  }

  /** @param {Section} section @param {HTMLElement} tip */
  connectPointer(section, tip) {
    /** @param {MouseEvent} event */
    const choose = (event) => {
      if (section.findPixel(section.findPoint(event)) < 0) return;
      this.place(section, section.findPoint(event));
      this.move();
    };
    section.svg.addEventListener("click", choose);
    section.svg.addEventListener("pointerleave", () => tip.replaceChildren());
    section.svg.addEventListener("pointermove", (event) => {
      if (event.pointerType === "touch") return; // a finger scrolls, and taps
      if (event.buttons === 1) choose(event);
      const { left, top, width } = section.element.getBoundingClientRect();
      const share = (event.clientX - left) / width;
      tip.textContent = this.content.describe(section, section.findPoint(event));
      Object.assign(tip.style, { left: `${100 * share}%`, top: `${event.clientY - top - 40}px`,
        translate: `${-100 * share}%` });
    });
  }

  /** @param {Section} section */
  connectKeys(section) {
    section.svg.setAttribute("tabindex", "0");
    section.svg.setAttribute("role", "application");
    section.svg.addEventListener("keydown", (event) => {
      if (!(event.key in ARROWS) || event.altKey || event.metaKey) return;
      event.preventDefault();
      const [low, high] = section.bounds, share = (event.shiftKey ? 1 : STRIDE) / SIDE;
      this.place(section, this.project(section).map((x, k) =>
        x + ARROWS[event.key][k] * share * (high[k] - low[k])));
      this.move();
      const found = this.content.describe(section, this.project(section)) || "Outside the body";
      this.spoken.textContent = `${found}, at ${this.formatPoint()}`;
    });
  }

  /** Give the point's two coordinates within a section. @param {Section} section */
  project(section) {
    return section.across.map((axis) => this.point[axis]);
  }

  /** Put the point at a pixel of a section. @param {Section} section @param {number[]} place */
  place(section, place) {
    section.snap(place).forEach((x, k) => {
      this.point[section.across[k]] = x;
    });
  }

  /** @param {number} axis */
  formatCoordinate(axis) {
    return `${"xyz"[axis]} = ${formatNumber(this.point[axis], this.decimals)}`;
  }

  formatPoint() {
    return `${this.point.map((_, axis) => this.formatCoordinate(axis)).join(", ")} m`;
  }

  /** List the slices, as `eit.plot` takes them. */
  listSlices() {
    const planes = this.body.dim === 3 ? this.sections.map(({ plane }) => plane) : [];
    return planes.map(({ normal, level }) => `${"xyz"[normal]}=${level}`);
  }

  move() {
    this.draw(false);
    this.content.onMove();
  }

  /** Draw the slices through the point. @param {boolean} isNew whether the content has changed */
  draw(isNew = true) {
    for (const { section, caption, slider } of this.panels) {
      const { normal, level } = section.plane, [min, max] = this.body.bounds.map((c) => c[normal]);
      section.cutAt(this.point[normal]);
      if (isNew || section.plane.level !== level) this.content.draw(section);
      section.markPoint(this.project(section));
      const title = this.content.getTitle();
      caption.setTitle(this.body.dim === 2 ? title : `${this.formatCoordinate(normal)} m`);
      section.svg.setAttribute("aria-label", `${title}. The arrow keys move a point over it.`);
      if (this.body.dim === 2) continue;
      slider.value = `${Math.floor(SIDE * (this.point[normal] - min) / (max - min))}`;
      slider.setAttribute("aria-valuetext", `${this.formatCoordinate(normal)} m`);
    }
  }
}
