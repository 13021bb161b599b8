"""The measured frames, checked and weighted."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.inversion.noise import Noise, reciprocity_noise
from eit_fenicsx.problem.checks import positive, positive_array, real_array
from eit_fenicsx.problem.protocol import Protocol


@dataclass(frozen=True, eq=False)
class Observations:
    """A frame and perhaps a reference frame, (N,) in V. A weight is zero where either is missing.

    The weighted frame has norm 1, so that costs are relative and tolerances have no unit.
    """

    protocol: Protocol
    values: Floats
    reference: Floats | None
    weights: Floats
    stated: Noise | None  # of the frame less its reference

    @classmethod
    def of(
        cls,
        protocol: Protocol,
        values: Floats,
        empty: Floats | None,
        noise: ArrayLike | None,
        averaged: int,
    ) -> Self:
        """From a frame and a reference, the mean of `averaged` frames, from `interpret`."""
        used = np.isfinite(values if empty is None else values + empty)
        if not values[used].any():
            raise InputError("The data and the reference have no value in common. Check both.")
        deviation = np.ones(len(values))
        if np.ndim(noise):  # type: ignore[arg-type]
            given = real_array("The noise", noise)
            given = np.where(used, given, 1.0) if given.shape == used.shape else given
            deviation = positive_array("The noise", given, len(values), "value")
        elif noise is not None:
            level = real_array("The noise", noise)
            if level == 0:
                return cls.of(protocol, values, empty, None, averaged)
            deviation *= positive("The noise", level) * np.sqrt(np.mean(values[used] ** 2))
        norm = np.linalg.norm((values / deviation)[used])
        variance = float((1 if empty is None else 1 + 1 / averaged) / norm**2)
        stated = None if noise is None else Noise(variance, math.inf)
        return cls(protocol, values, empty, used / deviation / norm, stated)

    @property
    def used(self) -> Booleans:
        return self.weights > 0

    @property
    def change(self) -> Floats:
        """The frame less its reference, if it has one."""
        return self.values if self.reference is None else self.values - self.reference

    @cached_property
    def noise(self) -> Noise | None:
        """As stated, else as reciprocity shows it."""
        return self.stated or reciprocity_noise(self.protocol, self.change, self.weights)

    def of_reference(self) -> Self:
        """The reference frame as data in its own right."""
        assert self.reference is not None
        weights = self.weights / np.linalg.norm(self.weighted(self.reference))
        return replace(self, values=self.reference, reference=None, weights=weights, stated=None)

    def weighted(self, rows: Floats) -> Floats:
        """The used rows of an (N,) or (N, k) array, times their weights."""
        return (rows[self.used].T * self.weights[self.used]).T
