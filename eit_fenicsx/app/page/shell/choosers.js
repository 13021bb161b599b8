// Choosing among the work folder's items.
import { make } from "./elements.js";
import { PRESETS, store } from "./store.js";

/**
 * Make a list of the user's rigs and the presets. Its value is a setup's id or a preset's name.
 * @param {string} value @param {(value: string) => void} choose
 * @param {(facts: Record<string, any>) => boolean} suits Whether to offer a setup, by its facts.
 */
export function makeSetupSelect(value, choose, suits = () => true) {
  /** @param {string} label @param {string[][]} choices */
  const makeGroup = (label, choices) => choices.length > 0 && make("optgroup", { label },
    ...choices.map(([key, name]) => new Option(name, key, false, key === value)));
  const own = store.setups.filter(({ facts }) => suits(facts)).map(({ id, name }) => [id, name]);
  const presets = Object.entries(PRESETS).filter(([name, label]) => (
    suits({ dimensions: 2, anatomy: label.endsWith("chest") ? name : null })));
  const select = make("select", { onchange: () => choose(select.value) },
    makeGroup("Your rigs", own), makeGroup("Built in", presets));
  return select;
}
