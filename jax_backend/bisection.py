"""Halve a mesh again and again along short cuts."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.mesh.mesh import Mesh, neighbours


def bisect(mesh: Mesh, depth: int) -> Integers:
    """Halve the mesh `depth` times, and give each cell's leaf. 2k and 2k + 1 are siblings."""
    left, right = neighbours(mesh)
    part = np.zeros(len(mesh.cells), dtype=np.int64)
    for _ in range(depth):
        inner = part[left] == part[right]
        left, right = left[inner], right[inner]
        halves = np.array([_upper_half(part, key) for key in _orderings(mesh, part)])
        cuts = [np.bincount(part[left], h[left] != h[right], part.max() + 1) for h in halves]
        part = 2 * part + halves[np.argmin(cuts, axis=0)[part], np.arange(len(part))]
    return part


def _orderings(mesh: Mesh, part: Integers) -> Iterator[Floats]:
    """List values on cells whose median within each part is a cut worth trying."""
    x = mesh.centroids.T
    yield from x
    for a, b in combinations(x, 2):
        yield from (a + b, a - b)
    # Where a mesh is graded towards a point, a ring round it crosses far fewer cells than a line.
    smallest = np.full(part.max() + 1, np.inf)
    np.minimum.at(smallest, part, mesh.areas)
    cells = np.flatnonzero(mesh.areas == smallest[part])
    focus = np.zeros(len(smallest), dtype=np.int64)
    focus[part[cells]] = cells
    yield np.linalg.norm(x - x[:, focus[part]], axis=0)


def _upper_half(part: Integers, key: Floats) -> Integers:
    """Mark with 1 the cells above the median of `key` in their part, and the rest with 0."""
    order = np.argsort(key)
    order = order[np.argsort(part[order].astype(np.min_scalar_type(part.max())), kind="stable")]
    counts = np.bincount(part)
    middle = np.cumsum(counts) - counts // 2
    upper = np.empty(len(part), dtype=np.int8)
    upper[order] = np.arange(len(part)) >= middle[part[order]]
    return upper
