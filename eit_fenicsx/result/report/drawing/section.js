// A picture of any body in metres, or of a plane through a 3D one: wall, electrodes and axes.
import { unpackBytes, unpackFloats, unpackIntegers } from "./arrays.js";
import { Canvas } from "./canvas.js";
import { chooseAxisTicks, formatNumber } from "./numbers.js";
import { findCells, listAcross, measureDepth, traceSurface } from "./slicing.js";
import { INK, MUTED, makeLabel, makeShape } from "./svg.js";

/**
 * @typedef {import("./colours.js").Scale} Scale
 * @typedef {import("./slicing.js").Line} Line
 *
 * @typedef {object} PackedBody A mesh with its electrodes. Strings are arrays in base64.
 * @property {number[][]} bounds the lowest and the highest corner of what is shown, in m
 * @property {string} points
 * @property {string} cells
 * @property {string} wall its facets
 * @property {{facets: string, centre: number[]}[]} electrodes
 * @property {{points: string, facets: string}[]} regions the surface of each
 * @property {string[]} axisTitles
 * @property {Record<string, string>} palettes
 *
 * @typedef {ReturnType<typeof unpackBody>} Body
 */

/** So many pixels a side show values on cells. */
export const SIDE = 256;
const LAYOUT = { width: 480, margin: 24, axes: 40, bar: 280 };
// How far a number stands from its electrode, and the axes from the body's box.
const BESIDE = 14, AXES = 26;

/** @param {{points: string, facets: string}} surface @param {number} dim */
export function unpackSurface({ points, facets }, dim) {
  return { dim, points: unpackFloats(points), facets: unpackIntegers(facets) };
}

/** @param {PackedBody} packed */
export function unpackBody(packed) {
  const dim = packed.bounds[0].length;
  return {
    dim,
    bounds: packed.bounds,
    axisTitles: packed.axisTitles,
    points: unpackFloats(packed.points),
    cells: unpackIntegers(packed.cells),
    wall: unpackIntegers(packed.wall),
    electrodes: packed.electrodes.map((own) => ({ ...own, facets: unpackIntegers(own.facets) })),
    regions: packed.regions.map((region) => unpackSurface(region, dim)),
    palettes: Object.fromEntries(
      Object.entries(packed.palettes).map(([name, text]) => [name, unpackBytes(text)])),
  };
}

export class Section extends Canvas {
  /**
   * @param {Body} mesh @param {number} normal the axis along which a 3D body is seen
   * @param {Partial<import("./canvas.js").Layout>} layout
   */
  constructor(mesh, normal = 2, layout = {}) {
    const across = listAcross(normal), bounds = mesh.bounds.map((c) => across.map((k) => c[k]));
    const [low, high] = bounds;
    super((high[1] - low[1]) / (high[0] - low[0]), { ...LAYOUT, ...layout });
    this.mesh = mesh;
    this.across = across;
    this.bounds = bounds;
    this.plane = { normal, level: NaN };
    /** @type {Line[]} */
    this.wall = [];
    /** @type {Int32Array | undefined} the cell at each pixel, once it is needed */
    this.cells = undefined;
    /** @type {ArrayLike<number>} what is shown, row by row from the top */
    this.values = [NaN];
    this.axes = layout.axes === 0 ? makeShape("g") : this.drawAxes();
    this.cutAt(mesh.dim === 3 ? (mesh.bounds[0][normal] + mesh.bounds[1][normal]) / 2 : 0);
  }

  /** Convert a point in m to shares of the box, from its top left. @param {number[]} point */
  findShares([u, v]) {
    const [low, high] = this.bounds;
    return [(u - low[0]) / (high[0] - low[0]), (high[1] - v) / (high[1] - low[1])];
  }

  /** Convert a point in m to the drawing's units. @param {number[]} point */
  place(point) {
    const { x, y, w, h } = this.box, [u, v] = this.findShares(point);
    return [x + u * w, y + v * h];
  }

  /** Find the point in m under a pointer. @param {MouseEvent} event */
  findPoint({ clientX, clientY }) {
    const { left, top, width, height } = this.canvas.getBoundingClientRect();
    const [low, high] = this.bounds;
    return [low[0] + (high[0] - low[0]) * (clientX - left) / width,
      high[1] - (high[1] - low[1]) * (clientY - top) / height];
  }

  /** Find the pixel at a point in m, or −1. @param {number[]} point @param {number} side */
  findPixel(point, side = SIDE) {
    const [column, row] = this.findShares(point).map((share) => Math.floor(side * share));
    return Math.min(column, row) >= 0 && Math.max(column, row) < side ? row * side + column : -1;
  }

  /** Read the value that is shown at a point in m; NaN outside. @param {number[]} point */
  readValue(point) {
    return this.values[this.findPixel(point, Math.sqrt(this.values.length))] ?? NaN;
  }

  /** Move a point in m to the centre of its pixel. @param {number[]} point */
  snap(point) {
    const [low, high] = this.bounds;
    return point.map((x, k) => {
      const size = (high[k] - low[k]) / SIDE, pixel = Math.floor((x - low[k]) / size);
      return low[k] + size * (Math.max(0, Math.min(SIDE - 1, pixel)) + 0.5);
    });
  }

  /** Give the cell at each pixel of the plane, or −1. */
  listCells() {
    return this.cells ??= findCells(this.mesh, this.mesh.cells, this.plane, this.bounds, SIDE);
  }

  /** Write lines in m as an SVG path. @param {Line[]} lines */
  formatPath(lines) {
    return lines.map((line) =>
      `M${line.map((point) => this.place(point).map((x) => x.toFixed(2))).join("L")}`).join("");
  }

  /** Move the plane, and draw the body there. Values must be shown anew. @param {number} level */
  cutAt(level) {
    const { mesh, plane } = this, [low, high] = mesh.bounds.map((corner) => corner[plane.normal]);
    // On a flat face itself, rounding would decide what lies within the body.
    const inset = 1e-4 * (high - low);
    const wanted = mesh.dim === 3 ? Math.max(low + inset, Math.min(high - inset, level)) : 0;
    if (wanted === plane.level) return;
    plane.level = wanted;
    this.cells = undefined;
    this.wall = traceSurface(mesh, mesh.wall, plane);
    // One polygon holds several loops, if it returns to the first of them after each.
    this.cutTo(this.wall.flatMap((loop) => [...loop, this.wall[0][0]])
      .map((point) => this.findShares(point)));
    const regions = mesh.regions.flatMap((region) => traceSurface(region, region.facets, plane));
    const { x, y, w, h } = this.box, frame = { x: x - 1, y: y - 1, width: w + 2, height: h + 2 };
    // An inner drawing cuts off what lies outside it, as a half-space does.
    const lines = makeShape("svg", { ...frame, viewBox: Object.values(frame).join(" ") },
      makeShape("path", { d: this.formatPath(this.wall), fill: "none", stroke: "#8794a3" }),
      makeShape("path",
        { d: this.formatPath(regions), fill: "none", stroke: MUTED, "stroke-dasharray": "1.5 3" }));
    this.body.replaceChildren(this.axes, lines, this.drawElectrodes());
  }

  drawAxes() {
    const { x, y, w, h } = this.box, [low, high] = this.bounds, left = x - AXES;
    const bottom = y + h + AXES, axes = makeShape("g", { "font-size": 11 });
    let d = `M${left} ${y}v${h}M${x} ${bottom}h${w}`;
    for (const tick of chooseAxisTicks(low[0], high[0], w / 70)) {
      const [at] = this.place([tick, 0]);
      d += `M${at} ${bottom}v3`;
      axes.append(makeLabel(formatNumber(tick), at, bottom + 11));
    }
    /** @param {string} text @param {number} u @param {number} v */
    const turn = (text, u, v) => makeLabel(text, u, v, { transform: `rotate(-90 ${u} ${v})` });
    for (const tick of chooseAxisTicks(low[1], high[1], h / 70)) {
      const [, at] = this.place([0, tick]);
      d += `M${left} ${at}h-3`;
      axes.append(turn(formatNumber(tick), left - 11, at));
    }
    const [first, second] = this.across.map((axis) => this.mesh.axisTitles[axis]);
    axes.append(makeShape("path", { d, fill: "none", stroke: "#c5cdd6" }),
      makeLabel(first, x + w / 2, bottom + 25), turn(second, left - 26, y + h / 2));
    return axes;
  }

  /** Draw thick the electrodes that the plane cuts, and as dots the others. Number all that fit. */
  drawElectrodes() {
    const { mesh, plane } = this, group = makeShape("g", { "font-size": 10.5 });
    const wall = this.wall.map((loop) => loop.map((point) => this.place(point)));
    const all = mesh.electrodes.map(({ facets, centre }, index) => ({
      index,
      lines: traceSurface(mesh, facets, plane),
      at: this.place(this.across.map((axis) => centre[axis])),
      away: Math.abs(centre[plane.normal] - plane.level) || 0,
    }));
    /** @type {number[][]} */
    const taken = [];
    all.sort((a, b) => Number(!a.lines.length) - Number(!b.lines.length) || a.away - b.away);
    for (const { index, lines, at: [cx, cy] } of all) {
      const shape = lines.length
        ? makeShape("path", { d: this.formatPath(lines), fill: "none", stroke: INK,
          "stroke-width": 4, "stroke-linejoin": "round" })
        : makeShape("circle", { cx, cy, r: 1.8, opacity: 0.45 });
      shape.setAttribute("data-electrode", `${index + 1}`);
      group.append(shape);
      const [u, v] = this.placeNumber(cx, cy, wall);
      const isCramped = taken.some(([p, q]) => Math.abs(p - u) < 16 && Math.abs(q - v) < 12);
      if (isCramped || (!lines.length && plane.normal !== 2)) continue;
      taken.push([u, v]);
      group.append(makeLabel(`${index + 1}`, u, v, { fill: lines.length ? INK : MUTED,
        stroke: "#fff", "stroke-width": 2, "stroke-opacity": 0.7, "paint-order": "stroke" }));
    }
    return group;
  }

  /**
   * Place a number beside an electrode: outside the wall if it can, and else away from the middle.
   * @param {number} x @param {number} y @param {Line[]} wall all in the drawing's units
   */
  placeNumber(x, y, wall) {
    const { box } = this, [u, v] = [x - box.x - box.w / 2, y - box.y - box.h / 2];
    const way = Math.atan2(v / box.h ** 2, u / box.w ** 2);
    const places = [0, 1, -1, 2, -2, 3, -3, 4].map((eighths) => way + eighths * Math.PI / 4)
      .map((angle) => [x + BESIDE * Math.cos(angle), y + BESIDE * Math.sin(angle)]);
    return places.find((place) => measureDepth(wall, place).depth < -0.7 * BESIDE) ?? places[0];
  }

  /** Colour these electrodes, from 1, as failing, and no others. @param {number[]} numbers */
  markElectrodes(numbers) {
    for (const shape of this.body.querySelectorAll("[data-electrode]")) {
      const isMarked = numbers.includes(Number(shape.getAttribute("data-electrode")));
      if (shape.tagName !== "path") shape.setAttribute("fill", isMarked ? "#e8590c" : MUTED);
      else shape.setAttribute("stroke", isMarked ? "#e8590c" : INK);
      shape.setAttribute("stroke-width", isMarked ? "9" : "4");
    }
  }

  /** Ring a point in m, or none. @param {number[] | null} point */
  markPoint(point) {
    const [cx, cy] = point ? this.place(point) : [];
    const d = `M${cx - 5} ${cy}a5 5 0 0 0 10 0a5 5 0 0 0 -10 0h-6m16 0h6m-11 -5v-6m0 16v6`;
    this.mark.replaceChildren(...point ? [
      makeShape("path", { d, stroke: "#fff", "stroke-width": 3.5 }),
      makeShape("path", { d, stroke: INK, "stroke-width": 1.4 })] : []);
  }

  /**
   * Show pixels over the bounding box as Python gives them, with NaN outside the body.
   * Of a 3D body's layers, the one that holds the plane is shown.
   * @param {ArrayLike<number>} pixels @param {Scale} scale
   */
  showPixels(pixels, scale) {
    this.showGrid(this.mesh.dim === 3 ? this.pickLayer(pixels) : pixels, scale);
  }

  /** @param {ArrayLike<number>} voxels by layer from the bottom, row from the top, and column */
  pickLayer(voxels) {
    const side = Math.round(Math.cbrt(voxels.length)), { normal, level } = this.plane;
    const [low, high] = this.mesh.bounds.map((corner) => corner[normal]);
    const k = Math.floor(side * (level - low) / (high - low)), last = side - 1;
    return Float32Array.from({ length: side * side }, (_, p) => {
      const row = Math.floor(p / side), column = p % side;
      const [z, y, x] = [[last - row, last - column, k], [last - row, last - k, column],
        [k, row, column]][normal];
      return voxels[(z * side + y) * side + x];
    });
  }

  /** Show a value for each cell. @param {ArrayLike<number>} values @param {Scale} scale */
  showCells(values, scale) {
    const cells = this.listCells(), grid = new Float32Array(cells.length);
    for (let p = 0; p < grid.length; p++) grid[p] = cells[p] < 0 ? NaN : values[cells[p]];
    this.showGrid(grid, scale);
  }

  /** @param {ArrayLike<number>} values in the plane @param {Scale} scale */
  showGrid(values, scale) {
    const inside = new Uint8Array(values.length);
    for (let p = 0; p < inside.length; p++) inside[p] = Number(!Number.isNaN(values[p]));
    this.values = values;
    this.paint(values, inside, scale);
  }
}
