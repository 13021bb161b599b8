"""The change of the readings by one circle or sphere, for many frames at once and without solves.

A ball is a row (r, centre, σ), in m and S/m. In 2D a circle answers every harmonic of the field
round it with the same polarisability, so its change is that times the sensitivity within it. What
the wall sends back is left out, and a solve for each frame can add it.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.parameters.shapes import polarisability
from eit_fenicsx.inverse.reference_state import ReferenceState
from eit_fenicsx.mesh.interpolation import Locator
from eit_fenicsx.methods.fits.multipoles import Multipoles
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import Shape, ball

# Points of equal weight in the unit disk: Gauss's two radii, in r², with twelve angles each.
_SPOKES = np.exp(1j * np.pi * (np.arange(12) + np.array([[0], [0.5]])) / 6)
_POINTS = np.sqrt(0.5 + np.array([[-1], [1]]) / 12**0.5) * _SPOKES
_DISK = np.column_stack([_POINTS.real.ravel(), _POINTS.imag.ravel()])
# A circle that is solved for takes at most this share of its centre's distance from the wall.
_CLEAR = 0.98
# An echo above this share of the change gets its slopes too. Below it, the ripple of the mesh in
# those would do more harm than leaving them out.
_LOUD = 0.1
# The step of difference quotients, as a share of the radius or of σ.
_NUDGE = 1e-3


class Echoes(NamedTuple):
    """The true changes less the quick ones, to first order about some `balls` (F, 4)."""

    balls: Floats
    values: Floats  # (F, r), in V
    slopes: Floats  # (F, r, 4)
    background: float

    def __call__(self, balls: Floats) -> Floats:
        steps, (new, old) = balls - self.balls, (b[:, 3] for b in (balls, self.balls))
        steps[:, 3] *= (old + self.background) / (new + self.background)  # linear in polarisability
        return self.values + np.einsum("trk,tk->tr", self.slopes, steps)


@dataclass(frozen=True, eq=False)
class Circles:
    """Gives the changes (F, r) of a state's independent readings by circles (F, 4)."""

    state: ReferenceState

    def __call__(self, balls: Floats) -> Floats:
        mesh, count = self.state.model.mesh, len(balls)
        points = balls[:, None, 1:3] + balls[:, None, :1] * _DISK
        cells, weights = self._locate(points.reshape(-1, 2))
        hosts = self.state.conductivity[cells].reshape(count, -1)
        moments = 2 * np.pi * balls[:, :1] ** 2 * polarisability(balls[:, 3:], hosts) / len(_DISK)
        weights = weights.clip(0)  # beyond the wall, its own sensitivity stands in
        weights *= moments.reshape(-1, 1) / weights.sum(axis=1, keepdims=True)
        where = np.arange(count).repeat(3 * len(_DISK)), mesh.cells[cells].ravel()
        return sparse.csr_array((weights.ravel(), where), (count, len(mesh.points))) @ self._density

    def find_echoes(self, balls: Floats) -> Echoes:
        """Solve for what each circle's change lacks. One that cuts the wall is shrunk for that."""
        state, inside, empty = self.state, balls.copy(), self._solve([])
        depths = state.model.setup.domain.distance(balls[:, 1:3])
        inside[:, 0] = np.minimum(balls[:, 0], _CLEAR * depths.clip(0))
        own = self(inside)
        steps = _NUDGE * np.column_stack([*3 * [balls[:, 0]], balls[:, 3]])
        nudged = (self(inside + steps * unit) - own for unit in np.eye(4))
        own_slopes = np.stack(list(nudged), axis=2) / steps[:, None]
        values, slopes = np.zeros(own.shape), np.zeros(own_slopes.shape)
        for k, (r, x, y, sigma) in enumerate(inside):
            with suppress(InputError):  # such as a circle that is too small for the mesh
                circle = ball(r, (x, y), sigma)
                values[k] = self._solve([circle]) - empty - own[k]
                if np.linalg.norm(values[k]) > _LOUD * np.linalg.norm(own[k]):
                    body = Phantom(state.background, [circle])
                    J = state.model.jacobian(body, contact_impedance=state.z)
                    slopes[k] = state.readings.select(J)[:, :4] - own_slopes[k]
        return Echoes(inside, values, slopes, state.background.real)

    def _solve(self, shapes: list[Shape]) -> Floats:
        state, body = self.state, Phantom(self.state.background, shapes)
        return state.readings.select(state.model.simulate(body, contact_impedance=state.z))

    @cached_property
    def _locate(self) -> Locator:
        return Locator(self.state.model.mesh)

    @cached_property
    def _density(self) -> Floats:
        """The readings' derivatives (points, r) by log σ in a unit of area, at each vertex."""
        mesh = self.state.model.mesh
        where = mesh.cells.ravel(), np.arange(len(mesh.cells)).repeat(3)
        around = sparse.csr_array(
            (np.ones(mesh.cells.size), where), (len(mesh.points), len(mesh.cells))
        )
        return around @ self.state.jacobian.T / (around @ mesh.areas).clip(1e-300)[:, None]


class Spheres:
    """Gives the changes (F, r) of a state's independent readings by spheres (F, 5)."""

    def __init__(self, state: ReferenceState) -> None:
        self.state = state
        self._multipoles = Multipoles(state.model, (Phantom(state.background), state.z))

    def __call__(self, balls: Floats) -> Floats:
        changes = self._multipoles.changes_of_rows(balls, self.state.background)
        return self.state.readings.select(changes.T).T

    def find_echoes(self, balls: Floats) -> None:
        """Leave the echoes out. They are small in 3D, and a mesh along each sphere is too slow."""
