// Charts of a file's values: one frame, and the level of all of them.
import { COLOURS, ChartFigure } from "../../../result/report/drawing/chart-figure.js";
import { make, makeBox, makeNotice } from "../shell/elements.js";
import { describeFailure } from "../shell/messages.js";
import { requestJson } from "../shell/requests.js";

/**
 * @param {(number | null)[]} values @param {number} step
 * @param {string} xTitle @param {string} yTitle @param {number} height
 */
function plotValues(values, step, xTitle, yTitle, height) {
  const x = values.map((_, k) => 1 + k * step), y = values.map((value) => value ?? NaN);
  const curves = [{ name: yTitle, colour: COLOURS[0], x, y }];
  return { xTitle, yTitle, from: 1, to: x[x.length - 1], height, curves };
}

/**
 * Fill `root` with the charts.
 * @param {HTMLElement} root @param {import("../shell/store.js").Data} item
 * @param {AbortSignal} signal
 */
export async function showSignals(root, { id, facts = {} }, signal) {
  const unit = facts.range_in_V ? "V" : "stored units", hasMany = facts.frames > 1;
  const hosts = [make("figure", { id: "frame" }), make("figure", { id: "levels" })];
  const [frame, levels] = hosts.map((host) => new ChartFigure(host));
  const slider = make("input", { type: "range", className: "grow", id: "frame-number", min: "1",
    max: `${facts.frames}`, value: "1", "aria-label": "Frame", oninput: () => followSlider() });
  let isWaiting = false, shown = 0;

  async function followSlider() {
    if (isWaiting) return;
    isWaiting = true;
    try {
      while (shown !== slider.valueAsNumber) {
        const wanted = slider.valueAsNumber;
        const { values } = await requestJson(`api/data/${id}/frames/${wanted}`, { signal });
        frame.show(hasMany ? `The values of frame ${wanted}` : "The values",
          plotValues(values, 1, "Number of the value", `Value (${unit})`, hasMany ? 110 : 200));
        if (hasMany) levels.mark([{ from: wanted, to: wanted, colour: COLOURS[1] }]);
        shown = wanted;
      }
    } finally {
      isWaiting = false;
    }
  }

  root.replaceChildren(makeBox("waiting", makeBox("spinner"), "Reading the values…"));
  try {
    if (hasMany) {
      const all = await requestJson(`api/data/${id}/levels`, { signal });
      levels.show("Over the recording",
        plotValues(all.levels, all.step, "Frame", `Mean size of the values (${unit})`, 110));
      levels.chart.svg.addEventListener("click", (event) => {
        slider.valueAsNumber = Math.round(levels.chart.findX(event));
        followSlider();
      });
    }
    await followSlider();
    root.replaceChildren(...(hasMany ? [hosts[1], makeBox("row", slider)] : []), hosts[0]);
  } catch (error) {
    root.replaceChildren(makeNotice("fair", describeFailure(error)));
  }
}
