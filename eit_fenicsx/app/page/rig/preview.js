// The drawing of a rig, which follows its text.
import { formatSignificant } from "../../../result/report/drawing/numbers.js";
import { Section, unpackBody } from "../../../result/report/drawing/section.js";
import { fill, make, makeBox, makeCard, makeNotice, makeSegments } from "../shell/elements.js";
import { formatCount, joinParts } from "../shell/items.js";
import { describeFailure } from "../shell/messages.js";
import { requestJson } from "../shell/requests.js";
import { makeSolidView } from "./solid.js";

const PAUSE = 150; // ms without a key, after which the drawing follows

export class Preview {
  /** @param {AbortSignal} signal */
  constructor(signal) {
    /** @type {Record<string, any> | undefined} */
    this.facts = undefined;
    this.view = "solid";
    this.angles = { turn: 25, tilt: 24 };
    this.timer = 0;
    this.asking = new AbortController();
    this.picture = makeBox("rig-picture", makeBox("waiting", makeBox("spinner"), "Drawing…"));
    this.caption = make("p", { className: "hint", id: "rig-facts", role: "status" });
    this.fault = makeNotice("bad");
    this.fault.id = "rig-fault";
    this.element = makeCard("", this.fault, this.picture, this.caption);
    this.element.id = "preview";
    signal.addEventListener("abort", () => this.stop());
  }

  stop() {
    clearTimeout(this.timer);
    this.asking.abort();
    this.asking = new AbortController();
  }

  /** Ask for a drawing, unless another follows soon. @param {string} path @param {any} [body] */
  follow(path, body) {
    this.stop();
    this.element.setAttribute("aria-busy", "true");
    const { signal } = this.asking;
    this.timer = setTimeout(async () => {
      try {
        this.show(await requestJson(path, { body, signal }));
        fill(this.fault);
      } catch (error) {
        if (signal.aborted) return;
        fill(this.fault, describeFailure(error));
        if (!this.facts) fill(this.picture);
      }
      this.element.setAttribute("aria-busy", "false");
    }, this.facts ? PAUSE : 0);
  }

  /** @param {{facts: Record<string, any>, body: any}} drawing */
  show({ facts, body: packed }) {
    const body = unpackBody(packed), host = makeBox("");
    /** @param {string} view */
    const draw = (view) => {
      if (body.dim === 3) this.view = view;
      if (body.dim === 3 && view === "solid") return fill(host, makeSolidView(body, this.angles));
      const normal = body.dim === 3 ? Number(view) : 2;
      const section = new Section(body, normal, { bar: 0 });
      if (body.dim === 3 && normal === 2) section.cutAt(body.electrodes[0].centre[2]);
      section.svg.setAttribute("aria-label", `The body, with ${facts.electrodes} electrodes`);
      return fill(host, section.element);
    };
    draw(this.view);
    fill(this.picture, body.dim === 3 && makeSegments("View",
      [["solid", "In 3D"], ["2", "From above"], ["1", "From the front"]], this.view, draw), host);
    const size = facts.size.map((/** @type {number} */ x) => formatSignificant(1e3 * x));
    this.caption.textContent = joinParts(`${size.join(" × ")} mm`,
      formatCount(facts.electrodes, "electrode"), formatCount(facts.drives, "drive"),
      `${formatCount(facts.values, "value")} a frame`);
    this.facts = facts;
  }
}
