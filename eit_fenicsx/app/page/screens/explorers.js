// What shows each kind of result.
import { connectMenus } from "../../../result/report/drawing/caption.js";
import { registerExplorer } from "../shell/screens.js";
import { exploreCalibration } from "../views/calibration.js";
import { exploreChest } from "../views/chest.js";
import { exploreFit } from "../views/fit.js";
import { exploreImage } from "../views/image.js";

registerExplorer(["image", "segment"], exploreImage);
registerExplorer(["fit"], exploreFit);
registerExplorer(["calibrate"], exploreCalibration);
registerExplorer(["lungs", "compare", "titrate"], exploreChest);
connectMenus();
