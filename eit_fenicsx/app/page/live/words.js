// The stream's words for a frame, and its messages, as the page says them.

/** @type {Record<string, string>} */
const STATUSES = {
  cut: "Cut line", merged: "Merged lines", garbled: "Garbled line", incomplete: "Missing values",
  repeated: "Repeated frame", stuck: "Stuck", saturated: "Saturated", lost_drive: "No current",
  open: "Open lead", dead: "No signal", rescaled: "Another scale", unreliable: "Unreliable",
  inconsistent: "Inconsistent", unreferenced: "No reference",
};

/** The form's labels, by the flags of `eit live`. */
export const LABELS = {
  "reference-frames": "Reference frames", "correlation-time": "Smoothing (s)",
  exclude: "Leave out", swap: "Exchanged wires", patterns: "Patterns", variable: "Lines' label",
  scale: "Volts per unit", current: "Current (A)", "frame-rate": "Frame rate (Hz)",
  baud: "Baud rate",
};

/** Name a fault in a few words. @param {{status: string, electrodes: number[]}} fault */
export function nameFault({ status, electrodes }) {
  const which = `electrode${electrodes.length > 1 ? "s" : ""} ${electrodes.join(" and ")}`;
  return [STATUSES[status] ?? status, ...electrodes.length ? [which] : []].join(", ");
}

/** Put the form's labels in place of the arguments that a message names. @param {string} text */
export function withLabels(text) {
  return text.replace(/`([\w.]+)([^`]*)`/g, (_, name, rest) => {
    const label = LABELS[/** @type {keyof LABELS} */ (name.replace("_", "-"))];
    if (name === "Setup.load") return "the Rig screen";
    return label ? `the option “${label}”` : name + rest;
  });
}
