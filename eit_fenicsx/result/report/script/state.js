// What the reader has chosen. Every control and figure is drawn from this alone, so they agree.
import { isInApp, tellApp } from "./app.js";
import { breaths } from "./breaths.js";
import { PIXELS, SIDE, makePixelRegion, regions } from "./chest.js";
import { content } from "./content.js";
import { LAST, computeCurve, levelCurve, times } from "./recording.js";

/** The `region` that stands for the chosen pixel. */
export const PIXEL = -1;
// Browsers limit how often a page may write to its history.
const SAVE_DELAY = 150;

const middle = times[breaths[breaths.length >> 1]?.start ?? LAST >> 1];
const ends = content.periods.length > 1 ? [content.periods[0], ...content.periods.slice(-1)]
  : [{ from: times[0], to: middle }, { from: middle, to: times[LAST] }];

const opening = (breaths.find((breath) => breath.isSteady) ?? breaths[0])?.peak ?? 0;

export const state = {
  frame: opening,
  /** The frame whose breath is chosen. It waits while frames play, so the page holds still. */
  stillFrame: opening,
  mode: /** @type {"breath" | "stretch" | "pair"} */ ("breath"),
  stretches: ends.map(({ from, to }) => [from, to]),
  /** Which stretch a drag sets, of two. */
  dragged: 0,
  region: 0,
  pixel: PIXELS / 2 + SIDE / 4,
  isLevelled: breaths.length > 0,
  isPlaying: false,
};
const kept = history.state ?? (isInApp ? JSON.parse(window.name) : null);
if (kept?.id === content.id) Object.assign(state, kept.chosen);

/** @type {(() => void)[]} */
const views = [];
let saving = 0;

/**
 * Call `show` now, and again whenever what `read` returns has changed.
 * @param {() => unknown} read @param {() => void} show
 */
export function watch(read, show) {
  let shown = "";
  const view = () => {
    const wanted = JSON.stringify([read()]);
    if (wanted !== shown) show();
    shown = wanted;
  };
  views.push(view);
  view();
}

/**
 * Change the state and all that shows it, and keep it for a reader who comes Back.
 * @param {Partial<typeof state>} changes
 */
export function choose(changes) {
  Object.assign(state, changes);
  if (!state.isPlaying) state.stillFrame = state.frame;
  for (const view of views) view();
  clearTimeout(saving);
  const saved = { id: content.id, chosen: { ...state, isPlaying: false } };
  saving = setTimeout(() => {
    history.replaceState(saved, "");
    tellApp({ saved });
  }, SAVE_DELAY);
}

// A link within the page starts an entry of the history that holds nothing yet.
addEventListener("hashchange", () => choose({}));

/** @param {import("./chest.js").Region} region */
function traceRegion(region) {
  const curve = computeCurve(region.mask);
  return { region, curve, levelled: levelCurve(curve) };
}

let traced = traceRegion(regions[0]);

/** Get the chosen region, with its mean impedance as it is and above the troughs. */
export function getChosenRegion() {
  const region = regions[state.region] ?? makePixelRegion(state.pixel);
  const isSame = state.region === PIXEL ? region.name === traced.region.name
    : region === traced.region;
  if (!isSame) traced = traceRegion(region);
  return traced;
}
