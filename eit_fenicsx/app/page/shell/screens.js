// The screens, and the way between them. The address after "#/" says which is shown.
import { fill, getElement, make, makeBox, makeIcon, makeNotice } from "./elements.js";
import { describeFailure } from "./messages.js";

/**
 * @typedef {object} Visit
 * @property {HTMLElement} root An empty element in the page, to fill.
 * @property {string[]} path The parts of the address after the screen's name.
 * @property {AbortSignal} signal It ends when the user leaves.
 */

/**
 * @typedef {object} Screen
 * @property {string} name In the address.
 * @property {string} title
 * @property {string} icon
 * @property {number} order Its place in the navigation. From 50 on, it is in the second group.
 * @property {(visit: Visit) => void | Promise<void>} show
 */

/** @typedef {import("./store.js").Result} Result */
/** @typedef {(visit: Visit, result: Result) => void | Promise<void>} Explorer */

const SECOND_GROUP = 50;
/** @type {Screen[]} */
const screens = [];
/** @type {Map<string, Explorer>} */
export const explorers = new Map();
let leaving = new AbortController();

/** @param {Screen} screen */
export function registerScreen(screen) {
  screens.push(screen);
  screens.sort((a, b) => a.order - b.order);
}

/** Say what shows the results of some tasks. @param {string[]} tasks @param {Explorer} show */
export function registerExplorer(tasks, show) {
  for (const task of tasks) explorers.set(task, show);
}

/** Go to a screen, as in `goTo("results", "3")`. @param {...string} parts */
export function goTo(...parts) {
  const hash = `#/${parts.join("/")}`;
  if (hash === location.hash) showScreen();
  else location.hash = hash;
}

/** Call `show`, and show any failure. @param {Visit} visit @param {() => unknown} show */
export async function showOrExplain({ root, signal }, show) {
  try {
    await show();
  } catch (error) {
    if (!signal.aborted) root.append(makeNotice("bad", describeFailure(error)));
  }
}

function showScreen() {
  const [name, ...path] = location.hash.slice(2).split("/");
  const screen = screens.find((other) => other.name === name) ?? screens[0];
  leaving.abort();
  leaving = new AbortController();
  for (const link of getElement("navigation").querySelectorAll("a")) {
    link.setAttribute("aria-current", link.id === `to-${screen.name}` ? "page" : "false");
  }
  document.title = `${screen.title} · EIT workbench`;
  const visit = { root: makeBox(`stack screen-${screen.name}`), path, signal: leaving.signal };
  fill(getElement("screen"), visit.root);
  scrollTo(0, 0);
  showOrExplain(visit, () => screen.show(visit));
}

export function startRouting() {
  /** @param {Screen} screen */
  const makeLink = ({ name, icon, title }) => make("a", { href: `#/${name}`, id: `to-${name}` },
    makeIcon(icon), make("span", {}, title));
  fill(getElement("navigation"), ...screens.filter((s) => s.order < SECOND_GROUP).map(makeLink),
    make("hr"), ...screens.filter((s) => s.order >= SECOND_GROUP).map(makeLink));
  const focusScreen = () => getElement("screen").focus({ preventScroll: true });
  getElement("skip").addEventListener("click", focusScreen);
  addEventListener("hashchange", () => {
    focusScreen();
    showScreen();
  });
  showScreen();
}
