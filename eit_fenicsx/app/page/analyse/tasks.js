// What can be run, and which options each task shows first and which on demand.

/**
 * @typedef {object} Task
 * @property {string} title
 * @property {string} verb
 * @property {string} about
 * @property {string} icon
 * @property {string[]} first
 * @property {string[]} more
 * @property {boolean} [hasReference]
 * @property {boolean} [needsRecording]
 * @property {boolean} [isChest]
 * @property {boolean} [takesSeveral]
 */

/** How the file is to be read, for any task. */
export const READING = ["variable", "patterns", "patterns-file", "data-order", "polarity",
  "direction", "swap", "current", "scale", "frame-rate"];
export const REFERENCE = ["reference", "reference-frames"];

const TANK = ["noise", "quality", "reference-variable", "admittivity", "frequency-difference"];
const CHEST = ["regions", "regions-file", "pressure", "layout", "plane-distance", "method",
  "quality", "force"];

/** @type {Record<string, Task>} */
export const TASKS = {
  image: {
    title: "Image", verb: "Make an image", about: "Conductivity, or its change", icon: "tank",
    hasReference: true, first: ["prior", "frames", "exclude"],
    more: ["method", "weight", "correlation-time", "bounds", ...TANK, "linear"],
  },
  segment: {
    title: "Segment", verb: "Find the objects", about: "Objects with sharp outlines",
    icon: "segment", hasReference: true, first: ["frames", "exclude"], more: TANK,
  },
  fit: {
    title: "Fit", verb: "Fit shapes", about: "Shapes, with error bars", icon: "fit",
    hasReference: true, first: ["circles", "shape", "frames", "exclude"], more: ["fix", ...TANK],
  },
  track: {
    title: "Track", verb: "Follow the object", about: "An object's path in time",
    icon: "track", hasReference: true, needsRecording: true, first: ["frames", "exclude"],
    more: ["noise", "quality", "reference-variable"],
  },
  calibrate: {
    title: "Calibrate", verb: "Calibrate the rig", about: "The rig, from an empty tank",
    icon: "sliders", first: ["frames", "exclude", "outline"], more: ["noise", "quality"],
  },
  lungs: {
    title: "Ventilation", verb: "Analyse the breaths", about: "Breaths, image and indices",
    icon: "lungs", isChest: true, first: ["frames", "exclude", "rotation"], more: CHEST,
  },
  compare: {
    title: "Compare", verb: "Compare periods", about: "Periods, on one scale",
    icon: "compare", isChest: true, takesSeveral: true, first: ["periods", "exclude", "rotation"],
    more: ["frames", ...CHEST],
  },
  titrate: {
    title: "PEEP trial", verb: "Analyse the trial", about: "Collapse and overdistension",
    icon: "steps", isChest: true, takesSeveral: true,
    first: ["peep", "driving-pressure", "periods", "exclude"],
    more: ["rotation", "frames", ...CHEST],
  },
};

/** List all the options of a task. @param {Task} task */
export function listOptions({ hasReference, first, more }) {
  return [...(hasReference ? REFERENCE : []), ...first, ...more, ...READING];
}
