// Start the page, once every screen has registered itself.
import { startRouting } from "./shell/screens.js";
import { followFolder } from "./shell/store.js";
import { showFailure } from "./shell/messages.js";

// So a click's handler need not catch a refused request, unless it has a better place to show it.
addEventListener("unhandledrejection", (event) => showFailure(event.reason));
await followFolder();
startRouting();
