// Short messages that come and go, and questions that must be answered.
import { getElement, make, makeBox, makeButton } from "./elements.js";

const SHOWN = 4000; // ms

/** Show a message. A bad one stays until it is closed. @param {string} text */
export function showToast(text, tone = "info") {
  const toast = makeBox(`toast ${tone}`, make("span", {}, text));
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
 * Ask before something that cannot be undone.
 * @param {string} title @param {string} text @param {string} verb @returns {Promise<boolean>}
 */
export function askFirst(title, text, verb) {
  const dialog = make("dialog", { "aria-label": title }, make("h2", {}, title), make("p", {}, text),
    makeBox("row end", makeButton("Keep", () => dialog.close()),
      makeButton(verb, () => dialog.close("yes"), { kind: "danger", id: "confirm" })));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => {
    dialog.remove();
    resolve(dialog.returnValue === "yes");
  }));
}
