// The control of each option. Its key is its flag on the command line, which messages name.
import { make, makeField, makeSelect } from "../shell/elements.js";
import { store } from "../shell/store.js";

/**
 * @typedef {object} Option
 * @property {string} label
 * @property {string} unset What holds if it is left empty.
 * @property {string} [first] The choice to start with, of one that is never left empty.
 * @property {string} [hint]
 * @property {"number" | "switch" | "file"} [kind] Text, unless this or `choices` is given.
 * @property {Record<string, string>} [choices]
 */

/** @type {Record<string, Option>} */
const OPTIONS = {
  reference: { label: "Reference", unset: "No separate file", kind: "file",
    hint: "The empty tank, or an earlier state." },
  "reference-frames": { label: "Reference frames", unset: "Automatic",
    hint: "As in 1-10. Of the reference, or else of the data." },
  "reference-variable": { label: "Reference's variable", unset: "Detected" },
  frames: { label: "Frames", unset: "All", hint: "As in 5, or 1-20,30." },
  exclude: { label: "Leave out electrodes", unset: "None", hint: "As in 3,7, or driven." },
  prior: { label: "Prior", unset: "Smooth", choices: { tv: "Sharp edges (TV)", noser: "NOSER" } },
  method: { label: "Method", unset: "Most probable image", choices: { greit: "GREIT" } },
  weight: { label: "Prior's weight", unset: "From the data", kind: "number",
    hint: "Larger is flatter." },
  "correlation-time": { label: "Prior in time (s)", unset: "None", kind: "number",
    hint: "Frames this near inform each other." },
  bounds: { label: "Bounds (S/m)", unset: "None", hint: "As in 0.01,2." },
  linear: { label: "One linear step", unset: "", kind: "switch" },
  noise: { label: "Relative noise", unset: "Estimated", kind: "number", hint: "0.01 is 1%." },
  quality: { label: "Mesh", unset: "Default", choices: { paper: "Coarse", fine: "Fine" } },
  admittivity: { label: "Use the phase too", unset: "", kind: "switch" },
  "frequency-difference": { label: "Reference at another frequency", unset: "", kind: "switch" },
  circles: { label: "Round objects", unset: "", first: "auto",
    choices: { 1: "One", 2: "Two", 3: "Three", 4: "Four", auto: "As many as there are" } },
  shape: { label: "Or other shapes", unset: "None", hint: "As in ellipse circle, or rod." },
  fix: { label: "Known values", unset: "None", hint: "As in sigma=1.4 r=0.02." },
  outline: { label: "Fit the wall too", unset: "", kind: "switch" },
  rotation: { label: "Belt's rotation (°)", unset: "Not stated", kind: "number",
    hint: "From the sternum, to the subject's left." },
  regions: { label: "Regions", unset: "Sides and layers", choices: { quadrants: "Quadrants" } },
  "regions-file": { label: "Or a file of masks", unset: "None", kind: "file" },
  pressure: { label: "Ventilator's file", unset: "None", kind: "file" },
  layout: { label: "Belt", unset: "One plane",
    choices: { zigzag: "Two planes, zigzag", square: "Two planes, square" } },
  "plane-distance": { label: "Between its planes (m)", unset: "5% of the belt", kind: "number" },
  force: { label: "Measure even what seems no chest", unset: "", kind: "switch" },
  periods: { label: "Periods (s)", unset: "The steady ones", hint: "As in 0-20,50-70." },
  peep: { label: "PEEP (cmH2O)", unset: "As measured", hint: "Of each step, as in 24,22,20." },
  "driving-pressure": { label: "Driving pressure (cmH2O)", unset: "As measured",
    hint: "One, or one a step." },
  variable: { label: "Variable", unset: "Detected", hint: "An array, column or frequency." },
  patterns: { label: "Patterns", unset: "Detected", hint: "As in adjacent, or skip-4." },
  "patterns-file": { label: "Or a file of patterns", unset: "None", kind: "file" },
  "data-order": { label: "Order of the values", unset: "Detected",
    choices: { rotating: "Rotating", fixed: "Fixed" } },
  polarity: { label: "Polarity", unset: "Detected",
    choices: { normal: "Normal", reversed: "Reversed", magnitude: "Magnitudes" } },
  direction: { label: "Numbering", unset: "As in the rig",
    choices: { clockwise: "Clockwise", counterclockwise: "Counterclockwise" } },
  swap: { label: "Exchanged wires", unset: "None", hint: "As in 3,4." },
  current: { label: "Current (A)", unset: "The file's or the rig's", kind: "number" },
  scale: { label: "Volts per stored unit", unset: "The file's", kind: "number",
    hint: "0.001 for mV." },
  "frame-rate": { label: "Frame rate (Hz)", unset: "The file's", kind: "number" },
};

/** Turn a decimal comma into a point, but not that of "1,000". @param {string} text */
export function mendNumber(text) {
  const plain = text.trim().replace("−", "-");
  return /^[-+]?[1-9]\d{0,2},\d{3}$/.test(plain) ? plain : plain.replace(",", ".");
}

/**
 * Make the control of an option, which reads and writes `values[name]`.
 * @param {string} name @param {Record<string, any>} values @param {() => void} changed
 */
export function makeOption(name, values, changed) {
  const { label, unset, first, hint, kind, choices } = OPTIONS[name], id = `option-${name}`;
  const flag = make("code", { className: "flag" }, `--${name.replace(/-file$/, "")}`);
  /** @param {string | boolean} value */
  function set(value) {
    if (value) values[name] = value;
    else delete values[name];
    changed();
  }
  if (kind === "switch") {
    const box = make("input",
      { type: "checkbox", id, checked: Boolean(values[name]), onchange: () => set(box.checked) });
    return make("label", { className: "check" }, box, make("span", {}, label, " ", flag));
  }
  /** @type {[string, string][] | undefined} */
  const listed = kind === "file" ? store.data.map((item) => [item.id, item.name])
    : choices && Object.entries(choices);
  if (listed && !listed.some(([key]) => key === values[name])) delete values[name];
  if (first) values[name] ??= first;
  else listed?.unshift(["", unset]);
  /** @type {HTMLInputElement | HTMLSelectElement} */
  const control = listed ? makeSelect(listed, values[name] ?? "", set)
    : make("input", { value: values[name] ?? "", placeholder: unset, autocomplete: "off",
      spellcheck: false, autocapitalize: "off",
      oninput: () => set(kind === "number" ? mendNumber(control.value) : control.value) });
  control.id = id;
  return makeField(label, control, make("span", {}, hint && `${hint} `, flag));
}
