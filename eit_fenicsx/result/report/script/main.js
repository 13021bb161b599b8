// Starts the report.
import "./failure.js";
import { connectMenus } from "../drawing/caption.js";
import { connectPrinting } from "../drawing/chart-figure.js";
import { connectApp } from "./app.js";
import { breaths } from "./breaths.js";
import { showChoice } from "./choice.js";
import { connectControls } from "./controls.js";
import { connectExports } from "./exports.js";
import { showFrames } from "./frames.js";
import { connectPlayer } from "./player.js";
import { showResults } from "./results.js";
import { showTimeline } from "./timeline.js";

document.body.classList.add("scripted");
connectApp();
connectControls();
connectPlayer();
connectMenus();
connectExports();
connectPrinting();
showResults();
showTimeline();
if (breaths.length) showChoice();
showFrames();
