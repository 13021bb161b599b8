// What all pictures share: a raster that is cut to an outline, under a drawing with a colour bar.
import { BAR_HEIGHT, drawColourBar } from "./colours.js";
import { paintRaster } from "./raster.js";
import { MUTED, makeDrawing, makeLabel, makeShape } from "./svg.js";

/**
 * @typedef {object} Layout In the drawing's units.
 * @property {number} width
 * @property {number} margin round the body's box
 * @property {number} bar the colour bar's width, or 0 for none
 * @property {number} [axes] more room on the left and below
 * @property {boolean} [isSquare] whether a flat body takes as much height as a tall one
 */

/** An image within an outline, over its colour bar. A subclass draws the `body` round it. */
export class Canvas {
  /** @param {number} aspect the height of the body's box over its width @param {Layout} layout */
  constructor(aspect, { width, margin, bar, axes = 0, isSquare = false }) {
    const room = width - 2 * margin - axes, w = room / Math.max(1, aspect), h = w * aspect;
    const tall = isSquare ? room : h;
    this.box = { x: (width + axes - w) / 2, y: margin + (tall - h) / 2, w, h };
    this.size = { width, height: tall + 2 * margin + axes + (bar && BAR_HEIGHT + 4), bar };
    /** @type {number[][]} the outline, in shares of the box from its top left */
    this.corners = [];
    this.canvas = document.createElement("canvas");
    this.svg = makeDrawing();
    this.body = makeShape("g", { fill: MUTED });
    this.bar = makeShape("g");
    this.mark = makeShape("g", { fill: "none", "stroke-linecap": "square" });
    this.notice = makeLabel("", (width + axes) / 2, margin + tall / 2, { fill: MUTED });
    /** @type {import("./colours.js").Scale | undefined} */
    this.scale = undefined;
    this.svg.setAttribute("viewBox", `0 0 ${width} ${this.size.height}`);
    this.svg.append(this.body, this.mark, this.notice, this.bar);
    this.element = this.stackLayers();
  }

  /** Lay the drawing over the canvas. Sizes are shares, so the shape holds on any page. */
  stackLayers() {
    const { x, y, w, h } = this.box, { width, height } = this.size;
    const element = document.createElement("div");
    Object.assign(this.canvas.style, {
      position: "absolute", left: `${100 * x / width}%`, top: `${100 * y / height}%`,
      width: `${100 * w / width}%`, height: `${100 * h / height}%`,
    });
    this.canvas.setAttribute("aria-hidden", "true");
    element.style.position = this.svg.style.position = "relative";
    element.append(this.canvas, this.svg);
    return element;
  }

  /** List the outline's corners, in the drawing's units. */
  listCorners() {
    const { x, y, w, h } = this.box;
    return this.corners.map(([u, v]) => `${x + u * w},${y + v * h}`).join(" ");
  }

  /** Cut the raster to an outline. @param {number[][]} corners */
  cutTo(corners) {
    const places = corners.map(([u, v]) => `${100 * u}% ${100 * v}%`);
    this.corners = corners;
    this.canvas.style.clipPath = `polygon(evenodd, ${places.length ? places : "0 0"})`;
  }

  /**
   * Paint a square grid of values, row by row from the top, and the bar of their scale.
   * @param {ArrayLike<number>} values @param {ArrayLike<number>} inside 1 for a pixel of the body
   * @param {import("./colours.js").Scale} scale
   */
  paint(values, inside, scale) {
    const { height, bar } = this.size, left = this.box.x + (this.box.w - bar) / 2;
    if (bar && scale !== this.scale) {
      this.bar.replaceChildren(drawColourBar(scale, left, height - BAR_HEIGHT, bar));
    }
    this.scale = scale;
    paintRaster(this.canvas, values, inside, scale);
  }

  /** Copy the picture as one drawing that needs nothing else. */
  copy() {
    const { x, y, w, h } = this.box;
    const copy = /** @type {SVGSVGElement} */ (this.svg.cloneNode(true));
    copy.prepend(
      makeShape("clipPath", { id: "body" },
        makeShape("polygon", { points: this.listCorners(), "clip-rule": "evenodd" })),
      makeShape("image", {
        x, y, width: w, height: h, href: this.canvas.toDataURL(), preserveAspectRatio: "none",
        "clip-path": "url(#body)",
      }));
    return copy;
  }
}
