"""A Jacobian that fits the memory once, but is kept only as a way to form products with it."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.large.image_size import find_ranks
from eit_fenicsx.inverse.reference_state import ReferenceState
from eit_fenicsx.model.model import discretisation

# A Jacobian of more entries is not kept. A smaller one is cheaper to keep than to form again.
_LARGE = 20_000_000


def needs_products(state: ReferenceState) -> bool:
    """Whether to use products, which the FEniCSx backend offers for a real σ.

    Over several ranks they are collective, and an image's errors are taken by one rank alone.
    """
    is_alone = find_ranks(state.model) is None
    is_offered = state.model.backend == "fenicsx" and state.parts == 1 and is_alone
    return is_offered and not state.coarse and len(state.voltages) * len(state.points) > _LARGE


class JacobianProducts(LinearOperator):
    """The derivatives (r, cells) of the readings by log σ, times any `slopes` of each cell."""

    def __init__(self, state: ReferenceState, sigma: Floats, slopes: Floats | None) -> None:
        solver, checked, z = discretisation(state.model).prepare_solve(sigma, state.z)
        self._by_sigma = solver.cell_jacobian(checked, z, state.readings.rows)  # type: ignore[attr-defined]
        self._scale = sigma if slopes is None else sigma * slopes
        super().__init__(float, self._by_sigma.shape)

    def array(self) -> Floats:
        """Form every entry."""
        whole = self._by_sigma.array()
        return np.multiply(whole, self._scale, out=whole)

    def _matmat(self, columns: Floats) -> Floats:
        return self._by_sigma.times(self._scale[:, None] * columns)

    def _rmatmat(self, columns: Floats) -> Floats:
        return self._scale[:, None] * self._by_sigma.transposed_times(columns)
