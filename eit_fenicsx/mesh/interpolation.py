"""Which cell a point lies in, and a finite element function's value there."""

import numpy as np
from scipy.spatial import KDTree

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.mesh.nodes import DEGREE_OF_NODE_COUNT, lattice

# A point is sought in the cells with the nearest centroids, for so many points at once.
_CANDIDATES, _BATCH = 10, 4096
# Each step towards a point in a curved cell gains about a digit.
_STEPS = 6


def locate(mesh: Mesh, points: Floats) -> tuple[Integers, Floats]:
    """For (n, dim) points: the cell, taken as straight, and the weights of its vertices."""
    tree, corners, found = KDTree(mesh.centroids), mesh.points[mesh.cells], []
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    for batch in np.array_split(points, 1 + len(points) // _BATCH):
        near = tree.query(batch, range(1, 1 + min(_CANDIDATES, len(corners))))[1]
        local = np.einsum("nki,nkij->nkj", batch[:, None] - corners[near, 0], inverses[near])
        weights = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
        best = np.arange(len(batch)), weights.min(axis=2).argmax(axis=1)
        found.append((near[best], weights[best]))
    cells, weights = map(np.concatenate, zip(*found, strict=True))
    return cells, weights


def interpolate(mesh: Mesh, values: Floats, points: Floats) -> Floats:
    """(n, k) from (cells, nodes, k) values at the Lagrange nodes of any order."""
    cells, weights = locate(mesh, points)
    nodes, local = mesh.nodes[cells], weights[:, 1:]
    inverses = np.linalg.inv(nodes[:, 1 : mesh.dim + 1] - nodes[:, :1])
    for _ in range(_STEPS):
        local = local + np.einsum("ni,nij->nj", points - _at(local, nodes), inverses)
    return _at(local, values[cells])


def _at(local: Floats, values: Floats) -> Floats:
    """The polynomials through (n, nodes, k) values, each at its own reference point (n, dim)."""
    degree = DEGREE_OF_NODE_COUNT[local.shape[1]][values.shape[1]]
    powers = lattice(local.shape[1], degree)[:, 1:]
    here, at_nodes = (np.prod(x[:, None] ** powers, axis=2) for x in (local, powers / degree))
    return np.einsum("ni,nik->nk", here @ np.linalg.inv(at_nodes), values)
