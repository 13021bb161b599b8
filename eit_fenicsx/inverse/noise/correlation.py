"""The correlation of noise between channels, as a user states it or as the data show it.

A wrong current or a common-mode voltage disturbs all channels of a drive together, and leaves other
combinations of them a hundred times cleaner.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.data.rig.reciprocity import FEWEST_CHECKS, reciprocity_residual
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.acquisition.protocol import Protocol

# Patterns are stored with few digits, so a combination of drives this small drives nothing.
_IDLE = 3e-4
# The ridges that are tried, relative to the mean variance. No direction has less than the first.
_RIDGES = np.logspace(-6, 3, 28)


@dataclass(frozen=True, eq=False)
class Correlation:
    """The covariance of n values, which fall into like groups that are independent of each other.

    Within a group it has these eigenvectors `axes` and eigenvalues `powers`, whose mean is 1.
    """

    powers: Floats
    axes: Floats
    order: Integers  # (n,): the values, group by group

    def whiten(self, rows: Floats) -> Floats:
        """Apply the symmetric inverse root to (n, ...) rows, or to both parts of stacked ones."""
        mixed = (self._inverse_root @ self._group(rows)).reshape(-1, len(self.order), rows[0].size)
        return mixed[:, np.argsort(self.order)].reshape(rows.shape)

    @property
    def mean_log_power(self) -> float:
        return float(np.log(self.powers).mean())

    def if_borne_out(self, misfit: Floats) -> Self | None:
        """Add as much white noise as makes a misfit (n,) most likely, for the model's own error.

        None if white noise alone is about as likely.
        """
        squares = np.mean((self.axes.T @ self._group(misfit))[..., 0] ** 2, axis=0)
        ridged = self.powers + _RIDGES[:, None]
        loss = np.log(np.mean(squares / ridged, axis=1) + 1e-300) + np.log(ridged).mean(axis=1)
        best, gain = ridged[np.argmin(loss)], len(misfit) * (loss[-1] - loss.min())
        return replace(self, powers=best / best.mean()) if gain > _akaike_price(best) else None

    @cached_property
    def _inverse_root(self) -> Floats:
        return self.axes / np.sqrt(self.powers) @ self.axes.T

    def _group(self, rows: Floats) -> Floats:
        """Arrange (n, ...) rows as (groups, channels, columns)."""
        listed = rows.reshape(-1, len(self.order), rows[0].size)[:, self.order]
        return listed.reshape(-1, len(self.powers), rows[0].size)


def _akaike_price(powers: Floats) -> float:
    """The gain in twice the log likelihood that fitting a covariance brings by chance."""
    return len(powers) * (len(powers) + 1) / 2


def factorise_correlation(matrix: Floats) -> Correlation | None:
    """Check and factorise the correlation matrix (n, n) of a user's noise. None if it is white."""
    if np.abs(matrix - matrix.T).max() > 1e-6:
        raise InputError("The noise's covariance is not symmetric. Give a matrix such as np.cov's.")
    if np.count_nonzero(matrix) == len(matrix):
        return None
    powers, axes = np.linalg.eigh(matrix)
    if powers[0] < -_RIDGES[0] * powers[-1]:
        raise InputError(
            "The noise's covariance has a negative eigenvalue, which no noise has. Estimate it "
            "again, from frames that hold every value."
        )
    return Correlation(powers.clip(_RIDGES[0]), axes, np.arange(len(matrix)))


def estimate_correlation(protocol: Protocol, errors: Floats, weights: Floats) -> Correlation | None:
    """Estimate how the channels of a drive err together, from frames or changes (F, N).

    Departures from superposition show it, or else those from reciprocity. None unless every channel
    is read under every drive. A weight (N,) is a drive's factor times a channel's, and zero leaves
    a value out.
    """
    used = weights > 0
    (drives, row), (channels, column) = (
        np.unique(index, return_inverse=True) for index in protocol.pairs[used].T
    )
    place, shape = row * len(channels) + column, (len(drives), len(channels), -1)
    order = np.argsort(place)
    is_table = np.array_equal(place[order], np.arange(len(drives) * len(channels)))
    if not is_table or len(drives) < FEWEST_CHECKS or not errors.any():
        return None
    factors, errors = weights[used][order].reshape(shape)[:, 0], errors * weights
    idle = linalg.null_space((factors * protocol.drives[drives]).T, rcond=_IDLE)
    if idle.shape[1] < FEWEST_CHECKS:
        unexplained = reciprocity_residual(protocol, weights)
        idle, errors = np.eye(len(drives)), np.array([unexplained(v) for v in errors])
    samples = np.einsum("dk,dcf->kfc", idle, errors.T[used][order].reshape(shape))
    if not samples.any():
        return None
    return Correlation(*_shrink_covariance(samples.reshape(-1, len(channels))), order)


def _shrink_covariance(samples: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors of the samples' covariance, with a mean variance of 1.

    It gets the ridge under which each sample is best predicted from the others.
    """
    count, size = samples.shape
    samples = samples / np.sqrt(np.mean(samples**2))
    powers, axes = np.linalg.eigh(samples.T @ samples / (count - 1))
    ridged = powers + _RIDGES[:, None]
    distance = (samples @ axes) ** 2 @ (1 / ridged.T)
    rest = 1 - distance / (count - 1)
    loss = size * np.log(np.mean(distance / rest, axis=0)) + np.log(rest).mean(axis=0)
    best = ridged[np.argmin(loss + np.log(ridged).sum(axis=1))]
    return best / best.mean(), axes
