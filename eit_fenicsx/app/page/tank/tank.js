// A rig with objects in it, beside the image and the voltages that it would see.
import { unpackFloats } from "../../../result/report/drawing/arrays.js";
import { Caption } from "../../../result/report/drawing/caption.js";
import { COLOURS } from "../../../result/report/drawing/chart-figure.js";
import { saveBlob } from "../../../result/report/drawing/files.js";
import { findExtremes, formatSignificant } from "../../../result/report/drawing/numbers.js";
import { Section, unpackBody } from "../../../result/report/drawing/section.js";
import { INK, makeShape } from "../../../result/report/drawing/svg.js";
import { make, makeBox, makeButton, makeCard, makeNotice, makeSegments }
  from "../shell/elements.js";
import { describeFailure } from "../shell/messages.js";
import { request, requestJson } from "../shell/requests.js";
import { goTo } from "../shell/screens.js";
import { recall, refreshStore, remember } from "../shell/store.js";
import { runLatest } from "../views/latest.js";
import { listNumbers, makeChart, makeWaiting } from "../views/parts.js";
import { listPixels } from "../views/viewer.js";
import { makeControls } from "./controls.js";
import { Objects } from "./objects.js";

const LAYOUT = { width: 340, margin: 24, axes: 0, bar: 230 };
// The colours span at least this share of the liquid's conductivity, so that noise looks faint.
const LEAST_SPAN = 0.1;

export class Tank {
  /**
   * @param {string} setup its id @param {{body: any, background: number}} rig
   * @param {AbortSignal} signal
   */
  constructor(setup, rig, signal) {
    const body = unpackBody(rig.body);
    this.setup = setup;
    this.signal = signal;
    // By the body's size, so that the objects stay when a rig's electrodes are edited.
    this.key = `tank-${body.bounds}`;
    /** @type {import("./objects.js").Scene} */
    this.scene = recall(this.key,
      { objects: [], chosen: NaN, background: rig.background, noise: 0.001, seed: 0 });
    this.truth = new Section(body, 2, { ...LAYOUT, bar: 0 });
    this.image = new Section(body, 2, LAYOUT);
    this.objects = new Objects(this.truth, this.scene, () => this.change());
    this.controls = makeControls(this.objects);
    this.chart = makeChart("voltages");
    this.caption = new Caption(() => listPixels(this.image), () => this.image.copy());
    this.refusal = Object.assign(makeNotice("bad"), { id: "tank-refusal" });
    this.command = make("pre", { className: "command", id: "tank-command" });
    this.pictures = makeBox("tank-pictures");
    /** The scene that was last asked for, and what the rig saw of the last that it could. */
    this.asked = "";
    /** @type {Record<string, Float32Array> | undefined} */
    this.seen = undefined;
    this.observe = runLatest(() => this.fetchView());
    this.showView();
    if (Number.isNaN(this.scene.chosen)) this.objects.add();
    else this.change();
  }

  /** Show the scene at once, and ask what the rig would see of it. */
  change() {
    const { scene, truth, image } = this, { z } = scene.objects[scene.chosen] ?? {};
    remember(this.key, scene);
    if (z !== undefined && z !== truth.plane.level) {
      for (const section of [truth, image]) section.cutAt(z);
      this.showView();
    }
    this.objects.draw();
    this.controls.update();
    image.mark.replaceChildren(...scene.objects.map(({ r, x, y, z: own = image.plane.level }) => {
      const [cx, cy] = image.place([x, y]), cut = r ** 2 - (own - image.plane.level) ** 2;
      return makeShape("circle", { cx, cy, r: Math.sqrt(Math.max(cut, 0)) * this.objects.zoom,
        stroke: INK, "stroke-dasharray": "2 4" });
    }));
    this.observe();
  }

  async fetchView() {
    const { signal, pictures } = this, body = { ...this.scene, chosen: undefined };
    if (JSON.stringify(body) === this.asked) return;
    this.asked = JSON.stringify(body);
    pictures.ariaBusy = "true";
    try {
      const sent = await requestJson(`api/tank/${this.setup}/view`, { body, signal });
      this.seen = Object.fromEntries(
        ["pixels", "voltages", "change"].map((name) => [name, unpackFloats(sent[name])]));
      this.command.textContent = sent.commands.join("\n");
      this.refusal.textContent = "";
    } catch (error) {
      this.seen = undefined;
      this.command.textContent = "";
      this.refusal.textContent = describeFailure(error);
    }
    this.showView();
    pictures.ariaBusy = "false";
  }

  showView() {
    const { seen, image } = this, level = formatSignificant(image.plane.level);
    this.caption.setTitle(`What the rig sees${image.mesh.dim === 3 ? `, at z = ${level} m` : ""}`);
    image.canvas.hidden = !seen;
    image.notice.textContent = seen || !this.refusal.textContent ? "" : "No image";
    this.chart.host.classList.toggle("stale", !seen);
    const name = recall("tank-curve", "change");
    const y = (seen?.[name] ?? new Float32Array(1)).map((volts) => 1e3 * volts);
    this.chart.show(name === "change" ? "Change from the empty tank" : "Voltages", {
      xTitle: "value number", yTitle: "mV", from: 1, to: y.length, height: 90, hasZero: true,
      curves: [{ name, colour: COLOURS[0], x: listNumbers(y.length), y }],
    });
    if (!seen) return;
    const [least, most] = findExtremes(seen.pixels);
    const high = Math.max(-least, most, LEAST_SPAN * this.scene.background);
    const low = -Math.min(high, this.scene.background); // a fall ends at zero conductivity
    image.showPixels(seen.pixels, { palette: image.mesh.palettes.change, low, high,
      spacing: "halves", quantity: "Change of conductivity", unit: "S/m" });
    image.svg.setAttribute("aria-label",
      `The image, from ${formatSignificant(least)} to ${formatSignificant(most)} S/m`);
  }

  /** Save a scene's voltages as a file. @param {object} body @param {string} name */
  async download(body, name) {
    saveBlob(await (await request(`api/tank/${this.setup}/file`, { body })).blob(), name);
  }

  async keep() {
    const { id } = await requestJson(`api/tank/${this.setup}/data`, { body: this.scene });
    await refreshStore();
    if (!this.signal.aborted) goTo("data", id);
  }

  makeViewCard() {
    const { truth, image, chart, pictures } = this;
    truth.element.className = image.element.className = "picture still";
    image.element.append(makeWaiting(`Computing${image.mesh.dim === 3 ? " in 3D" : ""}…`));
    pictures.append(
      make("figure", { id: "truth" }, make("figcaption", {}, "The tank"), truth.element,
        this.controls.height,
        make("small", {}, "Drag an object to move it, and its dot to resize it.", make("br"),
          "By keyboard: the arrows, + and −, and Delete.")),
      make("figure", { id: "seen" }, this.caption.element, image.element));
    const curves = makeSegments("Voltages to show", [["change", "Change"], ["voltages", "Total"]],
      recall("tank-curve", "change"), (name) => {
        remember("tank-curve", name);
        this.showView();
      });
    chart.caption.text.after(curves);
    return makeCard("", pictures, this.refusal, chart.host);
  }

  makeDataCard() {
    const { scene } = this;
    return makeCard("The simulated data",
      makeButton("Keep as a data set", () => this.keep(), { kind: "primary", id: "keep" }),
      makeBox("pairs",
        makeButton("Data", () => this.download(scene, "simulated.csv"),
          { icon: "download", id: "save-data" }),
        makeButton("Reference", () => this.download({ ...scene, objects: [], noise: 0 },
          "empty.csv"), { icon: "download", id: "save-empty" })));
  }

  /** Lay out the screen. @param {HTMLElement} chooser of the rig */
  layOut(chooser) {
    const side = makeBox("stack tank-side", makeCard("", chooser, ...this.controls.elements),
      this.makeDataCard());
    return [makeBox("split", this.makeViewCard(), side),
      makeCard("Reproduce it", this.command, make("small", {},
        "In the work folder, these write the data and their reference, the empty tank. The image "
        + "is one linear step, as for live data, by the very model that made the voltages. A real "
        + "rig sees less."))];
  }
}
