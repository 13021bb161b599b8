"""The noise model: its level, and its correlation across channels."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from eit_fenicsx.arrays import Booleans, Floats, Numbers
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.data.reciprocity import (
    FEWEST_CHECKS,
    NoiseLevel,
    reciprocity_noise,
    reciprocity_residual,
)
from eit_fenicsx.errors import InputError
from eit_fenicsx.estimation.real_form import stacked
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.checks import positive, positive_array, real_array

# So many frames of a recording tell the noise to a few percent.
_FRAMES = 4
# Patterns are stored with few digits, so a combination of drives this small drives nothing.
_IDLE = 3e-4


@dataclass(frozen=True, eq=False)
class Observations:
    """Some `frames` (F, N) and perhaps their reference (N,), in V, with their noise.

    A weight is zero where a value is not used. The first weighted frame has norm 1, so that costs
    are relative and tolerances have no unit.
    """

    protocol: Protocol
    frames: Numbers
    reference: Numbers | None
    weights: Floats
    stated: NoiseLevel | None  # of a weighted frame less its reference
    gains: Floats | float = 1.0  # that have been taken out

    @classmethod
    def of(cls, frames: Frames, sample: Floats, noise: ArrayLike | None) -> Self:
        """For a `sample` (F, N) of the frames. `noise` is as a user states it; 0 states none."""
        protocol, reference = frames.model.setup.protocol, frames.reference
        used = np.isfinite(sample if reference is None else sample + reference).all(axis=0)
        if not sample[0, used].any():
            raise InputError("The data and the reference have no value in common. Check both.")
        given = real_array("The noise", 0 if noise is None else noise)
        if given.ndim:
            given = np.where(used, given, 1.0) if given.shape == used.shape else given
            deviation = positive_array("The noise", given, len(used), "value")
        else:
            deviation = positive("The noise", given or 1) * np.sqrt(
                np.mean(np.abs(sample[0, used]) ** 2)
            )
        variance = 1.0 if reference is None else 1 + 1 / frames.averaged
        variance /= 1 + np.iscomplexobj(sample)  # which the two parts share
        stated = NoiseLevel(variance, math.inf) if given.any() else None
        return cls(protocol, sample, reference, used / deviation, stated)._normalised()

    def corrected(self, offset: Numbers, gains: Numbers) -> Self:
        """As channels without these offsets and gains would have given them."""
        reference = None if self.reference is None else (self.reference - offset) / gains
        frames, weights = (
            (self.frames - offset) / gains,
            self.weights * (np.abs(gains) if self.stated else 1),
        )
        return replace(
            self, frames=frames, reference=reference, weights=weights, gains=gains
        )._normalised()

    def weighed(self, weights: Floats) -> Self:
        return replace(self, weights=weights)._normalised()

    @cached_property
    def used(self) -> Booleans:
        return self.weights > 0

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.frames)

    @property
    def count(self) -> int:
        """The real numbers that are used of a frame."""
        return int(self.used.sum()) * (1 + self.is_complex)

    @property
    def changes(self) -> Floats:
        """The frames less their reference, if they have one."""
        return self.frames if self.reference is None else self.frames - self.reference

    def weighted(self, rows: Floats) -> Floats:
        """The used rows of an (N,) or (N, k) array, times their weights."""
        return (rows[self.used].T * self.weights[self.used]).T

    @cached_property
    def noise(self) -> NoiseLevel | None:
        """Of one weighted value, or of either part of it: as stated, else as reciprocity shows it.

        Gains that are left in add to that, and so do false ones that are taken out.
        """
        either = np.array([stacked(self._some_changes), stacked(self.gains * self._some_changes)])
        return self.stated or reciprocity_noise(
            self.protocol, either[: 1 + np.ndim(self.gains)], self.weights
        )

    @cached_property
    def whitening(self) -> Callable[[Floats], Floats]:
        """A symmetric map of the used rows (n, k) after which the noise is white, at its level.

        A wrong current or a common-mode voltage disturbs all channels of a drive together, and
        leaves other combinations of them a hundred times cleaner. Where every channel is read under
        every drive, departures from superposition show which, or else those from reciprocity.
        """
        pairs, weights = self.protocol.pairs[self.used], self.weights[self.used, None]
        (drives, row), (channels, column) = (np.unique(i, return_inverse=True) for i in pairs.T)
        place, shape = row * len(channels) + column, (len(drives), len(channels), -1)
        order, errors = np.argsort(place), np.nan_to_num(stacked(self._some_changes))
        is_table = np.array_equal(place[order], np.arange(len(drives) * len(channels)))
        if self.stated or not is_table or len(drives) < FEWEST_CHECKS or not errors.any():
            return lambda rows: weights * rows
        idle = linalg.null_space(self.protocol.drives[drives].T, rcond=_IDLE)
        if idle.shape[1] < FEWEST_CHECKS:
            unexplained = reciprocity_residual(self.protocol, self.weights)
            idle, errors = (
                np.eye(len(drives)),
                np.array([unexplained(v * self.used) for v in errors]),
            )
        samples = np.einsum("dk,dcf->kfc", idle, errors.T[self.used][order].reshape(shape))
        mix = _inverse_root(samples.reshape(-1, len(channels)))
        return lambda rows: weights * (mix @ rows[order].reshape(shape)).reshape(rows.shape)[place]

    @property
    def _some_changes(self) -> Floats:
        return self.changes[:: math.ceil(len(self.frames) / _FRAMES)]

    def _normalised(self) -> Self:
        norm = float(np.linalg.norm(self.weighted(self.frames[0])))
        stated = self.stated and NoiseLevel(self.stated.variance / norm**2, math.inf)
        return replace(self, weights=self.weights / norm, stated=stated)


def _inverse_root(samples: Floats) -> Floats:
    """The inverse root of the samples' covariance, scaled to a mean variance of 1, with the ridge
    that best predicts each sample from the others."""
    if not samples.any():
        return np.eye(samples.shape[1])
    count, size = samples.shape
    samples = samples / np.sqrt(np.mean(samples**2))
    powers, axes = np.linalg.eigh(samples.T @ samples / (count - 1))
    ridged = powers + np.logspace(-6, 3, 28)[:, None]
    distance = (samples @ axes) ** 2 @ (1 / ridged.T)
    rest = 1 - distance / (count - 1)
    loss = size * np.log(np.mean(distance / rest, axis=0)) + np.log(rest).mean(axis=0)
    best = ridged[np.argmin(loss + np.log(ridged).sum(axis=1))]
    return axes / np.sqrt(best / best.mean()) @ axes.T
