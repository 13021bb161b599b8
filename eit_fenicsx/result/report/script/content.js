// What the command wrote into the page. Arrays are in base64, as report/encoding.py packs them.
import { getElement } from "../drawing/elements.js";

/**
 * @typedef {{series: string, maps: string}} PackedImages
 * @typedef {object} PackedPicture
 * @property {string} title
 * @property {string | null} values
 * @property {string} absence why there are no values
 * @property {string} palette
 * @property {number} low
 * @property {number} high
 * @property {string} quantity
 * @property {string} unit
 * @property {boolean} isOpen
 *
 * @typedef {object} Content
 * @property {string} id differs between reports
 * @property {string} unit of impedance
 * @property {{aspect: number, outline: number[][], electrodes: number[][]}} chest
 * @property {string} inside
 * @property {string} lungs
 * @property {{name: string, group: string, mask: string}[]} regions
 * @property {Record<string, string>} palettes
 * @property {Record<string, string>} indices the name in words of each
 * @property {PackedImages & {hasRate: boolean, times: string, waveform: string}} frames
 * @property {PackedImages & {turns: string, isSteady: string}} breaths
 * @property {Record<string, string>} table the columns of the table of breaths
 * @property {{name: string, from: number, to: number}[]} periods
 * @property {{time: number, text: string}[]} events
 * @property {{name: string, unit: string, values: string}[]} signals
 * @property {PackedPicture[]} pictures
 * @property {(import("../drawing/chart.js").Plot & {title: string})[]} plots
 * @property {{title: string, rows: import("../drawing/files.js").Rows}[]} tables
 */

/** @type {Content} JSON has no NaN, so null stands for it. */
export const content = JSON.parse(getElement("content").textContent ?? "");
export const UNIT = content.unit;
