// The controls that choose a mode, the stretches, a region and the zero.
import { getElement, getInput, makeElement } from "../drawing/elements.js";
import { breaths } from "./breaths.js";
import { SIDE, regions } from "./chest.js";
import { content } from "./content.js";
import { LAST, hasRate, times } from "./recording.js";
import { PIXEL, choose, state, watch } from "./state.js";

/**
 * Tie a number's box to the state. What is typed is kept within limits, and an empty box is undone.
 * @param {string} id @param {number} min @param {number} max
 * @param {() => number} read @param {(value: number) => void} write
 */
function connectNumber(id, min, max, read, write) {
  const box = Object.assign(getInput(id), { min: `${min}`, max: `${max}` });
  const show = () => { box.value = `${+read().toFixed(2)}`; };
  box.addEventListener("change", () => {
    if (box.value) write(Math.max(min, Math.min(max, +box.value)));
    show();
  });
  watch(read, show);
}

/** @param {string} id @param {() => boolean} read @param {(isOn: boolean) => void} write */
function connectSwitch(id, read, write) {
  const input = getInput(id);
  input.addEventListener("change", () => write(input.checked));
  watch(read, () => { input.checked = read(); });
}

/** @param {number} k 0 for stretch A, and 1 for B */
function connectStretch(k) {
  const letter = "ab"[k], list = getInput(`period-${letter}`), { periods } = content;
  /** @param {number[]} limits */
  const set = (limits) =>
    choose({ stretches: state.stretches.map((s, j) => j === k ? limits : s) });
  const [first, last] = [times[0], times[LAST]], read = () => state.stretches[k];
  connectNumber(`from-${letter}`, first, last, () => read()[0],
    (from) => set([from, from < read()[1] ? read()[1] : last]));
  connectNumber(`to-${letter}`, first, last, () => read()[1],
    (to) => set([read()[0] < to ? read()[0] : first, to]));
  connectSwitch(`drag-${letter}`, () => state.dragged === k, () => choose({ dragged: k }));
  list.hidden = !periods.length;
  list.append(...periods.map(({ name }, j) => new Option(name, `${j}`)));
  list.addEventListener("change", () => set([periods[+list.value].from, periods[+list.value].to]));
  watch(read, () => {
    list.value = `${periods.findIndex(({ from, to }) => from === read()[0] && to === read()[1])}`;
  });
}

function connectRegion() {
  const list = getInput("region");
  for (const label of new Set(regions.map(({ group }) => group))) {
    const parent = label ? list.appendChild(makeElement("optgroup", { label })) : list;
    parent.append(...regions.flatMap(({ name, group }, k) =>
      group === label ? [new Option(name, `${k}`)] : []));
  }
  list.append(new Option("One pixel", `${PIXEL}`));
  list.addEventListener("change", () => choose({ region: +list.value }));
  const row = () => Math.floor(state.pixel / SIDE) + 1, column = () => state.pixel % SIDE + 1;
  connectNumber("row", 1, SIDE, row,
    (value) => choose({ pixel: state.pixel + SIDE * (Math.round(value) - row()) }));
  connectNumber("column", 1, SIDE, column,
    (value) => choose({ pixel: state.pixel + Math.round(value) - column() }));
  watch(() => state.region, () => {
    list.value = `${state.region}`;
    getElement("pixel").hidden = state.region !== PIXEL;
  });
}

export function connectControls() {
  for (const mode of /** @type {const} */ (["breath", "stretch", "pair"])) {
    connectSwitch(`mode-${mode}`, () => state.mode === mode, () => choose({ mode }));
  }
  watch(() => state.mode, () => {
    getElement("explore").dataset.mode = breaths.length ? state.mode : "none";
  });
  for (const unit of document.querySelectorAll(".time-unit")) unit.textContent = hasRate ? "s" : "";
  connectStretch(0);
  connectStretch(1);
  connectRegion();
  connectSwitch("levelled", () => state.isLevelled, (isLevelled) => choose({ isLevelled }));
  getInput("levelled").disabled = !breaths.length;
  getElement("print").addEventListener("click", () => print());
}
