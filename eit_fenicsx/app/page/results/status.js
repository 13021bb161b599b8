// How a job stands, in words.

/** @typedef {import("../shell/store.js").Result} Result */

/** @param {Result} result */
export function isUnfinished({ state }) {
  return state === "queued" || state === "running";
}

/** List all that the command has noted, once each. @param {Result} result @returns {string[]} */
export function listNotes({ summary, notes = [] }) {
  return [...new Set([...summary?.warnings ?? [], ...notes])];
}

/**
 * Give a result a tone and a word or two.
 * @param {Result} result @returns {["info" | "good" | "fair" | "bad", string]}
 */
export function judgeResult({ state, summary }) {
  if (state === "done") {
    const status = `${summary?.status ?? "unknown"}`.replaceAll(/[_-]/g, " ");
    const word = status[0].toUpperCase() + status.slice(1);
    return [status === "converged" ? "good" : "bad", word];
  }
  if (state === "failed") return ["bad", "Failed"];
  if (state === "cancelled") return ["fair", "Cancelled"];
  return ["info", state === "queued" ? "Waiting" : "Running"];
}

/** @param {number} seconds */
export function formatDuration(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  return whole < 60 ? `${whole} s` : `${Math.floor(whole / 60)} min ${whole % 60} s`;
}
