// What the work folder holds, kept up to date by the server, and the choices made on the page.
import { getElement } from "./elements.js";
import { openSocket, requestJson } from "./requests.js";

/**
 * @typedef {object} Data A data file, or a folder of frames.
 * @property {string} id
 * @property {string} name
 * @property {number} created In seconds since 1970.
 * @property {string} file Its name on disk.
 * @property {"simulating" | "recording" | "reading" | "ready" | "failed"} state
 * @property {string} [message] Why it failed.
 * @property {Record<string, any>} [facts] What `eit info --json` says of it.
 * @property {Record<string, any>} [suggestion] A task, setup and options that suit it.
 * @property {string} [about] What an example shows.
 * @property {Record<string, string>} [reading] The options with which it is read.
 */

/**
 * @typedef {object} Setup
 * @property {string} id
 * @property {string} name
 * @property {number} created
 * @property {string} file
 * @property {Record<string, any>} facts Its shape, dimensions, electrodes and anatomy.
 * @property {boolean} [is_example]
 * @property {string} [replaced_by] Its next version. It is kept for the results that used it.
 */

/**
 * @typedef {object} Result A job, and what came of it.
 * @property {string} id
 * @property {string} name
 * @property {number} created
 * @property {string} task image, segment, fit, track, calibrate, lungs, compare or titrate.
 * @property {"queued" | "running" | "done" | "failed" | "cancelled"} state A result that did not
 *   converge is "done" too, and its summary's status says so.
 * @property {Record<string, any>} request The data, setup and options that were asked for.
 * @property {string} command The command that reproduces it, in the work folder.
 * @property {string[]} files
 * @property {Record<string, any>} [summary] What the command printed with --json, less long tables.
 * @property {string[]} [notes] What it noted on the way.
 * @property {string} [message] Why it failed.
 * @property {number} [started]
 * @property {number} [seconds]
 * @property {{text: string, done: number, total: number}} [progress]
 */

export const store = {
  /** @type {Data[]} */ data: [],
  /** @type {Setup[]} */ setups: [],
  /** @type {Result[]} */ results: [],
  folder: "",
  revision: 0,
};

export const PRESETS = {
  paper: "Unit disk", kit4: "KIT4 tank", ktc2023: "KTC2023 tank",
  adult: "Adult chest", child: "Child's chest", neonate: "Neonate's chest", pig: "Pig's chest",
};

const RETRY = 1000; // ms
const changes = new EventTarget();

/**
 * Call `show` now, and after each change of the store until `signal` ends.
 * @param {() => void} show @param {AbortSignal} [signal]
 */
export function watchStore(show, signal) {
  changes.addEventListener("change", show, { signal });
  show();
}

/**
 * Call `show` with a part of the store, now and whenever that part changes. The focus stays on an
 * element that is made anew, if it has an id.
 * @template T @param {() => T} select @param {(part: T) => void} show @param {AbortSignal} signal
 */
export function watchPart(select, show, signal) {
  let shown = "";
  watchStore(() => {
    const part = select(), text = JSON.stringify([part]), focused = document.activeElement;
    if (text === shown) return;
    shown = text;
    show(part);
    if (focused && !focused.isConnected) {
      (document.getElementById(focused.id) ?? getElement("screen")).focus({ preventScroll: true });
    }
  }, signal);
}

/** @param {typeof store} content */
function replaceStore(content) {
  if (content.revision < store.revision) return; // an answer that the socket has overtaken
  Object.assign(store, content);
  changes.dispatchEvent(new Event("change"));
}

/** Bring the store up to date at once, as before going to an item that was just made. */
export async function refreshStore() {
  replaceStore(await requestJson("api/items"));
}

/** Keep the store up to date. The promise is kept when it is first filled. */
export function followFolder() {
  return new Promise((resolve) => {
    const { socket } = openSocket("api/changes", (content) => {
      getElement("offline").hidden = true;
      resolve(replaceStore(content));
    });
    socket.addEventListener("close", () => setTimeout(() => {
      getElement("offline").hidden = false;
      resolve(followFolder());
    }, RETRY));
  });
}

/**
 * Read a choice that outlives a reload of this tab.
 * @template T @param {string} key @param {T} fallback @returns {T}
 */
export function recall(key, fallback) {
  return JSON.parse(sessionStorage.getItem(key) ?? "null") ?? fallback;
}

/** @param {string} key @param {unknown} value */
export function remember(key, value) {
  sessionStorage.setItem(key, JSON.stringify(value ?? null));
}
