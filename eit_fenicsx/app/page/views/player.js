// Moving through a recording's frames.
import { findLastUpTo, formatNumber } from "../../../result/report/drawing/numbers.js";
import { fill, make, makeBox, makeButton, makeIcon, makeSelect } from "../shell/elements.js";

/** @typedef {{count: number, unit: string, places: number[] | null}} Frames */

// Without times, so many frames play in a second.
const PACE = 20;
// Playing skips a gap in the recording that is longer than this, in s.
const LONGEST_WAIT = 2;
const SPEEDS = [0.25, 0.5, 1, 2, 4, 16];

export class Player {
  /**
   * @param {Frames} frames @param {number} frame counted from 0
   * @param {(frame: number) => void} choose @param {AbortSignal} signal
   */
  constructor(frames, frame, choose, signal) {
    const { count, unit, places } = frames;
    this.frames = frames;
    this.choose = choose;
    this.times = unit === "s" && places || Array.from({ length: count }, (_, k) => k / PACE);
    this.speed = 1;
    this.request = 0;
    this.button = makeButton("", () => (this.request ? this.pause() : this.play()), { id: "play" });
    this.slider = make("input", {
      type: "range", id: "frame", className: "grow", min: "0", max: `${count - 1}`,
      "aria-label": "Frame", oninput: () => this.seek(this.slider.valueAsNumber),
    });
    this.clock = make("span", { id: "clock" });
    const speed = makeSelect(SPEEDS.map((x) => [`${x}`, `${x}×`]), "1", (value) => {
      this.speed = +value;
    });
    speed.setAttribute("aria-label", "Speed");
    this.element = makeBox("row player", this.button, this.slider, this.clock, speed);
    signal.addEventListener("abort", () => this.pause());
    this.pause();
    this.show(frame);
  }

  /** Name a frame, with its time or frequency. @param {number} frame */
  describe(frame) {
    const { count, unit, places } = this.frames;
    const decimals = unit === "s" ? 2 : undefined;
    const place = places && `, ${formatNumber(places[frame], decimals)} ${unit}`;
    return `frame ${frame + 1} of ${count}${place ?? ""}`;
  }

  /** @param {number} frame */
  show(frame) {
    this.slider.value = `${frame}`;
    this.slider.setAttribute("aria-valuetext", this.describe(frame));
    this.clock.textContent = this.describe(frame);
  }

  /** Stop at a frame. @param {number} frame */
  seek(frame) {
    this.pause();
    this.show(frame);
    this.choose(frame);
  }

  pause() {
    cancelAnimationFrame(this.request);
    this.request = 0;
    fill(this.button, makeIcon("play"), "Play");
  }

  play() {
    const { times } = this;
    let frame = this.slider.valueAsNumber, time = times[frame], clock = performance.now();
    const advance = () => {
      const now = performance.now(), before = frame;
      time += this.speed * (now - clock) / 1000;
      if (times[frame + 1] - time > LONGEST_WAIT) time = times[frame + 1];
      if (frame === times.length - 1 && time > 2 * times[frame] - times[frame - 1]) time = times[0];
      [frame, clock] = [findLastUpTo(times, time), now];
      this.request = requestAnimationFrame(advance);
      if (frame === before) return;
      this.show(frame);
      this.choose(frame);
    };
    this.request = requestAnimationFrame(advance);
    fill(this.button, makeIcon("pause"), "Pause");
  }
}
