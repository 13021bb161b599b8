// Saving drawings and tables as files.
import { getPen, makeDrawing, makeLabel, makeShape, shortenLabel } from "./svg.js";

/** @typedef {(string | number)[][]} Rows */

const TITLE_HEIGHT = 30, MARGIN = 10, PNG_ZOOM = 3;

/** @param {Blob} blob @param {string} name */
export function saveBlob(blob, name) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Write a cell, and quote text that a spreadsheet would run. @param {Rows[0][0]} cell */
function formatCell(cell) {
  if (typeof cell === "number") return Number.isFinite(cell) ? `${+cell.toPrecision(7)}` : "";
  const text = /^\s*[=+\-@]/.test(cell) ? `'${cell}` : cell;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** Save rows as CSV, marked as UTF-8 for spreadsheets. @param {Rows} rows @param {string} name */
export function saveCsv(rows, name) {
  const lines = rows.map((row) => `${row.map(formatCell).join(",")}\n`);
  saveBlob(new Blob(["\ufeff", lines.join("")], { type: "text/csv" }), `${name}.csv`);
}

/** Put a drawing on white, under a title. @param {SVGSVGElement} drawing @param {string} title */
function frameDrawing(drawing, title) {
  const inner = drawing.viewBox.baseVal, sheet = makeDrawing();
  const width = inner.width + 2 * MARGIN, height = inner.height + TITLE_HEIGHT + MARGIN;
  const place = { x: MARGIN, y: TITLE_HEIGHT, width: inner.width, height: inner.height };
  for (const [name, value] of Object.entries(place)) drawing.setAttribute(name, `${value}`);
  sheet.setAttribute("width", `${width}`);
  sheet.setAttribute("height", `${height}`);
  sheet.append(makeShape("title", {}, title), makeShape("rect", { width, height, fill: "#fff" }),
    makeLabel(shortenLabel(title, inner.width), MARGIN, 16, { "text-anchor": "start" }), drawing);
  return { text: new XMLSerializer().serializeToString(sheet), width, height };
}

/** @param {SVGSVGElement} drawing @param {string} title @param {string} name */
export function saveSvg(drawing, title, name) {
  const { text } = frameDrawing(drawing, title);
  saveBlob(new Blob([text], { type: "image/svg+xml" }), `${name}.svg`);
}

/** @param {SVGSVGElement} drawing @param {string} title @param {string} name */
export async function savePng(drawing, title, name) {
  const { text, width, height } = frameDrawing(drawing, title), image = new Image();
  image.src = `data:image/svg+xml,${encodeURIComponent(text)}`;
  await image.decode();
  const canvas = document.createElement("canvas");
  Object.assign(canvas, { width: PNG_ZOOM * width, height: PNG_ZOOM * height });
  getPen(canvas).drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((blob) => blob && saveBlob(blob, `${name}.png`));
}
