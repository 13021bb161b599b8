// Exploring a chest's result, in its own report. The frame's sandbox keeps that from the app.
import { make, makeBox, makeCard } from "../shell/elements.js";
import { locateFile } from "../shell/requests.js";
import { recall, remember } from "../shell/store.js";
import { makeSavedFigureButtons } from "./parts.js";

/** @type {import("../shell/screens.js").Explorer} */
export function exploreChest({ root, signal }, result) {
  const src = locateFile("results", result.id, "report.html");
  // The report reads what was chosen in it from the frame's name, and tells of any change.
  const key = `view-${result.id}-report`, name = JSON.stringify(recall(key, {}));
  const frame = make("iframe", { id: "report", name, title: "The interactive report" });
  addEventListener("message", ({ source, data }) => {
    if (source === frame.contentWindow) remember(key, data);
  }, { signal });
  frame.sandbox.add("allow-scripts", "allow-downloads", "allow-modals");
  frame.src = src;
  const link = make("a", { href: src, target: "_blank", rel: "noopener" }, "Open in its own tab");
  root.append(makeBox("stack tight", frame, makeBox("row end", link)),
    makeCard("", makeSavedFigureButtons(result)));
}
