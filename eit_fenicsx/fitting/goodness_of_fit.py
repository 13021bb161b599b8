"""What a misfit says once noise and the discretisation are allowed for."""

import math
from dataclasses import dataclass

from eit_fenicsx.estimation.calibration import SYSTEMATIC_VALUES
from eit_fenicsx.estimation.levenberg_marquardt import Trial
from eit_fenicsx.fitting import tuning
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.fitting.parameters import State
from eit_fenicsx.model.model import discretisation


@dataclass(frozen=True)
class GoodnessOfFit:
    """All sums of squares are of weighted values, so relative to the data."""

    misfit: float
    noise: float  # the variance of one value
    systematic: float  # the part of the misfit that noise cannot account for
    floor: float  # what the discretisation may leave
    noise_is_stated: bool
    mimicry: float = 1.0  # the share of the floor that can pass for a change of the shapes

    @classmethod
    def of(cls, objective: Objective, trial: Trial[State]) -> "GoodnessOfFit":
        misfit, values = objective.misfit(trial.residual), objective.data.count
        freedom = max(2 * values - len(trial.residual), 1)  # each unknown adds one prior term
        noise = objective.data.noise
        is_rough = objective.surrogate and objective.data.reference is None
        is_known = discretisation(objective.model).is_generated
        mimicry = tuning.MIMICRY if is_rough and is_known else 1.0
        if noise is None:
            return cls(misfit, misfit / freedom, 0.0, objective.floor, False, mimicry)
        is_stated = math.isinf(noise.freedom)
        scatter = math.sqrt(2 * freedom * max(abs(freedom / noise.freedom - 1), 0.25))
        # Noise is rarely alike in all channels, so the margin is well beyond χ²'s own scatter.
        systematic = max(misfit - noise.variance * (freedom + 4 * scatter), 0.0)
        variance = noise.variance if is_stated or systematic else misfit / freedom
        return cls(misfit, variance, systematic, objective.floor, is_stated, mimicry)

    @property
    def variance(self) -> float:
        """Of one value, with systematic error counted in, for standard errors."""
        return self.noise + (self.systematic + self.mimicry * self.floor) / SYSTEMATIC_VALUES

    def improves_on(self, simpler: "GoodnessOfFit") -> bool:
        """Whether the fall in misfit is more than noise or the discretisation could cause.

        A shape can absorb part of the discretisation's error, but not nearly all of it.
        """
        absorbed = min(self.floor, 4 * self.misfit) + tuning.ROUNDING**2
        return simpler.misfit - self.misfit > tuning.DETECTION * self.noise + absorbed

    def is_poor(self, empty: "GoodnessOfFit") -> bool:
        """Whether the model fails to describe the data. `empty` is of the fit without shapes."""
        if self.misfit > tuning.POOR_DATA**2 and not self.noise_is_stated:
            return True
        return self.systematic > tuning.POOR_SIGNAL**2 * empty.misfit + 4 * self.floor


def verdict(
    ending: str, goodness: GoodnessOfFit, empty: GoodnessOfFit, *, sought: bool, is_poor: bool
) -> str:
    """The status, from how the iteration ended and what it left; `sought` if shapes were."""
    cut_short = ending == "not_converged"
    if is_poor and not cut_short:
        return "poor_fit"
    # A fit that was cut short may not have reached an anomaly that is plainly there.
    if sought and not goodness.improves_on(empty) and not (cut_short and empty.is_poor(empty)):
        return "no_anomaly"
    return ending
