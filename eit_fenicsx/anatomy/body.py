"""One chest in 3D, from an outline and a conductivity, and its derivatives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from eit_fenicsx.anatomy import subjects
from eit_fenicsx.anatomy.extrusion import BodySolution, Extrusion
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Floats

# The step of the outline's finite differences. It spans the corners of the wall's polygon.
_STEP = 0.01


@dataclass(frozen=True, eq=False)
class SolvedChest:
    """A chest, whose derivatives are those of its m transfer resistances R."""

    section: Section
    outline: Floats  # as `subjects.shape_build` takes it
    log_conductivity: Floats  # (points, layers), relative to the tissue
    backend: str

    @cached_property
    def build(self) -> subjects.Build:
        return subjects.shape_build(self.section, self.outline)

    @cached_property
    def solution(self) -> BodySolution:
        return self._extrusion.solve(np.exp(self._to_triangles @ self.log_conductivity))

    @cached_property
    def by_tissue(self) -> Floats:
        """∂R/∂log σ round each point in each layer, (points, layers, m)."""
        flat = self._to_triangles.T @ self._by_prism.reshape(len(self._by_prism), -1)
        return flat.reshape(*self.log_conductivity.shape, -1)

    def by_odd_change(self, profile: Floats) -> Floats:
        """Return ∂R (points, m) for a `profile` of log σ above the belt, and its opposite below."""
        return self._to_triangles.T @ self.solution.odd_sensitivity(profile[None])

    def by_movements(self, displacements: Floats) -> Floats:
        """∂R (k, m) for displacements (k, points, 2) of the tissue."""
        return self.solution.strain_sensitivity(self._extrusion.gradients(displacements))

    @cached_property
    def by_outline(self) -> Floats:
        """∂R by each coordinate of the outline, (coordinates, m)."""
        steps = _STEP * np.eye(len(self.outline))
        ahead, behind = (
            [subjects.shape_build(self.section, self.outline + sign * step) for step in steps]
            for sign in (1, -1)
        )
        moves = np.array([a.points - b.points for a, b in zip(ahead, behind, strict=True)])
        rows = self.by_movements(moves)
        # The first coordinate slides the belt, and with it the mesh, over organs that stay.
        passed = (self._sample(ahead[0]) - self._sample(behind[0])) @ self.log_conductivity
        rows[0] += np.tensordot(passed, self._by_prism, 2)
        return rows / (2 * _STEP)

    @cached_property
    def _extrusion(self) -> Extrusion:
        return Extrusion(self.section, self.build.points, self.backend)

    @cached_property
    def _by_prism(self) -> Floats:
        return self.solution.prism_sensitivity()

    @cached_property
    def _to_triangles(self) -> sparse.csr_array:
        return self._sample(self.build)

    def _sample(self, build: subjects.Build) -> sparse.csr_array:
        """Return the matrix that takes fields from the section's points to a build's triangles."""
        return self.section.interpolation(build.slipped[self.section.mesh.cells].mean(axis=1))
