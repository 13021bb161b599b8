// The controls of the rig's form. Each reads and writes one key of a table, which is in SI units.
import { mendNumber } from "../analyse/options.js";
import { make, makeField, makeSelect } from "../shell/elements.js";

/** @typedef {import("./toml.js").Table} Table */

/** @type {Record<string, number>} How many of each unit make the SI unit. */
const UNITS = { mm: 1e3, mA: 1e3 };

/** @param {any} value @param {number} factor @returns {string} */
function formatValue(value, factor) {
  if (Array.isArray(value)) return value.map((part) => formatValue(part, factor)).join(" ");
  return `${typeof value === "number" ? +(value * factor).toPrecision(12) : value ?? ""}`;
}

/**
 * Read the numbers on a line. What is no number stays text, for the server to explain.
 * @param {string} line @param {number} factor
 */
function parseLine(line, factor) {
  return line.split(/,?\s+|;/).filter(Boolean).map((word) => {
    const number = Number(mendNumber(word));
    return Number.isFinite(number) ? +(number / factor).toPrecision(12) : word;
  });
}

export class Fields {
  /** @param {string} name @param {Table} table @param {() => void} changed */
  constructor(name, table, changed) {
    this.name = name;
    this.table = table;
    this.changed = changed;
  }

  /** @param {string} key @param {unknown} value Or undefined, to leave the key out. */
  set(key, value) {
    if (value === undefined) delete this.table[key];
    else this.table[key] = value;
    this.changed();
  }

  /**
   * Make a field for one number, or for several with spaces between them.
   * @param {string} key @param {string} label @param {string} unit
   * @param {{unset?: string, hint?: string, isList?: boolean}} options
   */
  makeNumber(key, label, unit = "", { unset = "", hint, isList = false } = {}) {
    const factor = UNITS[unit] ?? 1;
    const input = make("input", { id: `${this.name}-${key}`, placeholder: unset,
      value: formatValue(this.table[key], factor), autocomplete: "off", oninput: () => {
        const parts = parseLine(input.value, factor);
        this.set(key, parts.length > (isList ? 0 : 1) ? parts : parts[0]);
      } });
    return makeField(unit ? `${label} (${unit})` : label, input, hint);
  }

  /**
   * Make a field with a line for each point in mm, or for each angle in degrees.
   * @param {string} key @param {string} label @param {string} hint
   */
  makePoints(key, label, hint) {
    /** @type {any[]} */
    const rows = [this.table[key] ?? []].flat();
    const value = rows.map((row) => formatValue(row, Array.isArray(row) ? UNITS.mm : 1)).join("\n");
    const area = make("textarea", { id: `${this.name}-${key}`, rows: 5, value, oninput: () => (
      this.set(key, area.value.split("\n").filter((line) => line.trim()).map((line) => {
        const point = parseLine(line, UNITS.mm);
        return point.length > 1 ? point : parseLine(line, 1)[0];
      }))) });
    const field = makeField(label, area, hint);
    field.classList.add("wide");
    return field;
  }

  /**
   * Make a list of choices. The first holds without the key, and an unknown value is kept.
   * @param {string} key @param {string} label @param {Record<string, string>} choices
   * @param {(value: string) => void} choose
   */
  makeChoice(key, label, choices, choose = (value) => this.set(key, value),
    value = `${this.table[key] ?? Object.keys(choices)[0]}`) {
    const all = Object.hasOwn(choices, value) ? choices : { [value]: value, ...choices };
    const select = makeSelect(Object.entries(all), value, choose);
    select.id = `${this.name}-${key}`;
    return makeField(label, select);
  }
}
