"""Whether a fit's misfit is more than noise and the discretisation explain."""

import math
from dataclasses import dataclass

from eit_fenicsx.inverse.levenberg_marquardt import Trial
from eit_fenicsx.methods.calibration.homogeneous import POOR_DATA, SYSTEMATIC_VALUES
from eit_fenicsx.methods.fits import tuning
from eit_fenicsx.methods.fits.assessment.uncertainty import linearise_fit
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.model.model import discretisation
from eit_fenicsx.problem.interior.field import Field


@dataclass(frozen=True)
class GoodnessOfFit:
    """A misfit, divided among its causes. Sums of squares are relative to the frame's."""

    misfit: float
    noise: float  # the variance of one value
    systematic: float  # the part of the misfit that noise cannot account for
    floor: float  # what the discretisation may leave
    noise_is_stated: bool
    floor_modes: int = SYSTEMATIC_VALUES  # the independent errors among which the floor is shared

    @classmethod
    def of(cls, objective: Objective, trial: Trial[Candidate]) -> "GoodnessOfFit":
        misfit, values = objective.misfit(trial.residual), objective.data.count
        freedom = max(values - _count_unknowns(objective, trial), 1)
        noise = objective.data.noise
        modes = _count_mesh_errors(objective)
        if noise is None:
            return cls(misfit, misfit / freedom, 0.0, objective.floor, False, modes)
        is_stated = math.isinf(noise.freedom)
        scatter = math.sqrt(2 * freedom * max(abs(freedom / noise.freedom - 1), 0.25))
        # Noise is rarely alike in all channels, so the margin is well beyond χ²'s own scatter.
        systematic = max(misfit - noise.variance * (freedom + 4 * scatter), 0.0)
        variance = noise.variance if is_stated or systematic else misfit / freedom
        return cls(misfit, variance, systematic, objective.floor, is_stated, modes)

    @property
    def variance(self) -> float:
        """The variance of one value for standard errors, with systematic error counted in."""
        return self.noise + self.systematic / SYSTEMATIC_VALUES + self.floor / self.floor_modes

    def improves_on(self, simpler: "GoodnessOfFit") -> bool:
        """Whether the fall in misfit is more than noise or the discretisation could cause.

        A shape can absorb part of the discretisation's error, but not nearly all of it.
        """
        absorbed = min(self.floor, 4 * self.misfit) + tuning.ROUNDING**2
        return simpler.misfit - self.misfit > tuning.DETECTION * self.noise + absorbed

    def is_poor(self, empty: "GoodnessOfFit") -> bool:
        """Whether the model fails to describe the data. `empty` is of the fit without shapes."""
        if self.misfit > POOR_DATA**2 and not self.noise_is_stated:
            return True
        return self.systematic > tuning.POOR_SIGNAL**2 * empty.misfit + 4 * self.floor


def _count_unknowns(objective: Objective, trial: Trial[Candidate]) -> float:
    """Count the unknowns. Of a field, which may have any number, count those that the data set."""
    values = objective.data.count
    if not isinstance(trial.x.phantom, Field):
        return len(trial.residual) - values  # each unknown adds one prior term
    posterior = linearise_fit(objective, trial.x, objective.deviation**2)
    influence = posterior.information_at(posterior.point)[:values] @ posterior.covariance_root
    return float((influence**2).sum())


def _count_mesh_errors(objective: Objective) -> int:
    """Count the independent errors that the discretisation leaves in the data.

    A 3D mesh that we make differs from one electrode to the next, and so misstates each one's size
    and its two coordinates. Where that cancels, as against a reference, what remains is smooth.
    """
    is_own = objective.surrogate and discretisation(objective.model).is_generated
    is_rough = is_own and objective.data.reference is None
    return 3 * objective.model.setup.electrodes.count if is_rough else SYSTEMATIC_VALUES


def choose_status(
    ending: str, goodness: GoodnessOfFit, empty: GoodnessOfFit, *, is_sought: bool, is_poor: bool
) -> str:
    """Choose the status from how the iteration ended, what it left, and if shapes were sought."""
    cut_short = ending == "not_converged"
    if is_poor and not cut_short:
        return "poor_fit"
    # A fit that was cut short may not have reached an anomaly that is plainly there.
    if is_sought and not goodness.improves_on(empty) and not (cut_short and empty.is_poor(empty)):
        return "no_anomaly"
    return ending
