// Where a plane cuts a mesh: the lines along its surfaces, and the cell under each pixel.

/**
 * @typedef {object} Plane The coordinate `normal` equals `level` on it. In 2D it is the body's own.
 * @property {number} normal 0, 1 or 2, for x, y or z
 * @property {number} level in m
 *
 * @typedef {object} Vertices
 * @property {number} dim
 * @property {ArrayLike<number>} points `dim` coordinates of each, in m
 *
 * @typedef {number[][]} Line points within a plane, in m. A closed one ends where it starts.
 */

/** List the two axes that lie within a plane. @param {number} normal */
export function listAcross(normal) {
  return [0, 1, 2].filter((axis) => axis !== normal);
}

/**
 * Find where a plane meets a simplex, as points in order round the cut. Each has a third number,
 * which is the same for every simplex that shares the point.
 * @param {Vertices} mesh @param {Plane} plane @param {ArrayLike<number>} simplices
 * @param {number} first where its vertices start among `simplices` @param {number} count
 */
function cutSimplex({ dim, points }, { normal, level }, simplices, first, count) {
  let above = 0;
  for (let k = first; dim === 3 && k < first + count; k++) {
    if (points[3 * simplices[k] + normal] > level) above++;
  }
  if (dim === 3 && above % count === 0) return [];
  const own = Array.from({ length: count }, (_, k) => simplices[first + k]);
  if (dim === 2) return own.map((p) => [points[2 * p], points[2 * p + 1], p]);
  /** @param {number} p */
  const height = (p) => points[3 * p + normal] - level;
  const upper = own.filter((p) => height(p) > 0), lower = own.filter((p) => height(p) <= 0);
  // Every other row runs backwards, so that four points go round their quadrilateral.
  return upper.flatMap((p, row) => (row ? [...lower].reverse() : lower).map((q) => {
    const share = height(p) / (height(p) - height(q));
    const place = listAcross(normal).map((axis) =>
      (1 - share) * points[3 * p + axis] + share * points[3 * q + axis]);
    return [...place, p * points.length + q];
  }));
}

/**
 * Trace the lines in which a plane cuts a surface: triangles in 3D, and edges in 2D.
 * @param {Vertices} mesh @param {ArrayLike<number>} facets @param {Plane} plane @returns {Line[]}
 */
export function traceSurface(mesh, facets, plane) {
  /** @type {Map<number, Set<number[][]>>} the pieces that are left, by each of their ends */
  const touching = new Map();
  for (let first = 0; first < facets.length; first += mesh.dim) {
    const piece = cutSimplex(mesh, plane, facets, first, mesh.dim);
    for (const [, , key] of piece) touching.set(key, (touching.get(key) ?? new Set()).add(piece));
  }
  /** Take pieces for as long as one goes on from a line's end. @param {number[][]} line */
  const extend = (line) => {
    for (;;) {
      const key = line[line.length - 1][2], [piece] = touching.get(key) ?? [];
      if (!piece) return line;
      for (const end of piece) touching.get(end[2])?.delete(piece);
      line.push(piece[Number(piece[0][2] === key)]);
    }
  };
  const lines = [];
  for (const pieces of touching.values()) {
    for (const [start] of pieces) lines.push(extend(extend([start]).reverse()));
  }
  return lines.map((line) => line.map(([u, v]) => [u, v]));
}

/**
 * Find the cell at the centre of each pixel, row by row from the top, or −1 outside the mesh.
 * @param {Vertices} mesh @param {ArrayLike<number>} cells @param {Plane} plane
 * @param {number[][]} bounds the lowest and the highest corner within the plane
 * @param {number} side the number of pixels along each
 */
export function findCells(mesh, cells, plane, [low, high], side) {
  const found = new Int32Array(side * side).fill(-1), count = mesh.dim + 1;
  for (let cell = 0; cell < cells.length / count; cell++) {
    const cut = cutSimplex(mesh, plane, cells, cell * count, count);
    if (!cut.length) continue;
    const columns = cut.map(([u]) => side * (u - low[0]) / (high[0] - low[0]) - 0.5);
    const rows = cut.map(([, v]) => side * (high[1] - v) / (high[1] - low[1]) - 0.5);
    const last = Math.min(side - 1, Math.max(...rows));
    for (let row = Math.max(0, Math.ceil(Math.min(...rows))); row <= last; row++) {
      let left = Infinity, right = -Infinity;
      for (let j = cut.length - 1, k = 0; k < cut.length; j = k++) {
        if (rows[j] > row === rows[k] > row) continue;
        const at = columns[j] + (columns[k] - columns[j]) * (row - rows[j]) / (rows[k] - rows[j]);
        [left, right] = [Math.min(left, at), Math.max(right, at)];
      }
      const from = Math.max(0, Math.ceil(left - 1e-6)), to = Math.min(side - 1, right + 1e-6);
      for (let column = from; column <= to; column++) found[row * side + column] = cell;
    }
  }
  return found;
}

/**
 * Measure how far a point lies within closed lines, negative outside, and find their nearest point.
 * @param {Line[]} lines @param {number[]} point
 */
export function measureDepth(lines, [u, v]) {
  let distance = Infinity, nearest = [u, v], isInside = false;
  for (const line of lines) {
    for (let k = 1; k < line.length; k++) {
      const [[p, q], [r, s]] = [line[k - 1], line[k]], du = r - p, dv = s - q;
      if (q > v !== s > v && u < p + du * (v - q) / dv) isInside = !isInside;
      const along = ((u - p) * du + (v - q) * dv) / (du * du + dv * dv) || 0;
      const share = Math.max(0, Math.min(1, along)), place = [p + share * du, q + share * dv];
      const own = Math.hypot(u - place[0], v - place[1]);
      if (own < distance) [distance, nearest] = [own, place];
    }
  }
  return { depth: isInside ? distance : -distance, nearest };
}
