// What was detected in a data file, in words.
import { formatSignificant } from "../../../result/report/drawing/numbers.js";
import { formatCount, joinParts } from "../shell/items.js";

/** @typedef {import("../shell/store.js").Data} Data */

const BUSY = { simulating: "Simulating", recording: "Recording", reading: "Reading" };

/** Whether a file holds frames, rather than a mesh, a model or a result. @param {Data} item */
export function hasFrames(item) {
  return item.state === "ready" && item.facts?.frames > 0 && !("status" in (item.facts ?? {}));
}

/** @param {Data} item */
export function describeData({ facts, state }) {
  if (!facts || state !== "ready") return "";
  return joinParts(facts.format, facts.frames && formatCount(facts.frames, "frame"),
    facts.values && formatCount(facts.values, "value"));
}

/**
 * Say how a file stands: a tone, a few words, and a sentence.
 * @param {Data} item @returns {["info" | "good" | "fair" | "bad", string, string]}
 */
export function judgeData(item) {
  const { state, facts = {} } = item, suspects = facts?.suspect_electrodes;
  if (state === "failed") return ["bad", "Not read", item.message ?? ""];
  if (state !== "ready") return ["info", `${BUSY[state]}…`, ""];
  if (!hasFrames(item)) return ["info", "No voltages", "This file holds no frames to analyse."];
  if (suspects?.length) {
    const which = `${suspects.length > 1 ? "Electrodes" : "Electrode"} ${suspects.join(", ")}`;
    return ["fair", `${which} suspect`, `${which} may have a fault. Check the contact and the `
      + "lead, or leave the readings out when you analyse."];
  }
  if (facts.missing) {
    return ["fair", "Has gaps", `Missing: ${formatCount(facts.missing, "value")}.`];
  }
  if (suspects) return ["good", "Ready", "The file is read, and no electrode is suspect."];
  return ["info", "Ready", "The file is read. Its electrodes cannot be checked from it alone."];
}

/** List a file's facts, for tiles. @param {Record<string, any>} facts */
export function listFacts(facts) {
  const { protocol, frequencies_in_Hz: hertz = [] } = facts;
  const current = protocol?.largest_current_in_A ?? facts.current_in_A;
  /** @type {[string, unknown, string?][]} */
  const all = [
    ["Frames", facts.frames],
    ["Values a frame", facts.values],
    ["Electrodes", protocol?.electrodes ?? facts.electrodes],
    ["Drives", protocol?.drives],
    ["Current", 1e3 * current, "mA"],
    ["Frame rate", facts.frame_rate, "Hz"],
    ["Duration", facts.duration_in_s, "s"],
    hertz.length > 1 ? ["Frequencies", hertz.length] : ["Frequency", hertz[0] / 1e3, "kHz"],
    ["Reciprocity error", facts.reciprocity_error_in_percent, "%"],
    ["Cells", facts.cells ?? facts.closed_surface_triangles],
  ];
  return all.flatMap(([label, value, unit]) => {
    if (typeof value !== "number" || !Number.isFinite(value)) return [];
    const text = unit ? formatSignificant(value) : value.toLocaleString("en");
    return [/** @type {[string, string, string?]} */ ([label, text, unit])];
  });
}
