"use strict";
const element = (id) => document.getElementById(id);
const content = JSON.parse(element("content").textContent);
const SIDE = 32, PIXELS = SIDE * SIDE, LOST = -32768;
const INK = "#333", BLUE = "#2166ac", ORANGE = "#d95f02";
// The charts show so many breaths at once. Without a frame rate, so many frames play in a second.
const BREATHS_SHOWN = 8, PACE = 20;

function unpack(text, Kind) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Kind(bytes.buffer);
}

// Frame f is the sum over components c of series[f, c] times maps[c].
const series = unpack(content.series, Int16Array), maps = unpack(content.maps, Float32Array);
const times = unpack(content.times, Float32Array), turns = unpack(content.turns, Int32Array);
const inside = unpack(content.inside, Uint8Array), colours = unpack(content.colours, Uint8Array);
const components = maps.length / PIXELS, last = times.length - 1;
const hasRate = content.summary.frame_rate !== null;
const isLost = (f) => series[f * components] === LOST;
const largest = (values) => values.reduce((m, v, p) => inside[p] ? Math.max(m, Math.abs(v)) : m, 0);

function imageAt(f) {
  const image = new Float32Array(PIXELS);
  for (let c = 0; c < components; c++) {
    const amount = series[f * components + c];
    for (let p = 0; p < PIXELS; p++) image[p] += amount * maps[c * PIXELS + p];
  }
  return image;
}

// Measured from its own start, a breath shows even where the baseline moves far more.
function shownAt(f, isOwn) {
  if (!isOwn || !turns.length) return imageAt(f);
  const start = imageAt(turns.findLast((g, k) => k % 3 === 0 && g <= f) ?? turns[0]);
  return imageAt(f).map((value, p) => value - start[p]);
}

function curveOf(mask) {
  const area = inside.reduce((a, b) => a + b), weights = [];
  for (let c = 0; c < components; c++) {
    weights.push(mask.reduce((sum, m, p) => sum + m * maps[c * PIXELS + p], 0) / area);
  }
  return times.map((_, f) =>
    isLost(f) ? NaN : weights.reduce((sum, w, c) => sum + w * series[f * components + c], 0));
}

function frameAt(time) {
  let low = 0, high = last;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (times[middle] <= time) low = middle; else high = middle - 1;
  }
  return low;
}

function cleared(id) {
  const canvas = element(id), width = canvas.clientWidth, height = canvas.clientHeight;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
  const write = (text, x, y, textAlign = "center", fillStyle = INK) =>
    Object.assign(pen, { textAlign, fillStyle }).fillText(text, x, y);
  const dot = (x, y, colour) => {
    pen.fillStyle = colour;
    pen.beginPath();
    pen.arc(x, y, 3, 0, 2 * Math.PI);
    pen.fill();
  };
  return { pen, width, height, write, dot };
}

// A picture of values from -1 to 1, a pixel each, which is clear where there is NaN.
function tile(values, width) {
  const canvas = Object.assign(document.createElement("canvas"), { width, height: values.length / width });
  const picture = new ImageData(width, canvas.height);
  values.forEach((value, p) => {
    const k = 4 * Math.round(127 + 127 * Math.max(-1, Math.min(1, value)));
    if (!Number.isNaN(value)) picture.data.set(colours.subarray(k, k + 4), 4 * p);
  });
  canvas.getContext("2d").putImageData(picture, 0, 0);
  return canvas;
}
const colourBar = tile(Float32Array.from({ length: 255 }, (_, k) => k / 127 - 1), 255);

function drawChest(id, image, range, absence) {
  const { pen, width, height, write, dot } = cleared(id);
  const w = Math.min(width - 112, (height - 110) / content.aspect), h = w * content.aspect;
  const x = (width - w) / 2, y = (height - 34 - h) / 2;
  if (image) {
    pen.drawImage(tile(image.map((v, p) => inside[p] ? v / range : NaN), SIDE), x, y, w, h);
    pen.drawImage(colourBar, width / 2 - 80, height - 32, 160, 10);
    for (const k of [-1, 0, 1]) {
      write(k ? `${+(k * range).toPrecision(2)}%` : "0", width / 2 + 80 * k, height - 12);
    }
  } else write(absence, width / 2, y + h / 2);
  content.electrodes.forEach(([u, v], k) => {
    const away = 11 / Math.hypot(u - 0.5, v - 0.5);
    dot(x + u * w, y + v * h, INK);
    if (k % (content.electrodes.length > 16 ? 2 : 1) === 0) {
      write(k + 1, x + u * w + away * (u - 0.5), y + v * h + away * (v - 0.5), "center", "#888");
    }
  });
  write("front", width / 2, y - 27);
  write("back", width / 2, y + h + 27);
  write("right", x - 24, y + h / 2, "right");
  write("left", x + w + 24, y + h / 2, "left");
}

function ticks(low, high, count) {
  const rough = (high - low) / count, unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((m) => m * unit >= rough), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 },
    (_, k) => +((first + k) * step).toPrecision(7));
}

// Draws the curves between two times, and returns a function that draws a cursor on them.
function drawChart(id, curves, [from, to], hasBreaths) {
  const { pen, width, height, write, dot } = cleared(id);
  const first = frameAt(from), end = Math.min(frameAt(to) + 1, last), top = curves[0].name ? 24 : 8;
  let low = Infinity, high = -Infinity;
  for (const { values } of curves) {
    for (const v of values.subarray(first, end + 1)) {
      if (v < low) low = v;
      if (v > high) high = v;
    }
  }
  if (!(high > low)) [low, high] = [-1, 1];
  const left = 44, right = width - 20, bottom = height - 24;
  const x = (time) => left + (right - left) * (time - from) / (to - from);
  const y = (value) => bottom - (bottom - top) * (value - low) / (high - low);
  for (const value of ticks(low, high, height / 40)) {
    write(value, left - 6, y(value), "right");
    Object.assign(pen, { fillStyle: "#e6e6e6" }).fillRect(left, y(value), right - left, 1);
  }
  for (const time of ticks(from, to, width / 80)) {
    write(hasRate ? `${time} s` : time, x(time), bottom + 14);
  }
  curves.reduce((at, { name, colour }) => {
    write(name ?? "", at, 10, "left", colour);
    return at + pen.measureText(name ?? "").width + 16;
  }, left);
  pen.save();
  pen.beginPath();
  pen.rect(left, 0, right - left, height);
  pen.clip();
  const line = (frames, values, strokeStyle) => {
    Object.assign(pen, { strokeStyle, lineWidth: frames.length > 4 * width ? 1 : 1.4 }).beginPath();
    let isDown = false;
    for (const f of frames) {
      pen[isDown ? "lineTo" : "moveTo"](x(times[f]), y(values[f]));
      isDown = !Number.isNaN(values[f]);
    }
    pen.stroke();
  };
  const shown = Array.from({ length: end - first + 1 }, (_, k) => first + k);
  for (const { values, colour } of curves) line(shown, values, colour);
  if (hasBreaths) {
    const [{ values }] = curves, count = turns.filter((f) => first <= f && f <= end).length / 3;
    line(turns.filter((_, k) => k % 3 !== 1), values, ORANGE);
    if (count < width / 8) {
      turns.forEach((f, k) => dot(x(times[f]), y(values[f]), k % 3 === 1 ? BLUE : ORANGE));
    }
  }
  pen.restore();
  element(id).onclick = (click) =>
    show(frameAt(from + (to - from) * (click.offsetX - left) / (right - left)));
  const picture = pen.getImageData(0, 0, pen.canvas.width || 1, pen.canvas.height || 1);
  return (time) => {
    pen.putImageData(picture, 0, 0);
    Object.assign(pen, { fillStyle: "#b2182b" }).fillRect(x(time) - 0.5, top, 1.5, bottom - top);
  };
}

const region = (name, colour) =>
  ({ name, colour, values: curveOf(unpack(content.regions[name], Uint8Array)) });
const overall = [{ colour: INK, values: curveOf(inside) }];
const sides = [region("right", "#1b9e77"), region("left", "#7570b3")];
const layers = [region("ventral", "#b8860b"), region("midventral", "#e7298a"),
  region("middorsal", BLUE), region("dorsal", INK)];
const [tidal, pulse] = [content.tidal, content.pulse].map((text) => text && unpack(text, Float32Array));

// One range of colours for all frames, which a rare outlier does not set.
const ranges = [false, true].map((isOwn) => {
  const sampled = Array.from({ length: 200 }, (_, k) => Math.round(k * last / 199))
    .filter((f) => !isLost(f)).map((f) => largest(shownAt(f, isOwn))).sort((a, b) => a - b);
  return sampled[Math.floor(0.97 * sampled.length)] || 1;
});
const lengths = Array.from({ length: turns.length / 3 },
  (_, k) => times[turns[3 * k + 2]] - times[turns[3 * k]]).sort((a, b) => a - b);
const duration = times[last] - times[0];
const span = Math.min(duration, BREATHS_SHOWN * lengths[lengths.length >> 1] || (hasRate ? 60 : 1000));
let shownFrom, wholeCursor, cursors, playing = null;

function show(f) {
  const time = times[f];
  const from = times[0] + Math.min(span * Math.floor((time - times[0]) / span), duration - span);
  if (from !== shownFrom) {
    const limits = [shownFrom = from, from + span];
    cursors = [drawChart("global", overall, limits, true), drawChart("sides", sides, limits),
      drawChart("layers", layers, limits)];
  }
  for (const cursor of [wholeCursor, ...cursors]) cursor(time);
  const isOwn = element("own").checked;
  drawChest("frame", isLost(f) ? null : shownAt(f, isOwn), ranges[+isOwn], "lost frame");
  element("slider").value = f;
  element("clock").textContent = hasRate ? `${time.toFixed(2)} s` : `frame ${time}`;
  if (playing && f !== playing.frame) Object.assign(playing, { frame: f, time });
}

function drawAll() {
  drawChest("tidal", tidal, tidal && largest(tidal), "no tidal image");
  drawChest("pulse", pulse, pulse && largest(pulse), "no pulse found");
  wholeCursor = drawChart("whole", overall, [times[0], times[last]], true);
  shownFrom = undefined;
  show(+element("slider").value);
}

function advance() {
  const now = performance.now();
  playing.time += (now - playing.clock) / 1000 * (hasRate ? 1 : PACE);
  if (playing.time > times[last]) playing.time = times[0];
  Object.assign(playing, { clock: now, frame: frameAt(playing.time) });
  show(playing.frame);
}

element("play").onclick = () => {
  const frame = +element("slider").value;
  clearInterval(playing?.timer);
  playing = playing ? null
    : { frame, time: times[frame], clock: performance.now(), timer: setInterval(advance, 33) };
  element("play").textContent = playing ? "Pause" : "Play";
};
element("slider").max = last;
element("slider").value = turns[1] ?? 0;
element("slider").oninput = (event) => show(+event.target.value);
element("own").onchange = () => show(+element("slider").value);
element("own").disabled = !turns.length;
addEventListener("resize", drawAll);
drawAll();
