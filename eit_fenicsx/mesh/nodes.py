"""The nodes of Lagrange triangles, and how cells share them."""

import numpy as np

from eit_fenicsx.arrays import Integers

EDGES = np.array([[0, 1], [1, 2], [2, 0]])  # in Gmsh's order
SIDES = np.array([[1, 2], [2, 0], [0, 1]])  # side k is the facet opposite vertex k
DEGREE_OF_NODE_COUNT = {3: 1, 6: 2, 10: 3}


def lattice(dim: int, degree: int) -> Integers:
    """Barycentric coordinates times `degree` of each node, (n, 3), in Gmsh's order."""
    corner = np.eye(dim + 1, dtype=int)
    edges = [(degree - k) * corner[a] + k * corner[b] for a, b in EDGES for k in range(1, degree)]
    return np.array([*(degree * corner), *edges, *([[1, 1, 1]] if degree == 3 else [])])


def side_nodes(degree: int) -> Integers:
    """The local nodes of each side, (3, degree + 1): its two ends, then those between."""
    return np.hstack([EDGES, 3 + np.arange(3 * (degree - 1)).reshape(3, degree - 1)])[[1, 2, 0]]


def number_sets(rows: Integers) -> Integers:
    """Labels from 0 for (n, k) rows, equal where two rows hold the same entries in any order."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T[::-1])
    is_new = np.r_[False, np.diff(rows[order], axis=0).any(axis=1)]
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order] = np.cumsum(is_new)
    return labels


def number_nodes(cells: Integers, degree: int) -> Integers:
    """Global node numbers, (cells, n). A node is the mean of `degree` vertices, which name it."""
    corners = cells.shape[1]
    vertices = np.array([np.repeat(np.arange(corners), w) for w in lattice(corners - 1, degree)])
    return number_sets(cells[:, vertices].reshape(-1, degree)).reshape(len(cells), -1)
