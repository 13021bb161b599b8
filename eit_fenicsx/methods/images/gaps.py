"""Values that some frames of a recording lack."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from scipy import linalg

from eit_fenicsx.arrays import Booleans, Floats, Integers

# Corrections of filled values end at this share of their first error, or after so many steps.
_TOLERANCE, _STEPS = 1e-5, 60


def fill_gaps(changes: Floats, precision: Floats) -> Floats:
    """Replace each NaN of (F, n) values by its mean given the rest of its frame.

    `precision` is the inverse of the values' covariance. The filled value carries nothing of its
    own, so it acts on an image as leaving it out would.
    """
    missing = np.isnan(changes)
    filled, rows = np.where(missing, 0.0, changes), np.flatnonzero(missing.any(axis=1))
    patterns, pattern_of = np.unique(missing[rows], axis=0, return_inverse=True)
    for k, gaps in enumerate(patterns):
        alike = rows[pattern_of == k]
        pull = precision[gaps] @ filled[alike].T
        filled[np.ix_(alike, gaps)] = -linalg.solve(precision[np.ix_(gaps, gaps)], pull).T
    return filled


def correct_fills(
    missing: Booleans, slopes: Floats, weigh: Callable[[Floats], Floats], precision: Floats
) -> Floats:
    """Find the steps (F, n) that take filled values to their mean given all other frames too.

    `weigh` multiplies (F, n) values by the inverse of their joint covariance, and `slopes` are what
    it makes of the values as filled. The `precision` (n, n) of one frame speeds up the iteration.
    """
    patterns, pattern_of = np.unique(missing, axis=0, return_inverse=True)
    blocks = [
        (np.ix_(np.flatnonzero(pattern_of == k), gaps), linalg.pinvh(precision[np.ix_(gaps, gaps)]))
        for k, gaps in enumerate(patterns)
    ]

    def scatter(values: Floats) -> Floats:
        whole = np.zeros(missing.shape)
        whole[missing] = values
        return whole

    def solve_by_frame(values: Floats) -> Floats:
        whole = scatter(values)
        for where, inverse in blocks:
            whole[where] = whole[where] @ inverse
        return whole[missing]

    A, M = (
        scipy.sparse.linalg.LinearOperator(2 * (int(missing.sum()),), product, dtype=float)
        for product in (lambda values: weigh(scatter(values))[missing], solve_by_frame)
    )
    steps, _ = scipy.sparse.linalg.cg(A, -slopes[missing], rtol=_TOLERANCE, maxiter=_STEPS, M=M)
    return scatter(steps)


class Reduction(NamedTuple):
    """The map from frames to an image's coefficients: their `change` (n,) times `onto` (n, k)."""

    change: Callable[[Floats], Floats]
    precision: Callable[[], Floats]  # of the changes, to fill gaps by
    onto: Floats

    def __call__(self, frames: Floats) -> Floats:
        found = self.change(frames)
        return (fill_gaps(found, self.precision()) if np.isnan(found).any() else found) @ self.onto

    def of_recording(self, frames: Floats, kept: Integers) -> Floats:
        """Reduce the frames `kept`, a few at a time to save memory. The rest are NaN."""
        values = np.full((len(frames), self.onto.shape[1]), np.nan, frames.dtype)
        for rows in np.array_split(kept, 1 + len(kept) // 256):
            values[rows] = self(frames[rows])
        return values
