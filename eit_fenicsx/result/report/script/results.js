// The pictures, charts and tables that the command computed.
import { unpackBytes, unpackFloats } from "../drawing/arrays.js";
import { Caption } from "../drawing/caption.js";
import { ChartFigure } from "../drawing/chart-figure.js";
import { ChestFigure } from "./chest-figure.js";
import { content } from "./content.js";

/**
 * Pair the figures of one kind with what they show.
 * @template Item @param {string} kind @param {Item[]} items @returns {[HTMLElement, Item][]}
 */
function listFigures(kind, items) {
  /** @type {NodeListOf<HTMLElement>} */
  const hosts = document.querySelectorAll(`[data-${kind}]`);
  return Array.from(hosts, (host) => [host, items[Number(host.dataset[kind])]]);
}

/** @param {ArrayLike<number | null>} values */
const restoreGaps = (values) => Array.from(values, (value) => value ?? NaN);

export function showResults() {
  for (const [host, picture] of listFigures("picture", content.pictures)) {
    const scale = { ...picture, palette: unpackBytes(content.palettes[picture.palette]) };
    const values = picture.values === null ? null : unpackFloats(picture.values);
    new ChestFigure(host).show(picture.title, values, scale, picture.absence);
  }
  for (const [host, plot] of listFigures("plot", content.plots)) {
    const curves = plot.curves.map((curve) => ({ ...curve, y: restoreGaps(curve.y) }));
    new ChartFigure(host).show(plot.title, { ...plot, curves });
  }
  for (const [host, { title, rows }] of listFigures("table", content.tables)) {
    const caption = new Caption(() => rows.map((row) => row.map((cell) => cell ?? NaN)));
    caption.setTitle(title);
    host.querySelector("figcaption")?.replaceWith(caption.element);
  }
}
