// The form of a rig: its body, its electrodes and its protocol.
import { fill, make, makeBox } from "../shell/elements.js";
import { store } from "../shell/store.js";
import { CHESTS, SHAPES, arrangeElectrodes, changeShape, isSolid } from "./bodies.js";
import { Fields } from "./fields.js";

/** @typedef {import("./toml.js").Table} Table */
/** @typedef {import("../shell/elements.js").Child} Child */

/**
 * @typedef {object} Editing
 * @property {Table} tables
 * @property {() => void} changed To call after a value has changed.
 * @property {() => void} rebuild To call instead, if the form must now have other fields.
 * @property {() => Record<string, any> | undefined} getFacts Of the rig that was last drawn.
 */

const SKIPS = Object.fromEntries([1, 2, 3, 4, 5, 6, 7, 8].map((n) => [`skip-${n}`, `Skip ${n}`]));
const PAIRS = { adjacent: "Adjacent", opposite: "Opposite", ...SKIPS };

/** @param {Editing} editing */
function measureRadius({ getFacts }) {
  return Math.max(...(getFacts()?.size ?? [0.2, 0.2]).slice(0, 2)) / 2;
}

/** @param {string} title @param {...Child} fields */
function makePart(title, ...fields) {
  return make("fieldset", {}, make("legend", {}, title), makeBox("fields", ...fields));
}

/** Make the fields of a file that the body comes from. @param {Fields} own */
function makeFileFields(own) {
  const files = Object.fromEntries(store.data.filter(({ facts }) => !(facts?.frames > 1))
    .map(({ file, name }) => [file, name]));
  return [own.makeChoice("file", "File, among your data", { "": "Choose one", ...files }),
    own.makeChoice("unit", "Its unit", { m: "m", cm: "cm", mm: "mm", um: "µm", in: "inch" })];
}

/** Make the fields of an outline's third dimension. @param {Editing} editing @param {Fields} own */
function makeExtent(editing, own) {
  const { table } = own, kinds = { flat: "Flat (2D)", upright: "Upright (3D)", long: "Very long" };
  const kind = typeof table.height === "number" ? "upright" : "height" in table ? "long" : "flat";
  return [own.makeChoice("extent", "Extent", kinds, (next) => {
    const length = table.depth ?? (kind === "upright" ? table.height : measureRadius(editing));
    const { electrodes } = editing.tables;
    for (const key of ["depth", "height"]) delete table[key];
    for (const key of ["rings", "layout", "height"]) delete electrodes[key];
    table[next === "flat" ? "depth" : "height"] = next === "long" ? "inf" : +length.toPrecision(3);
    editing.rebuild();
  }, kind),
  kind === "flat" && own.makeNumber("depth", "Depth", "mm", { unset: "1000" }),
  kind === "upright" && own.makeNumber("height", "Height", "mm")];
}

/** @param {Editing} editing */
function makeBody(editing) {
  const { tables } = editing, own = new Fields("domain", tables.domain, editing.changed);
  const shape = `${own.table.shape ?? "disk"}`.toLowerCase();
  const radius = () => own.makeNumber("radius", "Radius", "mm");
  /** @type {Record<string, () => Child[]>} */
  const sizes = {
    disk: () => [radius(), ...makeExtent(editing, own)],
    ellipse: () => [own.makeNumber("a", "Half-width", "mm"),
      own.makeNumber("b", "Half-length", "mm"), ...makeExtent(editing, own)],
    polygon: () => [...("file" in own.table ? makeFileFields(own)
      : [own.makePoints("points", "Corners (mm)", "A line for each: x and y, with a space.")]),
    ...makeExtent(editing, own)],
    cylinder: () => [radius(), own.makeNumber("height", "Height", "mm")],
    box: () => [own.makeNumber("size", "Size", "mm", { hint: "Along x, y and z." })],
    ball: () => [radius()],
    mesh: () => makeFileFields(own),
  };
  return makePart("Body", own.makeChoice("shape", "Shape", SHAPES, (next) => {
    changeShape(tables, next, measureRadius(editing));
    editing.rebuild();
  }, shape), ...(Object.hasOwn(sizes, shape) ? sizes[shape]() : []),
  shape in CHESTS && own.makeNumber("circumference", "Girth", "mm", { unset: "Typical" }));
}

/** @param {Editing} editing */
function makeElectrodes(editing) {
  const { tables } = editing, own = new Fields("electrodes", tables.electrodes, editing.changed);
  const { table } = own, { domain } = tables;
  const contact = own.makeNumber("contact_impedance", "Contact", "Ω·m²");
  const ways = { even: "Evenly round", grid: "On a grid", listed: "At listed places" };
  const isListed = "positions" in table || "file" in table;
  const way = "grid" in table ? "grid" : isListed ? "listed" : "even";
  const hasRings = way === "even" && (isSolid(domain) || domain.shape === "mesh");
  const hasHeight = isSolid(domain) || "height" in domain;
  return makePart("Electrodes", own.makeChoice("way", "Arranged", ways, (next) => {
    tables.electrodes = arrangeElectrodes(table, next, measureRadius(editing));
    editing.rebuild();
  }, way),
  (way === "even" || "count" in table) && own.makeNumber("count", "How many"),
  ...(way === "even" ? [
    own.makeNumber("first_angle", "Number 1 at", "°", { unset: "0" }),
    own.makeChoice("direction", "Numbered",
      { counterclockwise: "Counterclockwise", clockwise: "Clockwise" }),
    !["disk", "cylinder", "ball"].includes(domain.shape)
      && own.makeChoice("spacing", "Equal steps of", { angle: "Angle", length: "Length" })] : []),
  way === "grid" && own.makeNumber("grid", "Along x and y"),
  way === "grid" && own.makeNumber("pitch", "Pitch", "mm"),
  Array.isArray(table.positions) && own.makePoints("positions", "Places",
    "A line for each: an angle in degrees, or a point in mm."),
  hasRings && own.makeNumber("rings", "Rings' heights", "mm", { unset: "Middle", isList: true }),
  hasRings && own.makeChoice("layout", "Order",
    { rings: "Ring by ring", zigzag: "Zigzag", square: "Square" }),
  own.makeNumber("width", "Width", "mm"),
  hasHeight && own.makeNumber("height", "Height", "mm", { unset: "Round" }), contact);
}

/** @param {Editing} editing */
function makeProtocol({ tables, changed }) {
  const own = new Fields("protocol", tables.protocol, changed), { table } = own;
  const isNamed = [table.drive, table.measure].every((name) => typeof name === "string");
  const current = own.makeNumber("current", "Current", "mA");
  if (!isNamed || "pairs" in table) {
    return makePart("Protocol", current,
      make("p", { className: "hint wide" }, "Its patterns are listed in the text."));
  }
  return makePart("Protocol",
    own.makeChoice("drive", "Drive", { ...PAIRS, trigonometric: "Trigonometric" }),
    own.makeChoice("measure", "Measure", { ...PAIRS, electrodes: "Every electrode" }), current,
    own.makeChoice("include_driven", "Driven electrodes",
      { "": "As is usual", true: "Are read", false: "Are not read" },
      (value) => own.set("include_driven", value ? value === "true" : undefined)),
    make("p", { className: "hint wide" }, "A data file's own patterns and current go before these. "
      + "Known regions and other keys can be added in the text."));
}

/** Fill `root` with the form. @param {HTMLElement} root @param {Omit<Editing, "rebuild">} given */
export function showForm(root, given) {
  /** @type {Editing} */
  const editing = { ...given, rebuild() {
    const focused = document.activeElement?.id ?? "";
    showForm(root, given);
    document.getElementById(focused)?.focus();
    given.changed();
  } };
  fill(root, makeBody(editing), makeElectrodes(editing), makeProtocol(editing));
}
