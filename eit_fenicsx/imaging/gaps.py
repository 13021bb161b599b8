"""Values that some frames of a recording lack."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats, Integers


def fill_gaps(changes: Floats, precision: Floats) -> Floats:
    """(F, n) values with each NaN replaced by its mean given the rest of its frame.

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


def reduced(
    frames: Floats,
    kept: Integers,
    change: Callable[[Floats], Floats],
    precision: Floats | None,
    onto: Floats,
) -> Floats:
    """Each kept frame's `change` (n,), with its gaps filled, times `onto` (n, k); else NaN.

    Frames go a few at a time, so that a long recording is not copied.
    """
    values = np.full((len(frames), onto.shape[1]), np.nan, frames.dtype)
    for rows in np.array_split(kept, 1 + len(kept) // 256):
        found = change(frames[rows])
        values[rows] = (found if precision is None else fill_gaps(found, precision)) @ onto
    return values
