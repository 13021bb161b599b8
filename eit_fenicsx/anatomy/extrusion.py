"""A section extruded to a 3D body, and the derivatives of its transfer resistances.

The body is taken as symmetric about the belt's plane, so only its upper half is solved. To first
order a change on one side of the plane acts as half of that change on both.

With potentials u_i for the currents e_i − e_L, a change of log σ by x changes R_ij by
−∫ x σ ∇u_i·∇u_j (Geselowitz, IEEE Trans. Biomed. Eng. 18 (1971) 38). A displacement V of the
tissue changes it by −∫ σ ∇u_i·(div V − ∇V − ∇Vᵀ) ∇u_j. R is symmetric, so only its upper triangle
is kept: m = L(L − 1)/2 values, for a body of unit radius whose tissue has unit conductivity.
"""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Floats
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.model.model import Model
from eit_fenicsx.parallel import alone
from eit_fenicsx.problem.acquisition.protocol import Protocol

# Above the belt's plane, in radii. Electrodes cover the first layer, and little current reaches
# the last.
LEVELS = np.array([0, 0.05, 0.11, 0.2, 0.33, 0.5, 0.73, 1.05, 1.55])
HEIGHTS = (LEVELS[1:] + LEVELS[:-1]) / 2
# z·σ/radius of skin under gel: about 0.04 Ω·m² on an adult.
_CONTACT = 0.1
# The three tetrahedra of a prism whose lower corners are 0 to 2. With corners in ascending order,
# neighbouring prisms cut their common side alike.
_TETRAHEDRA = [[0, 1, 2, 5], [0, 1, 4, 5], [0, 3, 4, 5]]


@dataclass(frozen=True, eq=False)
class BodySolution:
    """The transfer resistances of one 3D body, and the fields that give their derivatives."""

    transfer: Floats  # (m,)
    fields: Floats  # (triangles, layers, 3 tetrahedra, 3, L − 1): ∇u times the root of σ·volume

    def sensitivity(self, change: Floats) -> Floats:
        """Return ∂R (triangles, m) for a change of log σ (triangles, layers) over each triangle."""
        return -_sum_products(self.fields * change[:, :, None, None, None], self.fields)

    def strain_sensitivity(self, gradients: Floats) -> Floats:
        """Return ∂R (k, m) for displacements in the plane with gradients (k, triangles, 2, 2)."""
        x, y, z = np.moveaxis(self.fields, 3, 0)
        (xx, xy), (yx, yy) = np.moveaxis(gradients, (2, 3), (0, 1))
        return (
            (xx - yy) @ (_sum_products(x, x) - _sum_products(y, y))
            + (xy + yx) @ (_sum_products(x, y) + _sum_products(y, x))
            - (xx + yy) @ _sum_products(z, z)
        )


class Extrusion:
    """A 3D body of prisms over the section's triangles, whose corners are at `points` (n, 2)."""

    def __init__(self, section: Section, points: Floats, backend: str) -> None:
        flat, n = section.mesh, len(points)
        self._triangles = np.sort(flat.cells, axis=1)
        prisms = np.hstack([self._triangles, self._triangles + n])[:, _TETRAHEDRA]
        cells = prisms[:, None] + n * np.arange(len(HEIGHTS))[:, None, None]
        edges = [np.sort(facets, axis=1) for facets in flat.electrodes]
        patches = [np.hstack([e, e + n])[:, [[0, 1, 3], [0, 2, 3]]].reshape(-1, 3) for e in edges]
        nodes = np.column_stack([np.tile(points, (len(LEVELS), 1)), np.repeat(LEVELS, n)])
        mesh = Mesh(nodes, cells.reshape(-1, 4), patches)
        self._model = Model(section.setup, backend, mesh=mesh, order=1, comm=alone())
        self._inverses = np.linalg.inv(mesh.nodes[:, 1:] - mesh.nodes[:, :1])
        self._points = points

    def solve(self, sigma: Floats) -> BodySolution:
        """Solve the forward problem for a relative conductivity (triangles, layers)."""
        model, mesh, each = self._model, self._model.mesh, np.repeat(sigma.ravel(), 3)
        u = model.potentials(each, contact_impedance=_CONTACT).T[mesh.cells]
        R = model.simulate(each, contact_impedance=_CONTACT).reshape(u.shape[2], -1)
        # Half of the current flows in this half, and the other half doubles each integral.
        weights = np.sqrt(each * mesh.areas / 2)[:, None, None]
        fields = (weights * self._inverses) @ (u[:, 1:] - u[:, :1])
        return BodySolution(R[np.triu_indices(len(R))] / 2, fields.reshape(*sigma.shape, 3, 3, -1))

    def gradients(self, displacements: Floats) -> Floats:
        """Return the gradients (k, triangles, 2, 2) of displacements (k, points, 2)."""
        corners, moves = self._points[self._triangles], displacements[:, self._triangles]
        return np.linalg.inv(corners[:, 1:] - corners[:, :1]) @ (moves[:, :, 1:] - moves[:, :, :1])


def readout(section: Section, protocol: Protocol) -> Floats:
    """Return the matrix (N, m) that takes transfer resistances to the protocol's values."""
    drives, measures = (
        (rows - rows.mean(axis=1, keepdims=True))[index][:, section.order[:-1]]
        for rows, index in zip((protocol.drives, protocol.measures), protocol.pairs.T, strict=True)
    )
    i, j = np.triu_indices(drives.shape[1])
    return drives[:, i] * measures[:, j] + (i != j) * drives[:, j] * measures[:, i]


def _sum_products(a: Floats, b: Floats) -> Floats:
    """Sum a_i b_j over all axes but the first and the last, for i ≤ j. Returns (triangles, m)."""
    a, b = (v.reshape(len(v), -1, v.shape[-1]) for v in (a, b))
    return (a.transpose(0, 2, 1) @ b)[:, *np.triu_indices(a.shape[2])]
