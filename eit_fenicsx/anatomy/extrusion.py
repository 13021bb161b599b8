"""A section extruded to a 3D body, and the derivatives of its transfer resistances.

The body is taken as symmetric about the belt's plane, so only its upper half is solved, unless
the electrodes lie in two planes. To first order a change on one side of the plane acts as half of
that change on both.

With potentials u_i for the currents e_i − e_L, a change of log σ by x changes R_ij by
−∫ x σ ∇u_i·∇u_j (Geselowitz, IEEE Trans. Biomed. Eng. 18 (1971) 38). A displacement V of the
tissue changes it by −∫ σ ∇u_i·(div V − ∇V − ∇Vᵀ) ∇u_j. R is symmetric, so only its upper triangle
is kept: m = L(L − 1)/2 values, for a body of unit radius whose tissue has unit conductivity.

A new outline only moves the extrusion's points. A solve with its derivatives then takes under a
third of the time of meshing and solving a `Prism` of like size.
"""

from dataclasses import dataclass

import numpy as np

from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Floats
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.model.model import Model
from eit_fenicsx.parallel import alone
from eit_fenicsx.problem.acquisition.protocol import Protocol, centre_rows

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
    fields: Floats  # (triangles, layers, tetrahedra, 3, L − 1): ∇u times the root of σ·volume

    def sensitivity(self, change: Floats) -> Floats:
        """Return ∂R (triangles, m) for a change of log σ (triangles, layers) over each triangle."""
        return -_sum_products(self.fields * change[:, :, None, None, None], self.fields)

    def prism_sensitivity(self) -> Floats:
        """Return ∂R/∂log σ (triangles, layers, m) of each prism, with its mirror image."""
        each = self.fields.reshape(-1, *self.fields.shape[2:])
        return -_sum_products(each, each).reshape(*self.fields.shape[:2], -1)

    def odd_sensitivity(self, change: Floats) -> Floats:
        """Return ∂R (triangles, m) for a change of log σ above the belt, and its opposite below.

        It is zero for electrodes in one plane.
        """
        if self.fields.shape[2] == len(_TETRAHEDRA):
            return np.zeros((len(self.fields), len(self.transfer)))
        signs = np.repeat([1, -1], len(_TETRAHEDRA))[:, None, None]
        return -_sum_products(self.fields * signs * change[:, :, None, None, None], self.fields)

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
        edges = [np.sort(flat.electrodes[site], axis=1) for site in section.sites]
        patches = [np.hstack([e, e + n])[:, [[0, 1, 3], [0, 2, 3]]].reshape(-1, 3) for e in edges]
        levels, layer = _fit_levels(float(section.heights.max()))
        # The nodes of each level, in the upper half and in any lower one.
        halves = np.arange(n * len(levels))[None]
        if section.heights.any():
            halves = np.vstack([halves, halves + (halves >= n) * n * (len(levels) - 1)])
            levels = np.r_[levels, -levels[1:]]
        cells = halves[:, prisms[:, None] + n * np.arange(len(HEIGHTS))[:, None, None]]
        patches = [
            halves[int(height < 0), patch + n * layer]
            for patch, height in zip(patches, section.heights, strict=True)
        ]
        nodes = np.column_stack([np.tile(points, (len(levels), 1)), np.repeat(levels, n)])
        mesh = Mesh(nodes, np.moveaxis(cells, 0, 2).reshape(-1, 4), patches)
        self._model = Model(section.setup, backend, mesh=mesh, order=1, comm=alone())
        self._inverses = np.linalg.inv(mesh.nodes[:, 1:] - mesh.nodes[:, :1])
        self._points, self._share = points, len(halves) / 2

    def solve(self, sigma: Floats) -> BodySolution:
        """Solve the forward problem for a relative conductivity (triangles, layers)."""
        model, mesh = self._model, self._model.mesh
        each = np.repeat(sigma.ravel(), len(mesh.cells) // sigma.size)
        u = model.potentials(each, contact_impedance=_CONTACT).T[mesh.cells]
        R = model.simulate(each, contact_impedance=_CONTACT).reshape(u.shape[2], -1)
        # Half a body carries half of the current, and the other half doubles each integral.
        weights = np.sqrt(self._share * each * mesh.areas)[:, None, None]
        fields = (weights * self._inverses) @ (u[:, 1:] - u[:, :1])
        return BodySolution(
            self._share * R[np.triu_indices(len(R))], fields.reshape(*sigma.shape, -1, 3, len(R))
        )

    def solve_each(self, sigmas: Floats, gradients: Floats | None = None) -> Floats:
        """Compute R (k, m) alone for relative conductivities (k, triangles, layers), as one batch.

        Each body may be displaced, with `gradients` (k, triangles, 2, 2). The mesh stays, and the
        conductivity becomes the tensor σ F⁻¹F⁻ᵀ det F, where F is the deformation's Jacobian.
        """
        cells = len(self._model.mesh.cells)
        each = np.repeat(sigmas.reshape(len(sigmas), -1), cells // sigmas[0].size, axis=1)
        if gradients is not None:
            F = np.eye(3) + np.pad(gradients.mT, ((0, 0), (0, 0), (0, 1), (0, 1)))
            tensors = np.linalg.inv(F.mT @ F) * np.linalg.det(F)[..., None, None]
            each = each[..., None, None] * np.repeat(tensors, cells // F.shape[1], axis=1)
        data = self._model.simulate(each, contact_impedance=_CONTACT)
        R = data.reshape(len(data), self._model.setup.electrodes.count - 1, -1)
        return self._share * R[:, *np.triu_indices(R.shape[1])]

    def gradients(self, displacements: Floats) -> Floats:
        """Return the gradients (k, triangles, 2, 2) of displacements (k, points, 2)."""
        corners, moves = self._points[self._triangles], displacements[:, self._triangles]
        return np.linalg.inv(corners[:, 1:] - corners[:, :1]) @ (moves[:, :, 1:] - moves[:, :, :1])


def _fit_levels(height: float) -> tuple[Floats, int]:
    """Move the nearest layer to electrodes at a height. Returns the levels, and that layer."""
    if not height:
        return LEVELS, 0
    layer = 1 + int(np.abs(HEIGHTS[1:-2] - height).argmin())
    half = min(LEVELS[1], height / 2)
    before, after = LEVELS[[0, layer, layer + 1, -1]], [0, height - half, height + half, LEVELS[-1]]
    return np.interp(LEVELS, before, np.add(after, [0, 0, 0, height])), layer


def readout(section: Section, protocol: Protocol) -> Floats:
    """Return the matrix (N, m) that takes transfer resistances to the protocol's values."""
    drives, measures = (
        centre_rows(rows)[index][:, section.order[:-1]]
        for rows, index in zip((protocol.drives, protocol.measures), protocol.pairs.T, strict=True)
    )
    i, j = np.triu_indices(drives.shape[1])
    return drives[:, i] * measures[:, j] + (i != j) * drives[:, j] * measures[:, i]


def _sum_products(a: Floats, b: Floats) -> Floats:
    """Sum a_i b_j over all axes but the first and the last, for i ≤ j. Returns (triangles, m)."""
    a, b = (v.reshape(len(v), -1, v.shape[-1]) for v in (a, b))
    return (a.transpose(0, 2, 1) @ b)[:, *np.triu_indices(a.shape[2])]
