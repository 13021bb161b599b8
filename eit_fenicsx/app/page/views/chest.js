// Exploring a chest's result, in its own report. The frame's sandbox keeps that from the app.
import { make, makeCard } from "../shell/elements.js";
import { locateFile } from "../shell/requests.js";
import { recall, remember } from "../shell/store.js";
import { makeSavedFigureButtons, makeWaiting } from "./parts.js";

const HEADROOM = 72; // pixels above a section, for a tablet's navigation

/** @type {import("../shell/screens.js").Explorer} */
export function exploreChest({ root, signal }, result) {
  // The report reads what was chosen in it from the frame's name, and tells of changes.
  const key = `view-${result.id}-report`, name = JSON.stringify(recall(key, {}));
  const frame = make("iframe", { id: "report", name, title: "The interactive report" });
  addEventListener("message", ({ source, data }) => {
    if (source !== frame.contentWindow) return;
    if (data.saved) remember(key, data.saved);
    // As tall as the report, so that only the page scrolls.
    if (data.height) frame.style.height = `${Number(data.height) + 1}px`;
    if (data.top) scrollBy(0, frame.getBoundingClientRect().top + Number(data.top) - HEADROOM);
  }, { signal });
  frame.sandbox.add("allow-scripts", "allow-downloads", "allow-modals");
  frame.src = locateFile("results", result.id, "report.html");
  const waiting = makeWaiting("Opening the report…");
  frame.addEventListener("load", () => waiting.remove());
  root.append(waiting, frame, makeCard("", makeSavedFigureButtons(result)));
}
