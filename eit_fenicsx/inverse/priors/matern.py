"""Gaussian priors of smooth images, scaled so that they mean the same on any mesh and at any size.

The Matérn field is that of Lindgren, Rue and Lindström, J. R. Stat. Soc. B 73 (2011) 423. NOSER is
by Cheney, Isaacson, Newell, Simske and Goble, Int. J. Imaging Syst. Technol. 2 (1990) 66.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.approximation_errors import CLOSE
from eit_fenicsx.inverse.parts import Sampler
from eit_fenicsx.inverse.priors.cell_prior import (
    CellDensity,
    Solve,
    facet_jumps,
    factorise,
    factorise_alone,
)
from eit_fenicsx.inverse.reference_state import ReferenceState
from eit_fenicsx.mesh.mesh import areas_in_view

if TYPE_CHECKING:
    from eit_fenicsx.inverse.large.coarse_cells import CoarseCells

# The distances over which a smooth image and NOSER's vary, in units of the scale.
_LENGTH, _TIE = 0.2, 0.06
# Where the model's wall is not the body's, its errors would gather there. So the prior fades over
# this depth, and wholly so at this discrepancy.
_FADE, _FAR = 0.15, 0.1
# So many columns of the Jacobian are squared at a time, to bound the memory.
_BATCH = 5000


class Smoothness(CellDensity):
    """A Matérn field: (1 − ℓ²∇²) x is white noise, of a variance in proportion to `strength`."""

    def __init__(
        self, state: ReferenceState, length: float = _LENGTH, strength: Floats | float = 1.0
    ) -> None:
        jumps, conductances = facet_jumps(state)
        laplacian = jumps.T @ sparse.diags_array(conductances) @ jumps
        self._operator = sparse.diags_array(state.volumes) + length**2 * laplacian
        self._state, self._solve = state, factorise(state, self._operator)
        doubt = np.clip((state.discrepancy - CLOSE) / _FAR, 0, 1)
        strength = strength * (1 - 0.99 * doubt * np.exp(-((state.depths / _FADE) ** 2)))
        self._noise = 4 * np.pi * length ** state.points.shape[1] * state.volumes * strength

    def penalty(self, x: Floats) -> float:
        return float(np.sum((self._operator @ x) ** 2 / self._noise))

    energy = penalty

    def solve(self, x: Floats, columns: Floats) -> Floats:
        return self._solve(self._noise[:, None] * self._solve(columns))

    def sampler(self, x: Floats) -> Sampler:
        root = np.sqrt(self._noise)[:, None]
        return lambda rng, count: self._solve(root * rng.standard_normal((len(root), count)))

    def coarsen(self, x: Floats, coarse: "CoarseCells") -> tuple[Solve, Sampler]:
        R, noise = coarse.coarsen(self._operator), (self._noise @ coarse.spread)[:, None]
        solve = factorise_alone(self._state, R.T @ R)

        def draw(rng: np.random.Generator, count: int) -> Floats:
            return coarse.spread @ solve(np.sqrt(noise) * rng.standard_normal((len(noise), count)))

        return lambda columns: solve(noise * solve(columns)), draw


class Noser(Smoothness):
    """A field in which each cell is held back by its sensitivity, the root of its entry of JᵀJ.

    The cells are independent but for their nearest neighbours. Without that tie, which a linear
    image hardly shows, the iteration would turn strong objects into cracks one cell wide.
    """

    def __init__(self, state: ReferenceState) -> None:
        squares = state.jacobian.sum_squares() if state.coarse else _sum_squares(state)
        seen = np.sqrt(squares.real.clip(0)) / state.volumes
        typical = np.quantile(
            seen, 0.5, weights=areas_in_view(state.model.mesh), method="inverted_cdf"
        )
        super().__init__(state, _TIE, 1 / np.maximum(seen / typical, 1e-3))


def _sum_squares(state: ReferenceState) -> Floats:
    """Sum the squares of the stored Jacobian over all values in use, for each cell."""
    B, pieces = state.readings.expansion, 1 + len(state.points) // _BATCH
    metric, parts = B.T @ B, np.array_split(state.jacobian, pieces, axis=1)
    return np.concatenate([np.einsum("ic,ic->c", J.conj(), metric @ J) for J in parts])
