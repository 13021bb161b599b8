"""What is expected of an image, x = log(σ/σ₀) in each cell. The logarithm keeps σ positive.

Each prior has a sparse precision Q, scaled so that it means the same on any mesh and at any size.
The Matérn field is that of Lindgren, Rue and Lindström, J. R. Stat. Soc. B 73 (2011) 423. NOSER is
by Cheney, Isaacson, Newell, Simske and Goble, Int. J. Imaging Syst. Technol. 2 (1990) 66. Total
variation uses the lagged diffusivity of Vogel and Oman, SIAM J. Sci. Comput. 17 (1996) 227.
"""

import typing
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from eit_fenicsx.arrays import Floats
from eit_fenicsx.estimation.approximation_errors import CLOSE
from eit_fenicsx.estimation.reference_state import ReferenceState
from eit_fenicsx.mesh.mesh import neighbours

# The distances over which a smooth image and NOSER's vary, in units of the scale.
_LENGTH, _TIE = 0.2, 0.06
# Total variation treats slopes below this share of the image's range, per scale, as smooth.
_ROUNDING = 0.1
# Where the model's wall is not the body's, its errors would gather there. So the prior fades over
# this depth, and wholly so at this discrepancy.
_FADE, _FAR = 0.15, 0.1
# On more tetrahedra than this, MUMPS is several times as fast as SuperLU.
_MANY = 5000

type Solve = Callable[[Floats], Floats]  # for (cells, k) columns
type Factorisation = Callable[[sparse.sparray], Solve]  # of a positive definite matrix


class PriorRoot(NamedTuple):
    """A Gaussian field x, for which `operator` x is `forcing` times independent normal values."""

    operator: sparse.sparray
    forcing: sparse.sparray
    factorised: Factorisation | None = None

    def sampler(self) -> Callable[[np.random.Generator, int], Floats]:
        """What draws so many fields, (cells, count)."""
        solve, size = (self.factorised or _by_superlu)(self.operator), self.forcing.shape[1]
        return lambda rng, count: solve(self.forcing @ rng.standard_normal((size, count)))


class Prior(typing.Protocol):
    def penalty(self, x: Floats) -> float:
        """−2 log of the density at unit weight. Its gradient is 2 Q(x) x."""

    def energy(self, x: Floats) -> float:
        """x·Q(x) x."""

    def solve(self, x: Floats, columns: Floats) -> Floats:
        """Q(x)⁻¹ times (cells, k) columns."""

    def root(self, x: Floats) -> PriorRoot:
        """Of the field whose precision is Q(x)."""


class Smoothness:
    """A Matérn field: (1 − ℓ²∇²) x is white noise, of a variance in proportion to `strength`."""

    def __init__(
        self, state: ReferenceState, length: float = _LENGTH, strength: Floats | float = 1.0
    ) -> None:
        jumps, conductances = _facets(state)
        laplacian = jumps.T @ sparse.diags_array(conductances) @ jumps
        self._operator = sparse.diags_array(state.volumes) + length**2 * laplacian
        self._factorised = _factorisation(state)
        self._solve = self._factorised(self._operator)
        doubt = np.clip((state.discrepancy - CLOSE) / _FAR, 0, 1)
        strength = strength * (1 - 0.99 * doubt * np.exp(-((state.depths / _FADE) ** 2)))
        self._noise = 4 * np.pi * length ** state.points.shape[1] * state.volumes * strength

    def penalty(self, x: Floats) -> float:
        return float(np.sum((self._operator @ x) ** 2 / self._noise))

    energy = penalty

    def solve(self, x: Floats, columns: Floats) -> Floats:
        return self._solve(self._noise[:, None] * self._solve(columns))

    def root(self, x: Floats) -> PriorRoot:
        return PriorRoot(self._operator, sparse.diags_array(np.sqrt(self._noise)), self._factorised)


class Noser(Smoothness):
    """Each cell is held back by the root of the diagonal of JᵀJ in the homogeneous body.

    The cells are independent but for their nearest neighbours. Without that tie, which a linear
    image hardly shows, the iteration would turn strong objects into cracks one cell wide.
    """

    def __init__(self, state: ReferenceState) -> None:
        B, pieces = state.readings.expansion, 1 + len(state.points) // _MANY
        metric, parts = B.T @ B, np.array_split(state.jacobian, pieces, axis=1)
        squares = np.concatenate([np.einsum("ic,ic->c", J.conj(), metric @ J) for J in parts])
        seen = np.sqrt(squares.real.clip(0)) / state.volumes
        typical = np.quantile(seen, 0.5, weights=state.volumes, method="inverted_cdf")
        super().__init__(state, _TIE, 1 / np.maximum(seen / typical, 1e-3))


class TotalVariation:
    """The integral of |∇x|, relative to an image's range `size`.

    Each cell's slope comes from the jumps across all its facets. Summing the jumps themselves would
    make outlines follow the directions of the mesh.
    """

    def __init__(self, state: ReferenceState, size: float) -> None:
        self._jumps, self._conductances = _facets(state)
        self._volumes, self._size = state.volumes, size
        self._mass = 0.1 * state.volumes  # without it the mean would be undetermined
        self._factorised = _factorisation(state)
        self._last: tuple[bytes, Solve] | None = None

    def penalty(self, x: Floats) -> float:
        variation = self._volumes @ (self._slopes(x) - _ROUNDING * self._size)
        return float(2 * self._size * variation + self._mass @ x**2)

    def energy(self, x: Floats) -> float:
        return float(x @ self._precision(x) @ x)

    def solve(self, x: Floats, columns: Floats) -> Floats:
        if self._last is None or self._last[0] != x.tobytes():
            self._last = None  # so that two factors never lie side by side
            self._last = x.tobytes(), self._factorised(self._precision(x))
        return self._last[1](columns)

    def root(self, x: Floats) -> PriorRoot:
        jumps = self._jumps.T @ sparse.diags_array(np.sqrt(self._weights(x)))
        forcing = sparse.hstack([jumps, sparse.diags_array(np.sqrt(self._mass))], format="csr")
        return PriorRoot(self._precision(x), forcing, self._factorised)

    def _slopes(self, x: Floats) -> Floats:
        squares = abs(self._jumps.T) @ (self._conductances * (self._jumps @ x) ** 2) / 2
        return np.sqrt(squares / self._volumes + (_ROUNDING * self._size) ** 2)

    def _weights(self, x: Floats) -> Floats:
        return self._conductances * (abs(self._jumps) @ (self._size / self._slopes(x))) / 2

    def _precision(self, x: Floats) -> sparse.sparray:
        Q = self._jumps.T @ sparse.diags_array(self._weights(x)) @ self._jumps
        return Q + sparse.diags_array(self._mass)


def _facets(state: ReferenceState) -> tuple[sparse.csr_array, Floats]:
    """For inner facets: the jump of x across each, and its area over the centroids' distance."""
    (a, b), dim = neighbours(state.model.mesh), state.model.mesh.dim
    cells = sparse.eye_array(len(state.points), format="csr")
    squares = np.sum((state.points[a] - state.points[b]) ** 2, axis=1)
    return cells[a] - cells[b], dim / (dim + 1) * (state.volumes[a] + state.volumes[b]) / squares


def _factorisation(state: ReferenceState) -> Factorisation:
    mesh = state.model.mesh
    if state.model.backend == "fenicsx" and mesh.dim == 3 and len(mesh.cells) > _MANY:
        from eit_fenicsx.backend.fenicsx.factor import factorised

        return factorised
    return _by_superlu


def _by_superlu(matrix: sparse.sparray) -> Solve:
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
    solve = splu(sparse.csc_array(matrix), options={"SymmetricMode": True}, **options).solve
    # SuperLU is fastest on as many columns as fit the cache.
    return lambda b: np.hstack([solve(b[:, k : k + 8]) for k in range(0, b.shape[1], 8)])
