// Making SVG elements. Styles are attributes, so that a saved figure looks as it does on the page.

export const INK = "#1c2733";
export const MUTED = "#566372";
const FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, Arial, sans-serif";
const FONT_SIZE = 12;

/** @typedef {Record<string, string | number>} Attributes */

/**
 * Make an SVG element. Children that are strings become text, never markup.
 * @param {string} tag @param {Attributes} attributes @param {...(Node | string)} children
 */
export function makeShape(tag, attributes = {}, ...children) {
  const shape = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, `${value}`);
  shape.append(...children);
  return shape;
}

/** Make an empty drawing, which keeps its shape at any size. */
export function makeDrawing() {
  const style = { "font-family": FONT, "font-size": FONT_SIZE, fill: INK, role: "img" };
  return /** @type {SVGSVGElement} */ (makeShape("svg", style));
}

/**
 * Make a line of text that is centred on a point, unless `attributes` say otherwise.
 * @param {string} text @param {number} x @param {number} y @param {Attributes} attributes
 */
export function makeLabel(text, x, y, attributes = {}) {
  return makeShape("text", { x, y, dy: "0.35em", "text-anchor": "middle", ...attributes }, text);
}

/** @param {HTMLCanvasElement} canvas */
export function getPen(canvas) {
  return /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
}

const ruler = getPen(document.createElement("canvas"));
ruler.font = `${FONT_SIZE}px ${FONT}`;

/** Measure a label's width in pixels. @param {string} text */
export function measureLabel(text) {
  return ruler.measureText(text).width;
}

/** Cut a label with an ellipsis, to fit a width. @param {string} text @param {number} width */
export function shortenLabel(text, width) {
  const share = width / measureLabel(text);
  return share >= 1 ? text : `${text.slice(0, Math.max(0, share * text.length - 2))}…`;
}
