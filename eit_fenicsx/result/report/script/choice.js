// The images, curve and numbers of the chosen breath, stretch or two stretches.
import { COLOURS, ChartFigure } from "../drawing/chart-figure.js";
import { getElement } from "../drawing/elements.js";
import { breaths, findBreath } from "./breaths.js";
import { ChestFigure, findRange, makeScale } from "./chest-figure.js";
import { ChoiceTable } from "./choice-table.js";
import { UNIT } from "./content.js";
import { formatTime, hasRate, times } from "./recording.js";
import { breathScale } from "./scales.js";
import { getChosenRegion, state, watch } from "./state.js";
import {
  computeLevelImage, computeMeanBreath, computeTidalImage, countPeriods, listBreaths,
  measureBreaths,
} from "./stretch.js";

/**
 * @typedef {object} Choice
 * @property {string} name
 * @property {number[]} limits its first and last time
 * @property {import("./breaths.js").Breath[]} some the breaths that count
 * @property {string[]} cautions
 */

const NONE = "No whole, steady breath";

/** @param {number[]} limits @param {string} name @returns {Choice} */
function describeStretch(limits, name) {
  const all = listBreaths(limits), some = all.filter((breath) => breath.isSteady);
  const left = all.length - some.length, periods = countPeriods(some), cautions = [];
  if (!some.length) cautions.push(`${name} holds no whole, steady breath.`);
  if (left) cautions.push(`${name} leaves out ${left} ${left > 1 ? "breaths" : "breath"} `
    + "in a transition.");
  if (periods > 1) cautions.push(`${name} spans ${periods} periods. If they are unlike, its mean `
    + "describes none of them.");
  return { name, limits, some, cautions };
}

/** List what is chosen: one breath, one stretch or two. @returns {Choice[]} */
export function listChoices() {
  if (state.mode === "pair") {
    return state.stretches.map((limits, k) => describeStretch(limits, `Stretch ${"AB"[k]}`));
  }
  if (state.mode === "stretch") return [describeStretch(state.stretches[0], "The stretch")];
  const breath = findBreath(state.stillFrame);
  if (!breath) return [];
  const name = `Breath ${breath.index + 1} of ${breaths.length}`;
  const cautions = breath.isSteady ? []
    : [`${name} is in a transition, which distorts its size. It enters no mean.`];
  return [{ name, limits: [times[breath.start], times[breath.end]], some: [breath], cautions }];
}

/** @param {Choice} choice */
function formatChoice({ name, limits }) {
  return `${name}, ${limits.map(formatTime).join(" to ")}`;
}

/**
 * @param {ChestFigure} figure @param {string} title @param {(Float64Array | null)[]} images A and B
 */
function showDifference(figure, title, [a, b]) {
  const change = a && b && b.map((value, p) => value - a[p]);
  const scale = makeScale(findRange(change), "Difference of impedance", "difference");
  figure.show(title, change, { ...scale, isOpen: false }, NONE);
}

/** @param {ChartFigure} figure @param {Choice[]} choices */
function showMeanBreaths(figure, choices) {
  const { region, levelled } = getChosenRegion();
  const curves = choices.map(({ name, some }, k) => ({
    name, colour: COLOURS[k], style: k ? /** @type {const} */ ("dashes") : undefined,
    ...computeMeanBreath(some, levelled),
  })).filter(({ x }) => x.length);
  figure.show(`${region.name}: the ${state.mode === "breath" ? "" : "mean "}breath`, {
    xTitle: hasRate ? "Time into the breath (s)" : "Frames into the breath",
    yTitle: `Impedance above end-expiration (${UNIT})`,
    from: 0, to: Math.max(...curves.map(({ x }) => x[x.length - 1]), 0) || 1, height: 190, curves,
  });
}

export function showChoice() {
  const [first, second, tidal, level] = ["first", "second", "tidal-change", "level-change"]
    .map((id) => new ChestFigure(getElement(id)));
  const curve = new ChartFigure(getElement("mean-breath"));
  const table = new ChoiceTable(getElement("numbers"));
  const readChoice = () =>
    [state.mode, state.mode === "breath" ? findBreath(state.stillFrame)?.index : state.stretches];
  watch(readChoice, () => {
    const choices = listChoices(), images = choices.map(({ some }) => computeTidalImage(some));
    getElement("choice").dataset.mode = state.mode;
    getElement("cautions").textContent = choices.flatMap(({ cautions }) => cautions).join(" ");
    choices.forEach((choice, k) =>
      [first, second][k].show(formatChoice(choice), images[k], breathScale, NONE));
    if (state.mode !== "pair") return;
    showDifference(tidal, "Tidal image, B − A", images);
    const levels = choices.map(({ some }) => computeLevelImage(some));
    showDifference(level, "End-expiratory level, B − A", levels);
  });
  watch(() => [readChoice(), state.region, state.pixel], () => {
    const choices = listChoices(), chosen = getChosenRegion();
    showMeanBreaths(curve, choices);
    table.show(state.mode === "pair" ? "Stretches A and B" : `${choices[0].name}: its measures`,
      choices.map(({ some }) => measureBreaths(some, chosen.region, chosen.curve)));
  });
}
