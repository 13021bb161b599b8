// The table of what the reader has chosen.
import { Caption } from "../drawing/caption.js";
import { makeElement } from "../drawing/elements.js";
import { formatNumber } from "../drawing/numbers.js";

/** @typedef {{name: string, values: number[], isSigned?: boolean}} Column */

/**
 * Arrange one set of measures, or two with their difference, as columns.
 * @param {import("./stretch.js").Measure[][]} sets @returns {Column[]}
 */
function arrangeColumns(sets) {
  const columns = sets.flatMap((measures, k) => {
    const name = sets.length > 1 ? "AB"[k] : "Value", deviations = measures.map((m) => m.deviation);
    const spread = { name: sets.length > 1 ? `SD of ${name}` : "SD", values: deviations };
    const own = { name, values: measures.map(({ value }) => value) };
    return deviations.some(Number.isFinite) ? [own, spread] : [own];
  });
  if (sets.length < 2) return columns;
  const values = sets[1].map(({ value }, row) => row ? value - sets[0][row].value : NaN);
  return [...columns, { name: "B − A", values, isSigned: true }];
}

/** @param {string} name a column's */
const classify = (name) => ({ className: name.startsWith("SD") ? "minor" : "" });

export class ChoiceTable {
  /** @param {HTMLElement} host */
  constructor(host) {
    /** @type {import("../drawing/files.js").Rows} */
    this.rows = [];
    this.caption = new Caption(() => this.rows);
    this.table = makeElement("table");
    this.frame = makeElement("div", { className: "scroll", tabIndex: 0 }, this.table);
    this.frame.setAttribute("role", "group");
    host.append(this.caption.element, this.frame);
  }

  /** @param {string} title @param {import("./stretch.js").Measure[][]} sets one or two */
  show(title, sets) {
    const columns = arrangeColumns(sets), header = ["Measure", ...columns.map(({ name }) => name)];
    const names = sets[0].map(({ name, unit }) => unit ? `${name} (${unit})` : name);
    this.rows = [header, ...names.map((name, k) => [name, ...columns.map((c) => c.values[k])])];
    /** @param {Column} column @param {number} row */
    const makeCell = ({ name, values, isSigned }, row) => {
      const text = formatNumber(values[row], sets[0][row].decimals);
      return makeElement("td", classify(name), isSigned && +text > 0 ? `+${text}` : text);
    };
    this.caption.setTitle(title);
    this.frame.setAttribute("aria-label", title);
    this.table.replaceChildren(
      makeElement("thead", {}, makeElement("tr", {},
        ...header.map((name) => makeElement("th", { scope: "col", ...classify(name) }, name)))),
      makeElement("tbody", {}, ...names.map((name, row) => makeElement("tr", {},
        makeElement("th", { scope: "row" }, name), ...columns.map((c) => makeCell(c, row))))));
  }
}
