"""Frames with the weight of each value, and what they show of their own noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Numbers
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.data.rig.reciprocity import NoiseLevel, reciprocity_noise
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.inverse.noise.correlation import Correlation, estimate_correlation
from eit_fenicsx.inverse.noise.noisy_electrodes import downweight_noisy_electrodes
from eit_fenicsx.inverse.noise.stated import StatedNoise, read_noise
from eit_fenicsx.problem.acquisition.protocol import Protocol

# So many frames of a recording tell the noise to a few percent.
_FRAMES = 4


@dataclass(frozen=True, eq=False)
class Observations:
    """Some `frames` (F, N) and perhaps their reference (N,), in V, with their noise.

    A weight is zero where a value is not used. The first weighted frame has norm 1, so that misfits
    are relative and tolerances have no unit.
    """

    protocol: Protocol
    frames: Numbers
    reference: Numbers | None
    weights: Floats
    stated: NoiseLevel | None  # of a weighted frame less its reference
    stated_correlation: Correlation | None = None
    gains: Floats | float = 1.0  # that have been taken out
    notes: tuple[str, ...] = ()  # on electrodes that count for less

    @classmethod
    def of(cls, frames: Frames, sample: Numbers, noise: StatedNoise) -> Self:
        """Weigh a `sample` (F, N) of the frames by the stated noise, or else all alike."""
        protocol, reference = frames.model.setup.protocol, frames.reference
        used = np.isfinite(sample if reference is None else sample + reference).all(axis=0)
        if not sample[0, used].any():
            raise InputError("The data and the reference have no value in common. Check both.")
        if not (statement := read_noise(noise, sample[0], used)):
            return cls(protocol, sample, reference, used.astype(float), None)._normalise()
        deviations, correlation = statement
        if correlation and frames.conversion:  # the signs of magnitudes may have been restored
            correlation = replace(
                correlation, axes=frames.conversion.factor[used, None] * correlation.axes
            )
        variance = 1.0 if reference is None else 1 + 1 / frames.averaged
        level = NoiseLevel(variance / (1 + np.iscomplexobj(sample)), math.inf)  # of either part
        return cls(protocol, sample, reference, used / deviations, level, correlation)._normalise()

    def discount_noisy_electrodes(self) -> Self:
        """Give less weight to electrodes that are far noisier than the rest, unless stated."""
        if self.stated:
            return self
        weights, notes = downweight_noisy_electrodes(self.protocol, self._errors, self.weights)
        return replace(self, weights=weights, notes=notes)._normalise() if notes else self

    def correct_channels(self, offset: Numbers, gains: Numbers) -> Self:
        """Take each channel's offset and gain (N,) out of the frames and the reference."""
        return replace(
            self,
            frames=(self.frames - offset) / gains,
            reference=None if self.reference is None else (self.reference - offset) / gains,
            weights=self.weights * (np.abs(gains) if self.stated else 1),
            gains=gains,
        )._normalise()

    @cached_property
    def used(self) -> Booleans:
        return self.weights > 0

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.frames)

    @property
    def count(self) -> int:
        """The number of real values that are used of a frame."""
        return int(self.used.sum()) * (1 + self.is_complex)

    @property
    def changes(self) -> Numbers:
        """The frames less their reference, if they have one."""
        return self.frames if self.reference is None else self.frames - self.reference

    def weigh(self, rows: Numbers) -> Numbers:
        """Take the used rows of an (N,) or (N, k) array, times their weights."""
        return (rows[self.used].T * self.weights[self.used]).T

    @cached_property
    def noise(self) -> NoiseLevel | None:
        """The variance of one weighted real value: as stated, or else as reciprocity shows it.

        Gains that are left in add to that, and so do false ones that are taken out.
        """
        if self.stated:
            return self.stated
        some = self._some_changes
        versions = [some, self.gains * some][: 1 + np.ndim(self.gains)]
        return reciprocity_noise(
            self.protocol, np.array([*map(stack_parts, versions)]), self.weights
        )

    @cached_property
    def correlation(self) -> Correlation | None:
        """The correlation of the weighted values' noise: as stated, or as the frames show it."""
        if self.stated:
            return self.stated_correlation
        return estimate_correlation(self.protocol, self._errors, self.weights)

    def decorrelate(self, rows: Floats) -> Floats:
        """Mix weighted rows (n, k) by the symmetric map after which their noise is white."""
        return self.correlation.whiten(rows) if self.correlation else rows

    @property
    def _some_changes(self) -> Numbers:
        return self.changes[:: math.ceil(len(self.frames) / _FRAMES)]

    @property
    def _errors(self) -> Floats:
        """Real rows (k, N) whose departures from reciprocity are noise."""
        return np.nan_to_num(stack_parts(self._some_changes))

    def _normalise(self) -> Self:
        norm = float(np.linalg.norm(self.weigh(self.frames[0])))
        stated = self.stated and NoiseLevel(self.stated.variance / norm**2, math.inf)
        return replace(self, weights=self.weights / norm, stated=stated)
