// Downloads of the whole recording, which is too long to show as a table.
import { unpackFloats } from "../drawing/arrays.js";
import { getElement } from "../drawing/elements.js";
import { saveCsv } from "../drawing/files.js";
import { breaths, columns } from "./breaths.js";
import { addUp, inside, regions } from "./chest.js";
import { UNIT, content } from "./content.js";
import { TIME_TITLE, computeCurve, times, waveform } from "./recording.js";

function listBreathRows() {
  const values = Object.values(columns);
  return [["breath", ...Object.keys(columns)],
    ...breaths.map(({ index }) => [index + 1, ...values.map((column) => column[index])])];
}

function listFrameRows() {
  const parts = regions.slice(1), { signals } = content;
  const curves = [times, waveform, ...parts.map(({ mask }) => computeCurve(mask, addUp(inside))),
    ...signals.map(({ values }) => unpackFloats(values))];
  const header = [TIME_TITLE, ...regions.map(({ name }) => `${name} (${UNIT})`),
    ...signals.map(({ name, unit }) => unit ? `${name} (${unit})` : name)];
  return [header, ...Array.from(times, (_, frame) => curves.map((curve) => curve[frame]))];
}

export function connectExports() {
  getElement("save-breaths").hidden = !breaths.length;
  getElement("save-breaths").onclick = () => saveCsv(listBreathRows(), "eit-breaths");
  getElement("save-curves").onclick = () => saveCsv(listFrameRows(), "eit-waveforms");
}
