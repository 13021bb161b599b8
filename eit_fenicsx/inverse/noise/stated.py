"""The noise that a user states: one relative level, a deviation for each value, or a covariance."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Booleans, Floats, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.noise.correlation import Correlation, factorise_correlation
from eit_fenicsx.problem.checks import positive, positive_array, real_array
from eit_fenicsx.storage.memory import check_memory

# So many copies of a covariance are held while it is factorised.
_COPIES = 3


class NoiseModel(ABC):
    """Your own model of a rig's noise, for the `noise` of `invert`, `image` and `calibrate`."""

    @abstractmethod
    def covariance(self, frame: Numbers) -> ArrayLike:
        """The covariance (N, N) in V² of the noise in a `frame` (N,), which is NaN where unused."""


type StatedNoise = ArrayLike | NoiseModel | None


class CheckedNoise(NamedTuple):
    """Stated noise, checked."""

    deviations: Floats | float  # of each value, in V
    correlation: Correlation | None  # of the values that are used


def read_noise(noise: StatedNoise, frame: Numbers, used: Booleans) -> CheckedNoise | None:
    """Check the noise that is stated for a frame (N,). None and 0 state nothing."""
    if isinstance(noise, NoiseModel) or getattr(noise, "shape", ()) == 2 * used.shape:
        check_memory(
            8 * _COPIES * len(used) ** 2,
            f"A covariance of the noise in {len(used):,} values",
            "Give `noise=` one standard deviation for each value instead.",
        )
    if isinstance(noise, NoiseModel):
        noise = noise.covariance(np.where(used, frame, np.nan))
        if np.ndim(noise) != 2:
            raise InputError(f"covariance must return a matrix, not shape {np.shape(noise)}.")
    given, count = real_array("The noise", 0 if noise is None else noise), len(used)
    if not given.ndim:
        size = np.sqrt(np.mean(np.abs(frame[used]) ** 2))
        return CheckedNoise(positive("The noise", given) * size, None) if given else None
    if given.ndim == 1 or given.size == count:
        given = np.where(used, given.ravel(), 1.0) if given.size == count else given
        return CheckedNoise(positive_array("The noise", given, count, "value"), None)
    if given.shape != (count, count):
        raise InputError(
            f"The noise's covariance must have shape ({count}, {count}), one row and column for "
            f"each value, not {given.shape}."
        )
    variances = np.where(used, np.diag(given), 1.0)
    deviations = np.sqrt(positive_array("The noise's variance", variances, count, "value"))
    matrix = (given / np.outer(deviations, deviations))[np.ix_(used, used)]
    if not np.isfinite(matrix).all():
        raise InputError("The noise's covariance is not finite. Give it for every value in use.")
    return CheckedNoise(deviations, factorise_correlation(matrix))
