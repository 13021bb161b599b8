// The simulated examples, each with a sketch.
import { makeShape } from "../../../result/report/drawing/svg.js";
import { make, makeBox } from "../shell/elements.js";
import { requestJson } from "../shell/requests.js";
import { goTo } from "../shell/screens.js";
import { refreshStore } from "../shell/store.js";

const INK = "#44566a", BLUE = "#3d8ec4", RED = "#e0795a", PALE = "#b9d7ea";
const WALL = { fill: "#fff", stroke: "#b4c0cd", "stroke-width": 1.2 };

/** @param {number} cx @param {number} cy @param {number} r @param {string} fill */
const dot = (cx, cy, r, fill) => makeShape("circle", { cx, cy, r, fill });

/** @param {string} d @param {Record<string, string | number>} style */
const line = (d, style) => makeShape("path", { d, fill: "none", ...style });

/** Draw a wall with 16 electrodes. @param {number} rx @param {number} ry */
const ring = (rx, ry) => [makeShape("ellipse", { rx, ry, ...WALL }), makeShape("ellipse", {
  rx, ry, fill: "none", stroke: INK, "stroke-width": 3, pathLength: 48, "stroke-dasharray": "1 2",
})];

/** @type {Record<string, () => Element[]>} */
const SKETCHES = {
  tank: () => [...ring(36, 36), dot(-14, -11, 8, BLUE), dot(14, 11, 6, RED)],
  recording: () => [...ring(36, 36), dot(17, 7, 7, "#e1edf6"), dot(16, -9, 7, PALE),
    dot(3, -18, 7, BLUE)],
  "3d": () => [line("M-32-26v50a32 10 0 0 0 64 0v-50", WALL),
    makeShape("ellipse", { cy: -26, rx: 32, ry: 10, ...WALL }), dot(9, 3, 10, BLUE),
    line("M-32-10a32 10 0 0 0 64 0M-32 10a32 10 0 0 0 64 0", { stroke: INK, "stroke-width": 4,
      "stroke-linecap": "round", "stroke-dasharray": "0 17.5" })],
  chest: () => [...ring(48, 34),
    line("M-10-20c-16-4-27 10-26 24s20 22 26 14c4-8-6-12-4-22 1-6 8-13 4-16", { fill: BLUE }),
    line("M14-18c14-2 22 10 22 22s-20 22-26 14c-3-8 8-10 8-19 0-7-8-14-4-17", { fill: PALE })],
  peep: () => [line("M-52-34v66h104", { stroke: WALL.stroke }),
    line("M-46-28c20 34 40 54 92 56", { stroke: BLUE, "stroke-width": 3 }),
    line("M-46 28c44 0 70-10 92-44", { stroke: RED, "stroke-width": 3 }), dot(3, 20.5, 4.5, INK)],
};

/** Make a button for each example, which simulates it and goes to it. */
export async function makeExamples() {
  /** @type {{key: string, name: string, about: string}[]} */
  const examples = await requestJson("api/examples");
  return makeBox("examples", ...examples.map(({ key, name, about }) => make("button", {
    className: "tile", id: `example-${key}`,
    async onclick() {
      const { id } = await requestJson("api/examples", { body: { key } });
      await refreshStore();
      goTo("data", id);
    },
  }, makeShape("svg", { viewBox: "-80 -48 160 96", "aria-hidden": "true" }, ...SKETCHES[key]()),
  make("span", {}, make("b", {}, name), make("small", {}, about)))));
}
