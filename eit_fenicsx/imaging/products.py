"""The linearised problem of a large image, which keeps its Jacobian only as products.

J C Jᵀ needs every entry of J, so that is formed for a moment. No iterate holds it, nor C Jᵀ.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator

from eit_fenicsx.arrays import Floats
from eit_fenicsx.estimation.reference_state import ReferenceState
from eit_fenicsx.imaging.priors import Prior
from eit_fenicsx.model.model import discretisation
from eit_fenicsx.parallel import world

# A Jacobian of more entries is not kept. A smaller one is cheaper to keep than to form again.
_LARGE = 20_000_000
_PANEL = 64  # so many of its rows go through the prior at a time

type Product = Callable[[Floats], Floats]


def is_large(state: ReferenceState) -> bool:
    """Whether to use products, which the FEniCSx backend offers for a real σ.

    Over several ranks they are collective, and an image's errors are taken by one rank alone.
    """
    comm = discretisation(state.model).options.comm or world()
    is_alone = comm is None or comm.size == 1
    is_offered = state.model.backend == "fenicsx" and state.parts == 1 and is_alone
    return is_offered and len(state.voltages) * len(state.points) > _LARGE


def linearised(
    state: ReferenceState, sigma: Floats, prior: Prior, x: Floats
) -> tuple[LinearOperator, LinearOperator, Floats]:
    """J by log σ, and with the prior's covariance C at the image x, C Jᵀ and J C Jᵀ."""
    solver, checked, z = discretisation(state.model).prepared(sigma, state.z)
    by_sigma = solver.cell_jacobian(checked, z, state.readings.rows)  # type: ignore[attr-defined]
    whole = by_sigma.array()
    whole *= sigma
    panels = np.split(whole, range(_PANEL, len(whole), _PANEL))
    gram = np.hstack([whole @ prior.solve(x, rows.T) for rows in panels])
    scale = sigma[:, None]
    J = _operator(
        by_sigma.shape,
        lambda columns: by_sigma.times(scale * columns),
        lambda columns: scale * by_sigma.transposed_times(columns),
    )
    return J, _operator(J.shape[::-1], lambda columns: prior.solve(x, J.T @ columns)), gram


def linear_map(whole: Floats, CJt: LinearOperator, factor: Floats) -> LinearOperator:
    """From readings to cells, transposed: (`whole` + C Jᵀ) S⁻¹, for the lower `factor` of S."""

    def image(readings: Floats) -> Floats:
        weights = linalg.cho_solve((factor, True), readings)
        return whole @ weights + CJt @ weights

    return _operator(CJt.shape, image).T


def _operator(
    shape: tuple[int, int], times: Product, transposed_times: Product | None = None
) -> LinearOperator:
    def times_one(vector: Floats) -> Floats:
        return times(vector.reshape(-1, 1))

    return LinearOperator(shape, times_one, matmat=times, rmatmat=transposed_times, dtype=float)
