// Making the page's elements. Strings always become text, never markup.
import { makeShape } from "../../../result/report/drawing/svg.js";

/** @typedef {Node | string | false | null | undefined} Child */

/** Lines on a grid of 24 × 24. */
const ICONS = {
  data: "M5 6c0-1.7 3.1-3 7-3s7 1.3 7 3-3.1 3-7 3-7-1.3-7-3v12c0 1.7 3.1 3 7 3"
    + "s7-1.3 7-3V6M5 12c0 1.7 3.1 3 7 3s7-1.3 7-3",
  rig: "M12 5a7 7 0 1 0 0 14 7 7 0 0 0 0-14M12 2v3M12 19v3M2 12h3M19 12h3M5 5l2 2M17 17l2 2"
    + "M5 19l2-2M17 7l2-2",
  play: "M8 5v14l11-7z",
  results: "M4 4h7v7H4zM13 4h7v7h-7zM4 13h7v7H4zM13 13h7v7h-7z",
  tank: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M14.5 7.5a2.5 2.5 0 1 0 0 5"
    + " 2.5 2.5 0 0 0 0-5",
  live: "M2 12h4l3-8 5 16 3-8h5",
  lungs: "M12 3v8l-3 2M12 11l3 2M9 8c-3 0-6 6-6 10 0 3 6 2 6-1zM15 8c3 0 6 6 6 10 0 3-6 2-6-1z",
  box: "M12 3l8 4v10l-8 4-8-4V7zM4 7l8 4 8-4M12 11v10",
  steps: "M3 6h5v4h4v4h4v4h5",
  upload: "M12 16V4M7 9l5-5 5 5M4 16v4h16v-4",
  download: "M12 4v12M7 11l5 5 5-5M4 20h16",
  copy: "M9 9h11v11H9zM5 15H4V4h11v1",
  remove: "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13M10 11v5M14 11v5",
  add: "M12 5v14M5 12h14",
  back: "M14 6l-6 6 6 6",
  file: "M6 3h8l4 4v14H6zM14 3v4h4M9 13h6M9 17h6",
  folder: "M3 6h6l2 2h10v11H3z",
  edit: "M4 20l1-4L16 5l3 3L8 19zM14 7l3 3",
  again: "M19 12a7 7 0 1 1-2.5-5.4M17 3v4h-4",
  segment: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M7 9h4v4H7zM14 16l1.5-4 2 4z",
  fit: "M12 7a5 5 0 1 0 0 10 5 5 0 0 0 0-10M12 3v6M12 15v6M3 12h6M15 12h6",
  track: "M4 19c1-6 5-3 7-6 1-1.5 1-2 3-3M17 4a3 3 0 1 0 0 6 3 3 0 0 0 0-6",
  sliders: "M4 7h9M17 7h3M4 17h3M11 17h9M13 5h4v4h-4zM7 15h4v4H7z",
  compare: "M4 5h6v14H4zM14 10h6v9h-6z",
  stop: "M7 7h10v10H7z",
  pause: "M9 5v14M15 5v14",
};

/** @param {string} id */
export function getElement(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`The page has no element "${id}".`);
  return element;
}

/**
 * Make an element. A property with a hyphen, or `role`, is set as an attribute. Children that are
 * false, null or undefined are left out.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]> & Record<`${string}-${string}`, string>} properties
 * @param {...Child} children
 */
export function make(tag, properties = /** @type {any} */ ({}), ...children) {
  const element = document.createElement(tag);
  fill(element, ...children);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-") || name === "role") element.setAttribute(name, `${value}`);
    else if (value !== undefined) Object.assign(element, { [name]: value });
  }
  return element;
}

/** Replace an element's children. @param {Element} element @param {...Child} children */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
}

/** Make a `div` of some classes. @param {string} className @param {...Child} children */
export function makeBox(className, ...children) {
  return make("div", { className }, ...children);
}

/** Make an icon, by its name or from a path of its own. @param {string} name */
export function makeIcon(name) {
  const d = ICONS[/** @type {keyof ICONS} */ (name)] ?? name;
  return makeShape("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" },
    makeShape("path", { d }));
}

/**
 * Make a screen's heading, with a line on what it is for, and its main actions.
 * @param {string} title @param {Child} lead @param {...Child} actions
 */
export function makeHeader(title, lead, ...actions) {
  return make("header", { className: "screen-header" },
    makeBox("", make("h1", {}, title), lead && make("p", {}, lead)), makeBox("row", ...actions));
}

/** @param {string} title Or "" for none. @param {...Child} children */
export function makeCard(title, ...children) {
  return make("section", { className: "card" }, title && make("h2", {}, title), ...children);
}

/**
 * Make a button. If `act` gives a promise, the button is busy until that settles.
 * @param {string} label @param {() => unknown} act
 * @param {{kind?: string, icon?: string, id?: string}} options The kind is primary, quiet or danger
 */
export function makeButton(label, act, { kind = "", icon, id } = {}) {
  const button = make("button", { type: "button", className: kind, id },
    icon && makeIcon(icon), label);
  button.addEventListener("click", async () => {
    if (button.hasAttribute("aria-busy")) return;
    button.setAttribute("aria-busy", "true");
    try {
      await act();
    } finally {
      button.removeAttribute("aria-busy");
    }
  });
  return button;
}

/** Put a label over a control. @param {string} label @param {Node} control @param {Child} [hint] */
export function makeField(label, control, hint) {
  return make("label", { className: "field" }, make("span", {}, label), control,
    hint && make("small", {}, hint));
}

/**
 * Make a list to choose from. If it lacks `value`, the first is chosen.
 * @param {[value: string, label: string][]} choices @param {string} value
 * @param {(value: string) => void} choose
 */
export function makeSelect(choices, value, choose) {
  const select = make("select", { onchange: () => choose(select.value) },
    ...choices.map(([key, label]) => new Option(label, key, false, key === value)));
  return select;
}

let segmentGroups = 0;

/**
 * Make a row of a few choices, of which one is on.
 * @param {string} label @param {[value: string, label: string][]} choices @param {string} value
 * @param {(value: string) => void} choose
 */
export function makeSegments(label, choices, value, choose) {
  const name = `segments-${segmentGroups++}`;
  return make("div", { className: "segments", role: "radiogroup", "aria-label": label },
    ...choices.map(([key, text]) => make("label", {}, make("input",
      { type: "radio", name, value: key, checked: key === value, onchange: () => choose(key) }),
    text)));
}

/** Make tiles of figures. @param {[label: string, value: string, unit?: string][]} figures */
export function makeTiles(figures) {
  return make("dl", { className: "tiles" }, ...figures.map(([label, value, unit]) => makeBox("",
    make("dt", {}, label), make("dd", {}, make("b", {}, value), unit && ` ${unit}`))));
}

/** @param {string[]} header @param {Child[][]} rows */
export function makeTable(header, rows) {
  return make("div", { className: "scroll", tabIndex: 0 }, make("table", {},
    make("thead", {}, make("tr", {}, ...header.map((text) => make("th", { scope: "col" }, text)))),
    make("tbody", {}, ...rows.map((row) => (
      make("tr", {}, ...row.map((cell) => make("td", {}, cell))))))));
}

/** @param {"info" | "good" | "fair" | "bad"} tone @param {...Child} children */
export function makeNotice(tone, ...children) {
  const role = tone === "bad" ? "alert" : "note";
  return make("div", { className: `notice ${tone}`, role }, ...children);
}

/**
 * Say that there is nothing here yet, and what to do about it.
 * @param {string} icon @param {string} title @param {string} text @param {...Child} actions
 */
export function makeEmpty(icon, title, text, ...actions) {
  return makeBox("empty", makeIcon(icon), make("h2", {}, title), make("p", {}, text),
    makeBox("row", ...actions));
}
