// An image of a body's cross-section, with numbered electrodes and a name for each side.
import { Canvas } from "./canvas.js";
import { INK, MUTED, makeLabel, makeShape } from "./svg.js";

/**
 * @typedef {object} Body Places are shares of the bounding box, from its top left.
 * @property {number} aspect the box's height over its width
 * @property {number[][]} outline
 * @property {number[][]} electrodes
 * @property {ArrayLike<number>} inside 1 for each pixel of the body, row by row
 * @property {string[]} sides the names of the top, the right, the bottom and the left
 */

export class Picture extends Canvas {
  /** @param {Body} shape @param {boolean} isSmall whether to leave out the electrodes */
  constructor(shape, isSmall = false) {
    const [width, margin] = isSmall ? [210, 18] : [330, 38];
    super(shape.aspect, { width, margin, bar: 170 });
    this.shape = shape;
    this.side = Math.sqrt(shape.inside.length);
    this.cutTo(shape.outline);
    this.drawBody(margin, isSmall);
  }

  /** @param {number} margin @param {boolean} isSmall */
  drawBody(margin, isSmall) {
    const { x, y, w, h } = this.box, { electrodes, sides } = this.shape, gap = margin - 9;
    const group = this.body;
    group.append(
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
  }

  /**
   * Show an image, or else the words `absence`.
   * @param {ArrayLike<number> | null} values @param {import("./colours.js").Scale} scale
   */
  show(values, scale, absence = "") {
    this.notice.textContent = values ? "" : absence;
    const blank = () => new Float32Array(this.shape.inside.length).fill(NaN);
    this.paint(values ?? blank(), this.shape.inside, scale);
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
    return column >= 0 && column < side && this.shape.inside[pixel] ? pixel : null;
  }
}
