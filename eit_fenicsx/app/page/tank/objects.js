// The objects in the simulated tank, which the user drags, resizes and removes.
import { formatSignificant } from "../../../result/report/drawing/numbers.js";
import { measureDepth } from "../../../result/report/drawing/slicing.js";
import { INK, makeLabel, makeShape } from "../../../result/report/drawing/svg.js";
import { ABOVE, BELOW } from "../views/parts.js";
import { ARROWS } from "../views/viewer.js";

/**
 * @typedef {import("../../../result/report/drawing/section.js").Section} Section
 * @typedef {{r: number, x: number, y: number, z?: number, sigma: number}} Item in m and S/m
 *
 * @typedef {object} Scene
 * @property {Item[]} objects
 * @property {number} chosen which of them the fields show
 * @property {number} background in S/m
 * @property {number} noise relative to the voltages' root mean square
 * @property {number} seed
 */

// In shares of the body's size: the least radius, the gap to the wall, and an arrow key's step.
const SMALLEST = 0.01, GAP = 0.004, STEP = 0.01;
const GROWTH = 1.1, MIN_REACH = 22;
/** @type {Record<string, number>} */
const RESIZING = { "+": GROWTH, "=": GROWTH, "-": 1 / GROWTH };

export class Objects {
  /** @param {Section} section @param {Scene} scene @param {() => void} onChange */
  constructor(section, scene, onChange) {
    const [low, high] = section.bounds;
    this.section = section;
    this.scene = scene;
    this.onChange = onChange;
    this.size = Math.min(high[0] - low[0], high[1] - low[1]);
    this.zoom = section.box.w / (high[0] - low[0]);
    this.group = makeShape("g");
    section.svg.setAttribute("role", "group");
    section.svg.setAttribute("aria-label", "The tank, with its objects");
    section.svg.append(this.group);
  }

  /** Round a length to what a user would type. @param {number} length */
  round(length) {
    return +length.toFixed(Math.max(0, 3 - Math.floor(Math.log10(this.size / 2.5))));
  }

  /** Measure how far a point lies from the wall and from the box. @param {number[]} point */
  measureRoom(point) {
    const { wall, bounds: [[left, bottom], [right, top]] } = this.section;
    const box = [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]];
    const [own, boxed] = [wall, [box]].map((lines) => measureDepth(lines, point));
    return own.depth < boxed.depth ? own : boxed;
  }

  /** Move an object to a point, or as near as the wall lets it. @param {Item} item */
  move(item, /** @type {number[]} */ wanted) {
    const needed = item.r + GAP * this.size;
    let point = wanted;
    // In a corner, each wall pushes it back in turn.
    for (let turn = 0; turn < 12; turn++) {
      const { depth, nearest } = this.measureRoom(point);
      if (depth > needed - 0.2 * GAP * this.size) {
        [item.x, item.y] = point.map((x) => this.round(x));
        return;
      }
      point = point.map((x, k) => nearest[k] + (x - nearest[k]) * needed / depth);
    }
  }

  /** Move a sphere to a height, between the floor and the lid. @param {Item} item */
  raise(item, /** @type {number} */ z) {
    const [low, high] = this.section.mesh.bounds, needed = item.r + GAP * this.size;
    item.z = this.round(Math.max(low[2] + needed, Math.min(high[2] - needed, z)));
  }

  /** Give an object a radius, or the largest that fits. @param {Item} item @param {number} r */
  resize(item, r) {
    const [low, high] = this.section.mesh.bounds, { z } = item;
    const headroom = z === undefined ? Infinity : Math.min(z - low[2], high[2] - z);
    const room = Math.min(this.measureRoom([item.x, item.y]).depth, headroom) - GAP * this.size;
    item.r = this.round(Math.max(SMALLEST * this.size, Math.min(r, room)));
  }

  /** Add an object where there is most room. They are resistive and conductive in turn. */
  add() {
    const { scene, section } = this, [low, high] = section.bounds, { objects } = scene;
    const places = Array.from({ length: 400 }, (_, k) => [k % 20, Math.floor(k / 20)]
      .map((step, axis) => high[axis] - (high[axis] - low[axis]) * (step + 0.5) / 20));
    const rooms = places.map(([x, y]) => Math.min(0.26 * this.size, this.measureRoom([x, y]).depth,
      ...objects.map((other) => Math.hypot(x - other.x, y - other.y) - other.r)));
    const [x, y] = places[rooms.indexOf(Math.max(...rooms))].map((place) => this.round(place));
    const sigma = +(scene.background * (objects.length % 2 ? 5 : 0.2)).toPrecision(3);
    const height = section.mesh.dim === 3 ? { z: this.round(section.plane.level) } : {};
    const item = { r: 0, x, y, ...height, sigma };
    this.resize(item, 0.1 * this.size);
    scene.chosen = objects.push(item) - 1;
    this.onChange();
  }

  /** @param {number} k */
  remove(k) {
    this.scene.objects.splice(k, 1);
    this.scene.chosen = Math.min(k, this.scene.objects.length - 1);
    this.onChange();
    this.focus();
  }

  focus() {
    /** @type {SVGElement | undefined} */ (this.group.children[this.scene.chosen])?.focus();
  }

  /** Make the shapes of the k-th object, which follow a pointer and the keys. @param {number} k */
  makeHandle(k) {
    const grip = makeShape("g", { class: "grip" },
      makeShape("circle", { r: 16, fill: "transparent" }),
      makeShape("circle", { r: 5.5, fill: "#fff", stroke: INK, "stroke-width": 1.5 }));
    const attributes = { class: "object", tabindex: 0, role: "application", id: `object-${k + 1}` };
    const handle = makeShape("g", attributes, makeShape("circle", { fill: "transparent" }),
      makeShape("circle", { class: "disc", "fill-opacity": 0.8 }),
      makeLabel(`${k + 1}`, 0, 0, { "font-weight": 600 }), grip);
    handle.addEventListener("focus", () => this.choose(k));
    handle.addEventListener("keydown", (event) => this.press(k, event));
    handle.addEventListener("pointerdown", (event) => (
      this.startDrag(k, handle, event, grip.contains(/** @type {Node} */ (event.target)))));
    // Some browsers take no `touch-action` from a shape, and would scroll the page.
    handle.addEventListener("touchstart", (event) => event.preventDefault(), { passive: false });
    return handle;
  }

  /** @param {number} k */
  choose(k) {
    if (this.scene.chosen === k) return;
    this.scene.chosen = k;
    this.onChange();
  }

  /**
   * @param {number} k @param {SVGElement} handle @param {PointerEvent} start
   * @param {boolean} isResizing
   */
  startDrag(k, handle, start, isResizing) {
    if (start.button) return;
    const item = this.scene.objects[k], { x, y, r } = item, [u, v] = this.section.findPoint(start);
    const drag = new AbortController(), { signal } = drag;
    handle.setPointerCapture(start.pointerId);
    handle.addEventListener("pointermove", (event) => {
      if (event.pointerId !== start.pointerId) return;
      const [p, q] = this.section.findPoint(event);
      if (isResizing) this.resize(item, r + Math.hypot(p - x, q - y) - Math.hypot(u - x, v - y));
      else this.move(item, [x + p - u, y + q - v]);
      this.onChange();
    }, { signal });
    handle.addEventListener("lostpointercapture", () => drag.abort(), { signal });
    this.choose(k);
    handle.focus({ preventScroll: true });
  }

  /** @param {number} k @param {KeyboardEvent} event */
  press(k, event) {
    const item = this.scene.objects[k], { key } = event;
    const isRemoving = key === "Delete" || key === "Backspace";
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (!(key in ARROWS || key in RESIZING || isRemoving)) return;
    event.preventDefault();
    if (isRemoving) return this.remove(k);
    const step = STEP * this.size * (event.shiftKey ? 5 : 1);
    if (key in RESIZING) this.resize(item, item.r * RESIZING[key]);
    else this.move(item, [item.x + step * ARROWS[key][0], item.y + step * ARROWS[key][1]]);
    this.onChange();
  }

  /** Draw the objects. Their elements last, so that a drag and the focus do. */
  draw() {
    const { group, section, scene: { objects, chosen, background } } = this;
    while (group.children.length > objects.length) group.lastChild?.remove();
    while (group.children.length < objects.length) {
      group.append(this.makeHandle(group.children.length));
    }
    objects.forEach(({ r, x, y, z = section.plane.level, sigma }, k) => {
      const handle = group.children[k], [reach, disc, , grip] = handle.children;
      const radius = r * this.zoom, away = Math.max(radius, MIN_REACH) * Math.SQRT1_2;
      const sizes = [r, x, y, sigma].map((value) => formatSignificant(value));
      handle.setAttribute("transform", `translate(${section.place([x, y])})`);
      handle.setAttribute("class", k === chosen ? "object chosen" : "object");
      handle.setAttribute("opacity", Math.abs(z - section.plane.level) < r ? "1" : "0.4");
      handle.setAttribute("aria-label", `Object ${k + 1}: radius ${sizes[0]} m, at ${sizes[1]}, `
        + `${sizes[2]} m, ${sizes[3]} S/m. Arrows move it, plus and minus resize, Delete removes.`);
      reach.setAttribute("r", `${MIN_REACH}`);
      disc.setAttribute("r", `${radius}`);
      disc.setAttribute("fill", sigma > background ? ABOVE : BELOW);
      grip.setAttribute("transform", `translate(${away},${away})`);
    });
  }
}
