// Moving through the recording: playing, the slider, and breath by breath.
import { getElement, getInput } from "../drawing/elements.js";
import { findLastUpTo, formatNumber } from "../drawing/numbers.js";
import { breaths, findBreath, findNextPeak } from "./breaths.js";
import { UNIT } from "./content.js";
import { LAST, formatTime, hasRate, times, waveform } from "./recording.js";
import { choose, state, watch } from "./state.js";

// Without a frame rate, so many frames play in a second.
const PACE = 20;
// Playing skips a gap in the recording that is longer than this, in s.
const LONGEST_WAIT = 2;

let request = 0;

function play() {
  let frame = state.frame, time = times[frame], clock = performance.now();
  const advance = () => {
    const now = performance.now(), pace = hasRate ? 1 : PACE;
    if (state.frame !== frame) time = times[state.frame]; // the reader has moved it
    time += pace * (now - clock) / 1000;
    if (times[state.frame + 1] - time > pace * LONGEST_WAIT) time = times[state.frame + 1];
    if (state.frame === LAST) time = times[0];
    [frame, clock] = [findLastUpTo(times, time), now];
    request = requestAnimationFrame(advance);
    if (frame !== state.frame) choose({ frame });
  };
  request = requestAnimationFrame(advance);
}

/** Say in words where the current frame is, and its value. */
function describeFrame() {
  const { frame } = state, breath = findBreath(frame), value = waveform[frame];
  const words = [formatTime(times[frame])];
  if (breath && breath.start <= frame && frame <= breath.end) {
    words.push(`breath ${breath.index + 1} of ${breaths.length}`);
  }
  const level = `global impedance ${formatNumber(value, 2)} ${UNIT}`;
  words.push(Number.isNaN(value) ? "lost frame" : level);
  return words.join(", ");
}

/** @param {number} way 1 for the next breath, −1 for the one before */
function stepBreath(way) {
  choose({ frame: findNextPeak(state.frame, way), isPlaying: false });
}

export function connectPlayer() {
  const slider = getInput("slider"), pause = () => choose({ isPlaying: false });
  slider.max = `${LAST}`;
  slider.addEventListener("pointerdown", pause);
  slider.addEventListener("input", () => choose({ frame: +slider.value, isPlaying: false }));
  slider.addEventListener("keydown", (event) => {
    const way = { PageUp: 1, PageDown: -1 }[event.key];
    if (!way || !breaths.length) return;
    event.preventDefault();
    stepBreath(way);
  });
  for (const button of document.querySelectorAll("[data-step]")) {
    button.toggleAttribute("disabled", !breaths.length);
    button.addEventListener("click", () => {
      stepBreath(Number(button.getAttribute("data-step")));
      getElement("spoken").textContent = describeFrame();
    });
  }
  getElement("play").addEventListener("click", () => choose({ isPlaying: !state.isPlaying }));
  for (const name of ["pagehide", "beforeprint"]) addEventListener(name, pause);
  watch(() => state.isPlaying, () => {
    cancelAnimationFrame(request);
    getElement("play").textContent = state.isPlaying ? "Pause" : "Play";
    if (state.isPlaying) play();
  });
  watch(() => state.frame, () => {
    slider.value = `${state.frame}`;
    slider.setAttribute("aria-valuetext", describeFrame());
    getElement("clock").textContent = formatTime(times[state.frame]);
  });
}
