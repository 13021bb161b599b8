"""Even triangles in place of the slivers with which CAD programs fill a face.

Halving would keep their shape, and on them a shape's Jacobian ripples. So the walls and the groups'
boundaries are kept, and the rest is a conforming Delaunay triangulation of a regular lattice.
"""

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.mesh.bisection import Refinement, edges_of
from eit_fenicsx.mesh.topology import signed_volumes, wall_facets

# Most of a body is slivers if its cells are so many times as long as they are wide.
_SLENDER = 4.0
# A boundary's missing pieces are halved at most so often. Then the slivers stay.
_ROUNDS = 30


def without_slivers(mesh: Refinement, labels: Integers, size: float) -> Refinement:
    """Replace a 2D mesh of slivers by cells `size` across that follow where `labels` change."""
    corners = mesh.points[mesh.cells]
    areas, squares = (
        signed_volumes(corners),
        np.sum((corners - np.roll(corners, 1, 1)) ** 2, axis=2),
    )
    if areas @ (squares.max(axis=1) > _SLENDER * 2 * areas) < areas.sum() / 2:
        return mesh
    kept = edges_of(np.vstack([wall_facets(mesh.cells[labels == k]) for k in np.unique(labels)]))
    lines = Refinement.of(mesh.points, kept).refine_to(lambda _: size)
    inner = _lattice(corners.min(axis=(0, 1)), corners.max(axis=(0, 1)), size)
    inner = inner[KDTree(lines.points[np.unique(lines.cells)]).query(inner)[0] > 0.75 * size]
    for _ in range(_ROUNDS):
        used, edges = np.unique(lines.cells), edges_of(lines.cells)
        points = np.vstack([lines.points, inner])
        vertices = np.r_[used, len(lines.points) : len(points)]
        cells = vertices[Delaunay(points[vertices] - inner.mean(axis=0)).simplices]
        missing = edges[~np.isin(edges @ [len(points), 1], edges_of(cells) @ [len(points), 1])]
        if not len(missing):
            centroids = shapely.points(points[cells].mean(axis=1))
            new, old = shapely.STRtree(shapely.polygons(corners)).query(centroids, "intersects")
            new, first = np.unique(new, return_index=True)
            return Refinement(points, cells[new], mesh.parents[old[first]])  # counterclockwise
        lines = lines.split_edges(missing, np.full(len(missing), 0.5))
    return mesh


def _lattice(low: Floats, high: Floats, size: float) -> Floats:
    """Lay a lattice of equilateral triangles beyond the box, so that no wall is on its hull."""
    ends = zip(low - 2 * size, high + 3 * size, (size, size * 3**0.5 / 2), strict=True)
    x, y = np.meshgrid(*(np.arange(*axis) for axis in ends))
    x[::2] += size / 2
    return np.column_stack([x.ravel(), y.ravel()])
