// Exploring a chest's result, in its own report. The frame's sandbox keeps that from the app.
import { make, makeBox, makeCard } from "../shell/elements.js";
import { locateFile } from "../shell/requests.js";
import { makeSavedFigureButtons } from "./parts.js";

/** @type {import("../shell/screens.js").Explorer} */
export function exploreChest({ root }, result) {
  const src = locateFile("results", result.id, "report.html");
  const frame = make("iframe", { id: "report", title: "The interactive report" });
  frame.sandbox.add("allow-scripts", "allow-downloads", "allow-modals");
  frame.src = src;
  const link = make("a", { href: src, target: "_blank", rel: "noopener" }, "Open in its own tab");
  root.append(makeBox("stack tight", frame, makeBox("row end", link)),
    makeCard("", makeSavedFigureButtons(result)));
}
