"""How a chest's readings are normalised, so that the same breath looks alike in every subject.

A reading's change is divided by its own value in the reference, which cancels the channel's gain
and much of the outline's effect. A reading that comes near zero in some subjects, or that includes
a contact impedance, is divided by its typical size instead.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats

# A reading's mean over the subjects, in standard deviations: below the first it counts as near
# zero, and above the second as safely away from it.
_CLEARANCE = (1.0, 2.5)
# No reading is divided by less than this share of its typical size, as a dead channel's would be.
_LEAST = 0.1


@dataclass(frozen=True, eq=False)
class Normalisation:
    """The statistics of n readings over the subjects, which decide what each is divided by."""

    typical: Floats  # the root mean square over the subjects, with the sign of the mean
    steadiness: Floats  # from 0 to 1: how safely it stays away from zero
    trust: Floats  # from 0 to 1: how far the reference's own value is used

    @classmethod
    def of(cls, frames: Floats, has_contact: Booleans) -> Self:
        """Gather the statistics from the subjects' frames (K, n)."""
        size = np.sqrt(np.mean(frames**2, axis=0))
        alike = frames / np.exp(np.median(np.log(np.abs(frames / size) + 1e-9), axis=1))[:, None]
        mean = alike.mean(axis=0)
        steadiness = np.interp(np.abs(mean) / alike.std(axis=0), _CLEARANCE, (0, 1))
        return cls(np.copysign(size, mean), steadiness, steadiness * ~has_contact)

    def level(self, reference: Floats) -> float:
        """Return a frame's size relative to a typical one, negative if its sign is reversed."""
        ratios, weights = reference / self.typical, self.steadiness + 1e-6
        size = np.quantile(np.abs(ratios), 0.5, weights=weights, method="inverted_cdf")
        return float(np.copysign(size, weights @ np.sign(ratios)))

    def departures(self, reference: Floats) -> Floats:
        """Return the log of each divisor over its typical size, less the mean of those logs."""
        logs = np.log(np.abs(self.divisors(reference) / self.typical))
        return logs - logs.mean()

    def divisors(self, reference: Floats) -> Floats:
        """Return the voltage (n,) by which each reading's change from `reference` is divided."""
        typical = self.level(reference) * self.typical
        ratios = reference / typical
        sizes = np.sqrt(self.trust * np.maximum(ratios**2, _LEAST**2) + 1 - self.trust)
        # A safe reading of the other sign has its leads swapped, or is a magnitude.
        return typical * np.where((self.trust == 1) & (ratios < -_LEAST), -sizes, sizes)
