// Short messages that come and go, and questions that must be answered.
import { getElement, make, makeBox, makeButton, makeField } from "./elements.js";

const SHOWN = 6000; // ms

/**
 * Show a message. A bad one stays until it is closed.
 * @param {string} text @param {string} tone @param {Node} [link]
 */
export function showToast(text, tone = "info", link = undefined) {
  const toast = makeBox(`toast ${tone}`, make("span", {}, text), link);
  if (tone === "bad") toast.append(makeButton("Close", () => toast.remove(), { kind: "quiet" }));
  else setTimeout(() => toast.remove(), SHOWN);
  const toasts = getElement("toasts");
  [...toasts.children].find((other) => other.textContent === toast.textContent)?.remove();
  toasts.append(toast);
}

/** @param {unknown} error */
export function describeFailure(error) {
  return error instanceof Error ? error.message : `${error}`;
}

/** Show what went wrong, unless it is only that a screen was left. @param {unknown} error */
export function showFailure(error) {
  const isAborted = error instanceof DOMException && error.name === "AbortError";
  if (!isAborted) showToast(describeFailure(error), "bad");
}

/**
 * Show a dialog until it is answered. The promise says whether the answer was `verb`.
 * @param {string} title @param {Node} content @param {string} verb @param {string} kind
 * @returns {Promise<boolean>}
 */
function ask(title, content, verb, kind) {
  const dialog = make("dialog", { "aria-label": title });
  dialog.append(make("form", { className: "stack", onsubmit(event) {
    event.preventDefault();
    dialog.close("yes");
  } }, make("h2", {}, title), content, makeBox("row end",
    makeButton("Cancel", () => dialog.close()),
    make("button", { className: kind, id: "confirm" }, verb))));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => {
    dialog.remove();
    resolve(dialog.returnValue === "yes");
  }));
}

/**
 * Ask before something that cannot be undone.
 * @param {string} title @param {string} text @param {string} verb
 */
export function askFirst(title, text, verb) {
  return ask(title, make("p", {}, text), verb, "danger");
}

/** Ask for a name. Without an answer it is null. @param {string} title @param {string} value */
export async function askForName(title, value) {
  const input = make("input", { id: "new-name", value, required: true, maxLength: 200 });
  const answer = ask(title, makeField("Name", input), "Save", "primary");
  input.select();
  return await answer ? input.value : null;
}
