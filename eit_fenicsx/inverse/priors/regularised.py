"""Priors that are stated by a regularisation matrix: the user's own, and total variation.

Total variation uses the lagged diffusivity of Vogel and Oman, SIAM J. Sci. Comput. 17 (1996) 227.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.parts import Sampler
from eit_fenicsx.inverse.priors.cell_prior import (
    CellDensity,
    Solve,
    facet_jumps,
    factorise,
    factorise_alone,
)
from eit_fenicsx.inverse.reference_state import ReferenceState
from eit_fenicsx.mesh.mesh import Mesh

if TYPE_CHECKING:
    from eit_fenicsx.inverse.large.coarse_cells import CoarseCells

# Total variation treats slopes below this share of the image's range, per scale, as smooth.
_ROUNDING = 0.1
# This share of the precision's mean diagonal is added to it, as it may leave some images free.
_RIDGE = 1e-9


class Prior(ABC):
    """Your own prior for `image`, on x = log(σ/σ₀) in each cell of a mesh.

    The image minimises the misfit plus a weight times the `penalty`. Unless it is given, the weight
    is chosen from the data, so the scale of the penalty does not matter.
    """

    @abstractmethod
    def regulariser(self, mesh: Mesh, x: Floats) -> Any:
        """Return the matrix R (rows, cells) for which the penalty's gradient is 2 RᵀR x.

        `x` is the image (cells,) on the `mesh`. R is best sparse. For a Gaussian prior it does not
        depend on x.
        """

    def penalty(self, mesh: Mesh, x: Floats) -> float:
        """Compute the penalty of an image `x` (cells,) on the `mesh`.

        It is ‖R x‖², so override this if R depends on x, as for total variation.
        """
        return float(np.sum((self.regulariser(mesh, x) @ x) ** 2))


class TotalVariation(Prior):
    """The integral of |∇x|, relative to an image's range `size`.

    Each cell's slope comes from the jumps across all its facets. Summing the jumps themselves would
    make outlines follow the directions of the mesh.
    """

    def __init__(self, state: ReferenceState, size: float) -> None:
        self._jumps, self._conductances = facet_jumps(state)
        self._volumes, self._size = state.volumes, size
        self._mass = 0.1 * state.volumes  # without it the mean would be undetermined

    def regulariser(self, mesh: Mesh, x: Floats) -> sparse.sparray:
        weights = self._conductances * (abs(self._jumps) @ (self._size / self._slopes(x))) / 2
        jumps = sparse.diags_array(np.sqrt(weights)) @ self._jumps
        return sparse.vstack([jumps, sparse.diags_array(np.sqrt(self._mass))])

    def penalty(self, mesh: Mesh, x: Floats) -> float:
        variation = self._volumes @ (self._slopes(x) - _ROUNDING * self._size)
        return float(2 * self._size * variation + self._mass @ x**2)

    def _slopes(self, x: Floats) -> Floats:
        squares = abs(self._jumps.T) @ (self._conductances * (self._jumps @ x) ** 2) / 2
        return np.sqrt(squares / self._volumes + (_ROUNDING * self._size) ** 2)


class Regularised(CellDensity):
    """The density of a `Prior` on a state's cells."""

    def __init__(self, state: ReferenceState, prior: Prior) -> None:
        self._state, self._prior = state, prior
        self._last: tuple[bytes, sparse.csr_array, Solve] | None = None
        first = self._regulariser(np.zeros(len(state.points)))
        self._ridge = _RIDGE * (first**2).sum() * state.volumes / state.volumes.sum()

    def penalty(self, x: Floats) -> float:
        return float(self._prior.penalty(self._state.model.mesh, x) + self._ridge @ x**2)

    def energy(self, x: Floats) -> float:
        return float(np.sum((self._factorise(x)[0] @ x) ** 2))

    def solve(self, x: Floats, columns: Floats) -> Floats:
        return self._factorise(x)[1](columns)

    def sampler(self, x: Floats) -> Sampler:
        R, solve = self._factorise(x)
        return lambda rng, count: solve(R.T @ rng.standard_normal((R.shape[0], count)))

    def coarsen(self, x: Floats, coarse: "CoarseCells") -> tuple[Solve, Sampler]:
        fine = self._factorise(x)[0]
        R = coarse.coarsen(fine.T @ fine)
        solve = factorise_alone(self._state, R.T @ R)
        # A rough field varies within a group: about as much as a cell does beside fixed neighbours.
        own, shared = (1 / (root**2).sum(axis=0) for root in (fine, R))
        detail = np.sqrt((own - coarse.spread @ shared).clip(0))[:, None]

        def draw(rng: np.random.Generator, count: int) -> Floats:
            means = coarse.spread @ solve(R.T @ rng.standard_normal((R.shape[0], count)))
            return means + detail * rng.standard_normal(means.shape)

        return solve, draw

    def _factorise(self, x: Floats) -> tuple[sparse.csr_array, Solve]:
        """Find a root of the precision at x, and its inverse."""
        if self._last is None or self._last[0] != x.tobytes():
            self._last = None  # so that two factors never lie side by side
            ridge = sparse.diags_array(np.sqrt(self._ridge))
            R = sparse.vstack([self._regulariser(x), ridge], format="csr")
            self._last = x.tobytes(), R, factorise(self._state, R.T @ R)
        return self._last[1:]

    def _regulariser(self, x: Floats) -> sparse.csr_array:
        given = self._prior.regulariser(self._state.model.mesh, x)
        R = sparse.csr_array(given) if getattr(given, "ndim", 0) == 2 else sparse.csr_array((0, 0))
        if R.shape[1] != len(x) or R.dtype.kind == "c" or not 0 < np.abs(R.data).sum() < np.inf:
            raise InputError(
                f"The prior's regulariser must be a real, finite matrix that is not all zero, with "
                f"a column for each of the {len(x):,} cells. It gave {given!r:.60}."
            )
        return R.astype(float)
