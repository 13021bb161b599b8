// Exploring an image, its segments, or a recording.
import { unpackFloats } from "../../../result/report/drawing/arrays.js";
import { COLOURS } from "../../../result/report/drawing/chart-figure.js";
import { findExtremes, findNearest, formatSignificant }
  from "../../../result/report/drawing/numbers.js";
import { SIDE, unpackBody } from "../../../result/report/drawing/section.js";
import { INK } from "../../../result/report/drawing/svg.js";
import { fill, make, makeBox, makeCard, makeSelect, makeTiles } from "../shell/elements.js";
import { requestJson } from "../shell/requests.js";
import { recall, remember } from "../shell/store.js";
import { runLatest } from "./latest.js";
import { formatValue, listNumbers, loadView, makeChart, makeCheck, makePaperButtons, waitFor }
  from "./parts.js";
import { Player } from "./player.js";
import { Viewer } from "./viewer.js";

/**
 * @typedef {import("../../../result/report/drawing/section.js").Section} Section
 * @typedef {import("../../../result/report/drawing/colours.js").Scale} Scale
 * @typedef {Omit<Scale, "palette"> & {name: string, palette: string, isOnPixels: boolean}} Layer
 *
 * @typedef {object} Image As views/image.py describes it.
 * @property {import("../../../result/report/drawing/section.js").PackedBody} body
 * @property {Layer[]} layers
 * @property {import("./player.js").Frames} frames
 * @property {number} frame the strongest
 * @property {number[]} point where that is strongest
 * @property {number | null} background
 * @property {number} residual
 * @property {boolean} isDifference
 * @property {number[]} shares of the body that are resistive and conductive, if it is segmented
 */

class ImageExplorer {
  /** @param {string} id @param {Image} image @param {AbortSignal} signal */
  constructor(id, image, signal) {
    const { layers, frames } = image, body = unpackBody(image.body);
    this.id = id;
    this.image = image;
    this.signal = signal;
    this.key = `view-${id}-${frames.count}-${image.residual}`;
    this.choice = recall(this.key, { layer: layers[0].name, frame: image.frame,
      point: image.point, contrast: 0, isFaded: false, isOneFrame: true });
    /** What has arrived, which may lag behind the choice. */
    this.shown = { layer: layers[0], frame: 0, values: new Float32Array(),
      errors: /** @type {Float32Array | undefined} */ (undefined) };
    this.viewer = new Viewer(body, this.choice.point, {
      draw: (section) => this.paint(section),
      describe: (section, point) => this.describe(section, point),
      getTitle: () => this.getTitle(),
      onMove: () => this.choose({ point: this.viewer.point }),
    });
    this.scale = this.makeScale();
    this.player = frames.count > 1
      ? new Player(frames, this.choice.frame, (frame) => this.choose({ frame }), signal) : null;
    this.contrast = make("input", { type: "range", id: "contrast", className: "grow", min: "0",
      max: "2", step: "0.05", value: `${this.choice.contrast}`,
      oninput: () => this.choose({ contrast: this.contrast.valueAsNumber }) });
    this.reading = makeBox("reading");
    this.chart = makeChart(this.player ? "course" : "profile");
    this.places = frames.places ?? listNumbers(frames.count);
    this.coursePath = "";
    this.loadFrame = runLatest(() => this.fetchFrame());
    this.loadCourse = runLatest(() => this.fetchCourse());
    this.chart.chart.svg.addEventListener("click", (event) => (
      this.player?.seek(findNearest(this.places, this.chart.chart.findX(event)))));
  }

  /** @param {Partial<ImageExplorer["choice"]>} change */
  choose(change) {
    remember(this.key, Object.assign(this.choice, change));
    if (change.point) this.showPoint();
    if ("layer" in change || "frame" in change) this.loadFrame();
    if (!("contrast" in change)) return;
    this.scale = this.makeScale();
    this.viewer.draw();
  }

  /** Make the shown layer's scale. Each unit of contrast narrows that of a change tenfold. */
  makeScale() {
    const { layer } = this.shown, palette = this.viewer.body.palettes[layer.palette];
    const scale = { ...layer, palette, isOpen: !layer.isOnPixels };
    const high = layer.high / 10 ** this.choice.contrast;
    return layer.palette === "change" ? { ...scale, low: Math.max(layer.low, -high), high } : scale;
  }

  getTitle() {
    const { layer, frame } = this.shown;
    return layer.quantity + (this.player ? `, frame ${frame + 1}` : "");
  }

  async fetchFrame() {
    const { layer: name, frame } = this.choice, { signal } = this;
    const path = `api/views/${this.id}/image/${name}/frames/${frame}`;
    const sent = await requestJson(path, { signal });
    const layer = /** @type {Layer} */ (this.image.layers.find((own) => own.name === name));
    const errors = sent.errors ? unpackFloats(sent.errors) : undefined;
    const isOther = layer !== this.shown.layer;
    this.shown = { layer, frame, values: unpackFloats(sent.values), errors };
    if (isOther) this.scale = this.makeScale();
    this.contrast.disabled = layer.palette !== "change";
    this.viewer.draw();
    this.showPoint();
  }

  /** @param {Section} section */
  paint(section) {
    const { scale, shown: { layer, values } } = this;
    if (layer.isOnPixels) section.showPixels(values, scale);
    else section.showCells(values, scale);
    section.notice.textContent = values.every(Number.isNaN) ? "This frame is missing" : "";
  }

  /** Give the standard error at a pixel, or NaN. @param {Section} section @param {number} pixel */
  readError(section, pixel) {
    return this.shown.errors?.[section.listCells()[pixel]] ?? NaN;
  }

  /** Say what is shown at a point, if anything. @param {Section} section @param {number[]} point */
  describe(section, point, unit = ` ${this.shown.layer.unit}`) {
    const value = section.readValue(point), { classes } = this.shown.layer;
    if (Number.isNaN(value)) return "";
    if (classes) return classes[value];
    return formatValue(value, this.readError(section, section.findPixel(point))) + unit;
  }

  showPoint() {
    const { viewer, shown: { layer, errors, frame } } = this, [section] = viewer.sections;
    const value = this.describe(section, viewer.project(section), "");
    fill(this.reading, make("span", { id: "point" }, `At ${viewer.formatPoint()}`),
      make("p", {}, make("b", { id: "value" }, value || "No value"), value && ` ${layer.unit}`),
      make("small", {}, errors ? "With one standard error. " : "",
        "Move the point by a click or the arrow keys."));
    if (!this.player) return this.showProfile();
    this.chart.mark([{ from: this.places[frame], to: this.places[frame], colour: INK }]);
    this.loadCourse();
  }

  /** Plot the row of pixels through the point, between its standard errors. */
  showProfile() {
    const { viewer, shown: { layer, errors } } = this, [section] = viewer.sections;
    const [[from], [to]] = section.bounds, pixel = section.findPixel(viewer.project(section));
    const row = Array.from({ length: SIDE }, (_, k) => pixel - pixel % SIDE + k);
    const x = row.map((_, k) => from + (to - from) * (k + 0.5) / SIDE);
    const curve = { colour: COLOURS[0], x, y: row.map((p) => section.values[p]),
      errors: errors && row.map((p) => this.readError(section, p)) };
    this.chart.show("Along x, through the point", {
      xTitle: "x (m)", from, to, height: errors ? 150 : 168, hasZero: layer.palette === "change",
      yTitle: layer.classes?.map((name, k) => `${k} ${name}`).join(", ") ?? layer.unit,
      yTicks: layer.classes?.map((_, k) => k),
      curves: [{ ...curve, name: errors ? "Value ± one standard error" : layer.quantity }],
    });
    this.chart.mark([{ from: viewer.point[0], to: viewer.point[0], colour: INK }]);
  }

  async fetchCourse() {
    const { viewer, places, signal, shown: { layer } } = this, [section] = viewer.sections;
    const cell = section.listCells()[section.findPixel(viewer.project(section))];
    const path = `api/views/${this.id}/image/${layer.name}/cells/${cell}`;
    if (path === this.coursePath) return;
    const { stride, values } = cell >= 0 ? await requestJson(path, { signal })
      : { stride: places.length, values: "" };
    const x = places.filter((_, k) => k % stride === 0), [from, to] = findExtremes(places);
    const y = values ? unpackFloats(values) : [NaN], { unit } = this.image.frames;
    const xTitle = { s: "time (s)", Hz: "frequency (Hz)" }[unit] ?? "frame";
    const thinned = values && stride > 1 ? `, one frame in ${stride}` : "";
    this.coursePath = path;
    this.chart.show(`At the point, over ${unit === "Hz" ? "frequency" : "time"}${thinned}`, {
      xTitle, yTitle: layer.unit, from, to, height: 170, hasZero: layer.palette === "change",
      curves: [{ name: layer.quantity, colour: COLOURS[0], x, y }],
    });
  }

  /** @param {string} ending */
  locateFigure(ending) {
    const { frame, isFaded, isOneFrame } = this.choice;
    const query = new URLSearchParams(this.viewer.listSlices().map((slice) => ["slice", slice]));
    if (isFaded) query.set("fade", "");
    if (isOneFrame) query.set("frame", `${frame}`);
    return `api/views/${this.id}/image.${ending}?${query}`;
  }

  makeFacts() {
    const { background, residual, isDifference, shares } = this.image;
    /** @type {[string, string, string][]} */
    const facts = shares.map((share, k) =>
      [["Resistive", "Conductive"][k], (100 * share).toFixed(1), "% of the body"]);
    if (background !== null) facts.push(["Background", formatSignificant(background, 4), "S/m"]);
    facts.push(["Residual", formatSignificant(100 * residual),
      `% of the ${isDifference ? "change" : "data"}`]);
    return makeTiles(facts);
  }

  /** Lay out the picture with its controls, and the figure for a paper. */
  makeCards() {
    const { choice, viewer, player } = this;
    const select = makeSelect(this.image.layers.map(({ name, quantity }) => [name, quantity]),
      choice.layer, (layer) => this.choose({ layer }));
    Object.assign(select, { id: "layer", ariaLabel: "Quantity to show" });
    const hasChange = this.image.layers.some(({ palette }) => palette === "change");
    const choices = makeBox("row layer-row", select,
      hasChange && make("label", { className: "check grow" }, "Contrast", this.contrast));
    const side = makeBox("beside", makeBox("stack tight", choices, this.reading), this.chart.host,
      this.makeFacts());
    const paper = makePaperButtons(`image-${this.id}`, (ending) => this.locateFigure(ending),
      player && makeCheck("one-frame", "Only this frame", choice.isOneFrame,
        (isOneFrame) => this.choose({ isOneFrame })),
      makeCheck("fade", "Fade what is uncertain", choice.isFaded,
        (isFaded) => this.choose({ isFaded })));
    const layout = makeBox(`exploration in-${viewer.body.dim}d`, viewer.element, side);
    return [makeCard("", player?.element, layout), makeCard("", paper)];
  }
}

/** @type {import("../shell/screens.js").Explorer} */
export async function exploreImage(visit, { id }) {
  const image = await loadView(visit, `api/views/${id}/image`);
  const explorer = new ImageExplorer(id, image, visit.signal);
  await waitFor(visit, explorer.loadFrame());
  visit.root.append(...explorer.makeCards());
}
