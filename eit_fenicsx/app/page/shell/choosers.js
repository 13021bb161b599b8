// Choosing among the work folder's items.
import { make } from "./elements.js";
import { PRESETS, store } from "./store.js";

/** Name a setup, by its id or a preset's name. @param {string} id */
export function nameSetup(id) {
  const own = store.setups.find((setup) => setup.id === id);
  return own?.name ?? Object.entries(PRESETS).find(([key]) => key === id)?.[1];
}

/**
 * Make a list of the user's rigs and the presets. Its value is a setup's id or a preset's name.
 * @param {string} value @param {(value: string) => void} choose
 * @param {(facts: Record<string, any>) => boolean} suits Whether to offer a setup, by its facts.
 */
export function makeSetupSelect(value, choose, suits = () => true) {
  /** @param {string} label @param {string[][]} choices */
  const makeGroup = (label, choices) => choices.length > 0 && make("optgroup", { label },
    ...choices.map(([key, name]) => new Option(name, key, false, key === value)));
  const own = store.setups.filter((s) => suits(s.facts) && (!s.replaced_by || s.id === value))
    .map((s) => [s.id, s.replaced_by ? `${s.name} (earlier version)` : s.name]);
  const presets = Object.entries(PRESETS).filter(([name, label]) => (
    suits({ dimensions: 2, anatomy: label.endsWith("chest") ? name : null })));
  const select = make("select", { onchange: () => choose(select.value) },
    makeGroup("Your rigs", own), makeGroup("Built in", presets));
  return select;
}
