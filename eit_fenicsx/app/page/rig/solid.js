// A 3D body and its electrodes, seen through from an angle that the user turns.
import { INK, MUTED, getPen } from "../../../result/report/drawing/svg.js";
import { make, makeBox } from "../shell/elements.js";

/** @typedef {import("../../../result/report/drawing/section.js").Body} Body */

const WIDTH = 520, HEIGHT = 440, SHADES = 24;
const CREASE = Math.cos(Math.PI / 5); // Facets that meet at more than this angle have an edge.

/** @param {number[]} a @param {number[]} b */
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

/** @param {number[][]} corners */
function findNormal([a, b, c]) {
  const [u, v] = [b, c].map((corner) => corner.map((x, k) => x - a[k]));
  const across = [1, 2, 0].map((k) => u[k] * v[(k + 1) % 3] - u[(k + 1) % 3] * v[k]);
  return across.map((x) => x / Math.hypot(...across));
}

/** List triangles by their corners. @param {Body} body @param {Int32Array} facets */
function listTriangles({ points }, facets) {
  return Array.from({ length: facets.length / 3 }, (_, f) => {
    const numbers = [...facets.subarray(3 * f, 3 * f + 3)];
    const corners = numbers.map((n) => [...points.subarray(3 * n, 3 * n + 3)]);
    return { numbers, corners, normal: findNormal(corners) };
  });
}

/** List the sharp edges of a surface. @param {ReturnType<typeof listTriangles>} triangles */
function listCreases(triangles) {
  const normals = new Map();
  return triangles.flatMap(({ numbers, corners, normal }) => [[0, 1], [1, 2], [0, 2]]
    .flatMap(([i, j]) => {
      const key = `${[numbers[i], numbers[j]].sort()}`, other = normals.get(key);
      normals.set(key, normal);
      return other && Math.abs(dot(other, normal)) < CREASE ? [[corners[i], corners[j]]] : [];
    }));
}

/** List the wall's triangles. Of a half-space, only the top of the bounds. @param {Body} body */
function listWall(body) {
  const [low, high] = body.bounds, wall = listTriangles(body, body.wall);
  const isBounded = wall.every(({ corners }) => corners[0][2] > 2 * low[2] - high[2]);
  const points = Float32Array.from([low[0], high[0]].flatMap((x) => (
    [x, low[1], high[2], x, high[1], high[2]])));
  return isBounded ? wall : listTriangles({ ...body, points }, Int32Array.of(0, 1, 2, 1, 2, 3));
}

/**
 * Make the view, with a slider that turns it. A pointer turns and tilts it too.
 * @param {Body} body @param {{turn: number, tilt: number}} angles In degrees. They are kept.
 */
export function makeSolidView(body, angles) {
  const zoom = 2, [low, high] = body.bounds, middle = low.map((x, k) => (x + high[k]) / 2);
  const reach = Math.hypot(...low.map((x, k) => high[k] - x)) / 2;
  const wall = listWall(body), creases = listCreases(wall);
  if (wall.length === 2) middle[2] = high[2]; // a half-space
  const electrodes = body.electrodes.map(({ facets, centre }) => (
    { centre, triangles: listTriangles(body, facets) }));
  const canvas = make("canvas", { width: zoom * WIDTH, height: zoom * HEIGHT, role: "img",
    "aria-label": `The body in 3D, with ${electrodes.length} electrodes` });
  const slider = make("input", { type: "range", className: "grow", min: "-180", max: "180",
    step: "any", value: `${angles.turn}`,
    oninput: () => turnTo(slider.valueAsNumber, angles.tilt) });
  const pen = getPen(canvas);
  pen.setTransform(zoom, 0, 0, zoom, zoom * WIDTH / 2, zoom * HEIGHT / 2);

  function draw() {
    const [a, b] = [angles.turn, angles.tilt].map((degrees) => degrees * Math.PI / 180);
    const right = [Math.cos(a), -Math.sin(a), 0];
    const up = [Math.sin(a) * Math.sin(b), Math.cos(a) * Math.sin(b), Math.cos(b)];
    const near = [-Math.sin(a) * Math.cos(b), -Math.cos(a) * Math.cos(b), Math.sin(b)];
    /** Give x and y on the canvas, and the nearness from −1 to 1. @param {number[]} point */
    function place(point) {
      const from = point.map((x, k) => (x - middle[k]) / reach), size = 0.54 * HEIGHT;
      return [size * dot(from, right), -size * dot(from, up), dot(from, near)];
    }
    /** Add a triangle or an edge. @param {Path2D} path @param {number[][]} corners */
    function trace(path, corners) {
      const [p, q, r = q] = corners.map(place);
      // All are traced the same way round, so that those which overlap do not cancel.
      const isTurned = (q[0] - p[0]) * (r[1] - p[1]) < (q[1] - p[1]) * (r[0] - p[0]);
      path.moveTo(p[0], p[1]);
      for (const [x, y] of isTurned ? [r, q] : [q, r]) path.lineTo(x, y);
      return path;
    }
    pen.clearRect(-WIDTH, -HEIGHT, 2 * WIDTH, 2 * HEIGHT);
    const shades = Array.from({ length: SHADES + 1 }, () => new Path2D()), edges = new Path2D();
    for (const { corners, normal } of wall) {
      trace(shades[Math.round(SHADES * Math.abs(dot(normal, near))) || 0], corners);
    }
    shades.forEach((path, k) => {
      pen.fillStyle = `hsl(205 45% ${83 + 12 * k / SHADES}%)`;
      pen.fill(path);
    });
    for (const corners of creases) trace(edges, corners);
    pen.strokeStyle = "#8794a3";
    pen.stroke(edges);
    Object.assign(pen, { font: "600 11px system-ui, sans-serif", textAlign: "center" });
    const placed = electrodes.map((own, k) => ({ ...own, number: k + 1, at: place(own.centre) }));
    for (const { triangles, number, at } of placed.sort((p, q) => p.at[2] - q.at[2])) {
      const patch = new Path2D(), corners = triangles.flatMap((own) => own.corners);
      for (const own of triangles) trace(patch, own.corners);
      pen.globalAlpha = Math.max(0.3, Math.min(1, 0.7 + at[2]));
      pen.fillStyle = INK;
      pen.fill(patch);
      pen.fillStyle = MUTED;
      pen.fillText(`${number}`, at[0], Math.min(...corners.map((c) => place(c)[1])) - 4);
    }
    pen.globalAlpha = 1;
  }

  /** @param {number} turn @param {number} tilt */
  function turnTo(turn, tilt) {
    slider.valueAsNumber = angles.turn = turn - 360 * Math.round(turn / 360);
    angles.tilt = Math.max(-90, Math.min(90, tilt));
    draw();
  }

  canvas.addEventListener("pointerdown", ({ pointerId }) => canvas.setPointerCapture(pointerId));
  canvas.addEventListener("pointermove", ({ pointerId, movementX, movementY }) => {
    if (!canvas.hasPointerCapture(pointerId)) return;
    turnTo(angles.turn + movementX / 2, angles.tilt + movementY / 2);
  });
  draw();
  return makeBox("solid", canvas, make("label", { className: "row hint" }, "Turn", slider));
}
