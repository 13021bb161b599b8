"""Which cell a point lies in, and a finite element function's value there."""

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.mesh.nodes import DEGREE_OF_NODE_COUNT, lattice

# A point is sought in the cell with the nearest centroid, and then in the nearest few, for so many
# points at once.
_CANDIDATES, _BATCH = (1, 10), 4096
# A function that is to be differentiated must not jump where a point's cell is missed.
_THOROUGH = (6, 40)
# Each step towards a point in a curved cell gains about a digit.
_STEPS = 6


class Locator:
    """Finds the cell of each of (n, dim) points, and the barycentric coordinates in it."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self._corners = mesh, mesh.points[mesh.cells]
        self._inverses = np.linalg.inv(self._corners[:, 1:] - self._corners[:, :1])
        self.tree = scipy.spatial.KDTree(mesh.centroids)

    def __call__(
        self, points: Floats, steps: int = 0, rounds: tuple[int, ...] = _THOROUGH
    ) -> tuple[Integers, Floats]:
        mesh, corners, inverses, tree = self._mesh, self._corners, self._inverses, self.tree
        cells, weights = np.zeros(len(points), int), np.full((len(points), mesh.dim + 1), -1.0)
        for candidates in rounds:
            sought = np.flatnonzero(weights.min(axis=1) < 0)
            for batch in np.array_split(sought, 1 + len(sought) // _BATCH):
                near = tree.query(points[batch], range(1, 1 + min(candidates, len(corners))))[1]
                x = points[batch, None]
                local = np.einsum("nki,nkij->nkj", x - corners[near, 0], inverses[near])
                for _ in range(steps):
                    miss = x - _at(local.clip(-1, 2), mesh.nodes[near])
                    local += np.einsum("nki,nkij->nkj", miss, inverses[near])
                each = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
                best = np.arange(len(batch)), each.min(axis=2).argmax(axis=1)
                cells[batch], weights[batch] = near[best], each[best]
        return cells, weights


class Interpolant:
    """One function, ready for many quick interpolations. Cells are taken as straight."""

    def __init__(self, mesh: Mesh, values: Floats) -> None:
        self._locate, self._values = Locator(mesh), values

    def __call__(self, points: Floats) -> Floats:
        cells, weights = self._locate(points)
        return _at(weights[:, 1:], self._values[cells])

    def cell(self, point: Floats) -> int:
        """Find the cell with the nearest centroid."""
        return int(self._locate.tree.query(point)[1])


def locate(mesh: Mesh, points: Floats, steps: int = 0) -> tuple[Integers, Floats]:
    """Find the cell of each of (n, dim) points, and the barycentric coordinates in it.

    Without `steps`, cells are taken as straight.
    """
    return Locator(mesh)(points, steps, _CANDIDATES + _THOROUGH[1:] * (mesh.dim == 3))


def interpolate(mesh: Mesh, values: Floats, points: Floats) -> Floats:
    """Interpolate values (cells, nodes, k) at Lagrange nodes of any order to (n, k) at points."""
    cells, weights = locate(mesh, points, _STEPS)
    return _at(weights[:, 1:], values[cells])


def in_each_cell(nodes: Floats, local: Floats) -> Floats:
    """Map reference points (q, dim) into cells with these `nodes`, as (cells, q, dim)."""
    return _at(local, np.eye(nodes.shape[1])) @ nodes


def _at(local: Floats, values: Floats) -> Floats:
    """Evaluate the polynomials through (..., nodes, k) values at reference points (..., dim)."""
    degree = DEGREE_OF_NODE_COUNT[local.shape[-1]][values.shape[-2]]
    powers = lattice(local.shape[-1], degree)[:, 1:]
    here, nodal = (np.prod(x[..., None, :] ** powers, axis=-1) for x in (local, powers / degree))
    return np.einsum("...i,...ik->...k", here @ np.linalg.inv(nodal), values)
