// The kinds of body, and a rig to start from for each.

/** @typedef {import("./toml.js").Table} Table */

export const SHAPES = {
  disk: "Disk", ellipse: "Ellipse", polygon: "Polygon",
  cylinder: "Cylinder", box: "Box", ball: "Ball", "half-space": "Half-space",
  adult: "Adult chest", child: "Child's chest", neonate: "Neonate's chest", pig: "Pig's chest",
  mesh: "A mesh or surface from a file",
};

export const FIRST_RIG = `[domain]
shape = "disk"
radius = 0.1
depth = 0.05

[electrodes]
count = 16
width = 0.012
contact_impedance = 0.001
first_angle = 90
direction = "clockwise"

[protocol]
drive = "adjacent"
measure = "adjacent"
current = 0.001
`;

/** @type {Record<string, number>} About the radius of each chest, in m, to size its electrodes. */
export const CHESTS = { adult: 0.13, child: 0.08, neonate: 0.05, pig: 0.1 };

/** @param {number} value */
const round = (value) => +value.toPrecision(2);

/** Whether a [domain] is known to be 3D. @param {Table} domain */
export function isSolid({ shape, height }) {
  return ["cylinder", "box", "ball", "half-space"].includes(shape) || typeof height === "number";
}

/**
 * Say where the electrodes go: "even" steps, a "grid", or "listed" places.
 * @param {Table} electrodes @param {string} way @param {number} radius The body's, in m.
 */
export function arrangeElectrodes(electrodes, way, radius) {
  const { count = 16, contact_impedance: contact = 1e-3 } = electrodes;
  const width = round(2 * radius / count);
  const even = { first_angle: 90, direction: "clockwise" };
  const positions = Array.from({ length: count }, (_, k) => +(360 * k / count).toFixed(2));
  const ways = {
    even: { count, width, ...even },
    grid: { grid: [4, 4], pitch: round(0.3 * radius), width: round(0.1 * radius) },
    listed: { positions, width },
  };
  return { ...ways[/** @type {keyof ways} */ (way)], contact_impedance: [contact].flat()[0] };
}

/**
 * Give a setup another body of about the same size, and electrodes that fit on it.
 * @param {Table} tables @param {string} shape @param {number} size Its radius so far, in m.
 */
export function changeShape(tables, shape, size) {
  const r = CHESTS[shape] ?? round(size), [half, twice] = [round(r / 2), round(2 * r)];
  /** @type {Record<string, Table>} */
  const bodies = {
    disk: { radius: r, depth: half },
    ellipse: { a: r, b: round(0.7 * r), depth: half },
    polygon: { points: [[-r, -r], [r, -r], [r, r], [-r, r]], depth: half },
    cylinder: { radius: r, height: round(1.5 * r) },
    box: { size: [twice, twice, r] },
    ball: { radius: r },
    mesh: { file: "" },
  };
  const way = shape === "half-space" ? "grid" : "even";
  tables.domain = { shape, ...bodies[shape] };
  tables.electrodes = arrangeElectrodes(tables.electrodes, way, r);
  if (["polygon", "box", "ellipse", ...Object.keys(CHESTS)].includes(shape)) {
    tables.electrodes.spacing = "length";
  }
  delete tables.anatomy;
  delete tables.version;
}
