// An image of a body's cross-section, with its outline, electrodes and colour bar.
import { BAR_HEIGHT, drawColourBar } from "./colours.js";
import { paintRaster } from "./raster.js";
import { INK, MUTED, makeDrawing, makeLabel, makeShape } from "./svg.js";

/**
 * @typedef {object} Body Places are shares of the bounding box, from its top left.
 * @property {number} aspect the box's height over its width
 * @property {number[][]} outline
 * @property {number[][]} electrodes
 * @property {ArrayLike<number>} inside 1 for each pixel of the body, row by row
 * @property {string[]} sides the names of the top, the right, the bottom and the left
 */

export class Picture {
  /** @param {Body} body @param {boolean} isSmall whether to leave out the electrodes */
  constructor(body, isSmall = false) {
    const [width, margin] = isSmall ? [210, 18] : [330, 38];
    const w = (width - 2 * margin) / Math.max(1, body.aspect), h = w * body.aspect;
    this.body = body;
    this.side = Math.sqrt(body.inside.length);
    this.box = { x: (width - w) / 2, y: margin, w, h };
    this.size = { width, height: h + 2 * margin + BAR_HEIGHT + 4 };
    this.canvas = document.createElement("canvas");
    this.svg = makeDrawing();
    this.bar = makeShape("g");
    this.mark = makeShape("g", { fill: "none", "stroke-linecap": "square" });
    this.notice = makeLabel("", width / 2, margin + h / 2, { fill: MUTED });
    /** @type {import("./colours.js").Scale | undefined} */
    this.scale = undefined;
    this.svg.setAttribute("viewBox", `0 0 ${width} ${this.size.height}`);
    this.svg.append(this.drawBody(margin, isSmall), this.mark, this.notice, this.bar);
    this.element = this.stackLayers();
  }

  /** Lay the drawing over the canvas. Sizes are shares, so the shape holds on any page. */
  stackLayers() {
    const { x, y, w, h } = this.box, { width, height } = this.size;
    const element = document.createElement("div");
    const corners = this.body.outline.map(([u, v]) => `${100 * u}% ${100 * v}%`);
    Object.assign(this.canvas.style, {
      position: "absolute", left: `${100 * x / width}%`, top: `${100 * y / height}%`,
      width: `${100 * w / width}%`, height: `${100 * h / height}%`,
      clipPath: `polygon(${corners})`,
    });
    this.canvas.setAttribute("aria-hidden", "true");
    element.style.position = this.svg.style.position = "relative";
    element.append(this.canvas, this.svg);
    return element;
  }

  /** List the outline's corners, in the drawing's units. */
  listCorners() {
    const { x, y, w, h } = this.box;
    return this.body.outline.map(([u, v]) => `${x + u * w},${y + v * h}`).join(" ");
  }

  /** @param {number} margin @param {boolean} isSmall */
  drawBody(margin, isSmall) {
    const { x, y, w, h } = this.box, { electrodes, sides } = this.body, gap = margin - 9;
    const group = makeShape("g", { fill: MUTED },
      makeShape("polygon", { points: this.listCorners(), fill: "none", stroke: "#8794a3" }));
    const names = [[x + w / 2, y - gap, 0], [x + w + gap, y + h / 2, 90],
      [x + w / 2, y + h + gap, 0], [x - gap, y + h / 2, -90]];
    group.append(...names.map(([u, v, turn], k) =>
      makeLabel(sides[k], u, v, { transform: `rotate(${turn} ${u} ${v})` })));
    (isSmall ? [] : electrodes).forEach(([u, v], k) => {
      const cx = x + u * w, cy = y + v * h, away = 12 / Math.hypot(u - 0.5, v - 0.5);
      group.append(makeShape("circle", { cx, cy, r: k ? 2.5 : 4, fill: k ? MUTED : INK }));
      if (k % Math.ceil(electrodes.length / 16)) return;
      const place = /** @type {const} */ ([cx + away * (u - 0.5), cy + away * (v - 0.5)]);
      group.append(makeLabel(`${k + 1}`, ...place, { "font-size": 10 }));
    });
    return group;
  }

  /**
   * Show an image, or else the words `absence`.
   * @param {ArrayLike<number> | null} values @param {import("./colours.js").Scale} scale
   */
  show(values, scale, absence = "") {
    const { width, height } = this.size;
    if (scale !== this.scale) {
      this.bar.replaceChildren(drawColourBar(scale, width / 2 - 85, height - BAR_HEIGHT, 170));
    }
    this.scale = scale;
    this.notice.textContent = values ? "" : absence;
    const blank = () => new Float32Array(this.body.inside.length).fill(NaN);
    paintRaster(this.canvas, values ?? blank(), this.body.inside, scale);
  }

  /** Outline the pixels of a mask, or none. @param {ArrayLike<number> | null} mask */
  outline(mask) {
    const { side } = this, { x, y, w, h } = this.box, dx = w / side, dy = h / side;
    /** @param {number} r @param {number} c */
    const has = (r, c) => c >= 0 && c < side && Boolean(mask?.[r * side + c]);
    let d = "";
    for (let r = 0; r <= side; r++) {
      for (let c = 0; c <= side; c++) {
        if (has(r, c) !== has(r - 1, c)) d += `M${x + c * dx} ${y + r * dy}h${dx}`;
        if (has(r, c) !== has(r, c - 1)) d += `M${x + c * dx} ${y + r * dy}v${dy}`;
      }
    }
    this.mark.replaceChildren(makeShape("path", { d, stroke: "#fff", "stroke-width": 3 }),
      makeShape("path", { d, stroke: INK, "stroke-width": 1.2 }));
  }

  /** Find the body's pixel under a pointer, or null. @param {MouseEvent} event */
  findPixel(event) {
    const { left, top, width, height } = this.canvas.getBoundingClientRect(), { side } = this;
    const column = Math.floor(side * (event.clientX - left) / width);
    const pixel = Math.floor(side * (event.clientY - top) / height) * side + column;
    return column >= 0 && column < side && this.body.inside[pixel] ? pixel : null;
  }

  /** Copy the picture as one drawing that needs nothing else. */
  copy() {
    const { x, y, w, h } = this.box;
    const copy = /** @type {SVGSVGElement} */ (this.svg.cloneNode(true));
    copy.prepend(
      makeShape("clipPath", { id: "body" }, makeShape("polygon", { points: this.listCorners() })),
      makeShape("image", {
        x, y, width: w, height: h, href: this.canvas.toDataURL(), preserveAspectRatio: "none",
        "clip-path": "url(#body)",
      }));
    return copy;
  }
}
