"""What a misfit says once noise and the discretisation are allowed for."""

import math
from dataclasses import dataclass

from eit_fenicsx.inversion.levenberg_marquardt import Trial
from eit_fenicsx.inversion.objective import ROUNDING, SYSTEMATIC_VALUES, Objective
from eit_fenicsx.inversion.unknowns import State

# The fall in χ² that a shape must bring. Fitted to pure noise, the best circle brings about 8.
DETECTION = 30.0
# A fit is poor if what it leaves beyond noise exceeds this share of the anomaly's signal, or if
# all that it leaves exceeds this share of the data.
_POOR_SIGNAL, _POOR_DATA = 0.15, 0.1


@dataclass(frozen=True)
class Evidence:
    """All sums of squares are of weighted values, so relative to the data."""

    misfit: float
    noise: float  # the variance of one value
    systematic: float  # the part of the misfit that noise cannot account for
    floor: float  # what the discretisation may leave
    noise_is_stated: bool

    @classmethod
    def of(cls, objective: Objective, trial: Trial[State]) -> "Evidence":
        misfit, values = objective.misfit(trial.residual), int(objective.data.used.sum())
        freedom = max(2 * values - len(trial.residual), 1)  # each unknown adds one prior term
        noise = objective.data.noise
        if noise is None:
            return cls(misfit, misfit / freedom, 0.0, objective.floor, False)
        is_stated = math.isinf(noise.freedom)
        scatter = math.sqrt(2 * freedom * max(abs(freedom / noise.freedom - 1), 0.25))
        # Noise is rarely alike in all channels, so the margin is well beyond χ²'s own scatter.
        systematic = max(misfit - noise.variance * (freedom + 4 * scatter), 0.0)
        variance = noise.variance if is_stated or systematic else misfit / freedom
        return cls(misfit, variance, systematic, objective.floor, is_stated)

    @property
    def variance(self) -> float:
        """Of one value, with systematic error counted in, for standard errors."""
        return self.noise + (self.systematic + self.floor) / SYSTEMATIC_VALUES

    def improves_on(self, simpler: "Evidence") -> bool:
        """Whether the fall in misfit is more than noise or the discretisation could cause.

        A shape can absorb part of the discretisation's error, but not nearly all of it.
        """
        absorbed = min(self.floor, 4 * self.misfit) + ROUNDING**2
        return simpler.misfit - self.misfit > DETECTION * self.noise + absorbed

    def is_poor(self, empty: "Evidence") -> bool:
        """Whether the model fails to describe the data. `empty` is of the fit without shapes."""
        if self.misfit > _POOR_DATA**2 and not self.noise_is_stated:
            return True
        return self.systematic > _POOR_SIGNAL**2 * empty.misfit + 4 * self.floor
