"""The nodes of Lagrange triangles and tetrahedra, and how cells share them."""

import numpy as np

from eit_fenicsx.arrays import Integers

# By dimension, in Gmsh's order.
_EDGES = {1: [(0, 1)], 2: [(0, 1), (1, 2), (2, 0)]}
_EDGES[3] = [*_EDGES[2], (3, 0), (3, 2), (3, 1)]
_FACES = {1: [], 2: [[0, 1, 2]], 3: [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]}
# Side k is the facet opposite vertex k. On a cell of positive volume its normal points outward.
SIDES = {
    2: np.array([[1, 2], [2, 0], [0, 1]]),
    3: np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]),
}
DEGREE_OF_NODE_COUNT = {2: {3: 1, 6: 2, 10: 3}, 3: {4: 1, 10: 2, 20: 3}}
REGULAR_CELL = {2: 3**0.5 / 4, 3: 2**0.5 / 12}  # its area or volume, with edges of length 1


def lattice(dim: int, degree: int) -> Integers:
    """Barycentric coordinates times `degree` of each node, (n, dim + 1), in Gmsh's order."""
    corner, steps = np.eye(dim + 1, dtype=int), range(1, degree)
    edges = [(degree - k) * corner[a] + k * corner[b] for a, b in _EDGES[dim] for k in steps]
    faces = [corner[face].sum(axis=0) for face in _FACES[dim] if degree == 3]
    return np.array([*(degree * corner), *edges, *faces])


def side_nodes(dim: int, degree: int) -> Integers:
    """The cell's nodes on each side, in the order of that side as an element of its own."""
    on_sides = lattice(dim - 1, degree) @ np.eye(dim + 1, dtype=int)[SIDES[dim]]
    return (on_sides[:, :, None] == lattice(dim, degree)).all(axis=3).argmax(axis=2)


def number_sets(rows: Integers) -> Integers:
    """Label (n, k) rows from 0, alike where two rows hold the same entries in any order."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T[::-1])
    is_new = np.r_[False, np.diff(rows[order], axis=0).any(axis=1)]
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order] = np.cumsum(is_new)
    return labels


def drop_repeats(elements: Integers, corners: int) -> Integers:
    """Keep the first of the elements that have the same vertices, their first `corners` nodes."""
    return elements[np.sort(np.unique(number_sets(elements[:, :corners]), return_index=True)[1])]


def number_nodes(cells: Integers, degree: int) -> Integers:
    """Number the nodes globally, (cells, n). A node is named by the vertices it is the mean of."""
    corners = cells.shape[1]
    if degree == 1:
        return (np.cumsum(np.bincount(cells.ravel()) > 0) - 1)[cells]
    vertices = np.array([np.repeat(np.arange(corners), w) for w in lattice(corners - 1, degree)])
    return number_sets(cells[:, vertices].reshape(-1, degree)).reshape(len(cells), -1)
