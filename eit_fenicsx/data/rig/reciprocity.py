"""The noise in a frame, from its departure from reciprocity. This needs no model of the body."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.acquisition.protocol import Protocol, coefficients

# The random probes of the number of checks, and the fewest checks that give a usable variance.
_PROBES = 8
FEWEST_CHECKS = 8
# A probe's own scatter is far above the error of a solve to this tolerance.
_ROUGHLY = 1e-6
# Up to so many electrodes, a dense projection is quicker than iterating.
_FEW = 16


class NoiseLevel(NamedTuple):
    """The variance of one weighted value, and the degrees of freedom behind that estimate."""

    variance: float
    freedom: float


def reciprocity_noise(protocol: Protocol, values: Floats, weights: Floats) -> NoiseLevel | None:
    """Estimate the noise of (N,) or (F, N) values, or the least of k versions (k, F, N) of them.

    None if the protocol repeats too little. A weight of zero leaves a value out.
    """
    # The rank of the map is the mean of what it explains of random signs.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(weights))) * (weights > 0)
    residual = reciprocity_residual(protocol, weights)
    freedom = float(np.mean([np.sum(residual(v, _ROUGHLY) ** 2) for v in signs]))
    if freedom < FEWEST_CHECKS:
        return None
    versions = np.nan_to_num(np.array(values, ndmin=3))
    squares = [np.mean([np.sum(residual(weights * v) ** 2) for v in rows]) for rows in versions]
    return NoiseLevel(float(min(squares)) / freedom, freedom * versions.shape[1])


def reciprocity_residual(protocol: Protocol, weights: Floats) -> Callable[..., Floats]:
    """The map from weighted values (N,) and a tolerance to their part that breaks reciprocity.

    Every passive body gives data from some symmetric matrix of transfer resistances. What no such
    matrix explains is noise.
    """
    if protocol.electrodes <= _FEW and len(weights) <= _FEW**3:
        span = reciprocal_span(protocol, weights)
        return lambda v, tolerance=0: v - span @ (span.T @ v)
    drives, measures = _balance_patterns(protocol)
    n, (row, column), w = drives.shape[1], protocol.pairs.T, weights / weights.max()

    def read(R: Floats) -> Floats:
        return w * (drives @ (R.reshape(n, n) + R.reshape(n, n).T) @ measures.T)[row, column]

    def spread(v: Floats) -> Floats:
        table = np.bincount(row * len(measures) + column, w * v, len(drives) * len(measures))
        R = drives.T @ table.reshape(len(drives), -1) @ measures
        return (R + R.T).ravel()

    def residual(v: Floats, tolerance: float = 1e-13) -> Floats:
        operator = scipy.sparse.linalg.LinearOperator((len(v), n * n), read, spread, dtype=float)
        return v - read(
            scipy.sparse.linalg.lsqr(
                operator, v, atol=tolerance, btol=tolerance, conlim=0, iter_lim=1000
            )[0]
        )

    return residual


def reciprocal_span(protocol: Protocol, weights: Floats) -> Floats:
    """Find an orthonormal basis (N, r) of the weighted values that obey reciprocity."""
    (drives, measures), (row, column) = _balance_patterns(protocol), protocol.pairs.T
    each = drives[row, :, None] * measures[column, None] * (weights / weights.max())[:, None, None]
    A = (each + each.mT)[:, *np.triu_indices(drives.shape[1])]
    span, strengths, _ = np.linalg.svd(A, full_matrices=False)
    return span[:, strengths > 1e-11 * strengths.max(initial=0)]


def _balance_patterns(protocol: Protocol) -> tuple[Floats, Floats]:
    """Put drives and measures in a basis in which they are about orthonormal.

    LSQR then needs few iterations.
    """
    drives, measures = coefficients(protocol)
    stacked = np.vstack([c / max(np.linalg.norm(c), 1e-300) for c in (drives, measures)])
    basis = np.linalg.pinv(stacked, rcond=1e-8) @ np.linalg.svd(stacked, full_matrices=False)[0]
    drives, measures = (c @ basis / max(np.linalg.norm(c), 1e-300) for c in (drives, measures))
    return drives, measures
