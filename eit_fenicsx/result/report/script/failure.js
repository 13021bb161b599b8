// Tells the reader if the script fails, so that half a report is never taken for a whole one.
import { getElement } from "../drawing/elements.js";

/** @param {unknown} cause */
function showFailure(cause) {
  getElement("failure").textContent = `Part of this report could not be drawn (${cause}). `
    + "Open it in a current browser.";
}

addEventListener("error", (event) => showFailure(event.message));
addEventListener("unhandledrejection", (event) => showFailure(event.reason));
addEventListener("securitypolicyviolation", (event) => showFailure(event.violatedDirective));
