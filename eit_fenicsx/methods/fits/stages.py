"""The stages that every fit to one frame shares: calibration first, and its assessment last."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.inverse.levenberg_marquardt import Outcome, Settings, Trial
from eit_fenicsx.inverse.noise.stated import StatedNoise
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.methods.calibration.homogeneous import phase_notes
from eit_fenicsx.methods.calibration.known_background import settle_regions
from eit_fenicsx.methods.calibration.placement import Placement, fit_electrode_positions
from eit_fenicsx.methods.fits import tuning
from eit_fenicsx.methods.fits.assessment.goodness_of_fit import GoodnessOfFit
from eit_fenicsx.methods.fits.assessment.uncertainty import covariance_of, propagate_errors
from eit_fenicsx.methods.fits.fixed import Fixed
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.methods.fits.reweighting import allow_for_rig_errors
from eit_fenicsx.model.model import Model
from eit_fenicsx.model.variants import draft
from eit_fenicsx.result.fit import Fit
from eit_fenicsx.result.fits.shape_estimate import Iterate
from eit_fenicsx.result.provenance import package_versions


class FitRequest(NamedTuple):
    """The options of `invert`, checked."""

    template: Any  # a phantom with the kinds of shape, a field, or None if the count is sought
    start: Any
    known: Fixed
    noise: StatedNoise
    settings: Settings
    damping: float
    options: dict[str, Any]  # as a result records them

    @property
    def is_literal(self) -> bool:
        """Whether the paper's protocol was asked for, which is then kept to the letter."""
        return bool(self.damping or self.settings.target)


class Preparation(NamedTuple):
    """A frame that is ready to be fitted."""

    frames: Frames  # with the geometry that the reference shows, and all notes so far
    observed: Observations
    objective: Objective  # on a draft of the model
    placement: Placement | None


class Minimum(NamedTuple):
    """The end of a fit: its last objective, the point that minimises it, and its errors."""

    objective: Objective
    x: Candidate
    variance: float  # of one weighted value of that objective
    covariance: Floats  # of the parameters of x, with every error that the fit allows for
    model: Model  # before any mesh was made along the shapes


def prepare_fit(frames: Frames, request: FitRequest) -> Preparation:
    """Weigh the values, calibrate to any reference, and move the electrodes if it says so."""
    if "background" not in request.known.shared:
        frames = settle_regions(frames)
    observed = weigh_frame(frames, request)
    frames = replace(frames, notes=frames.notes + observed.notes)
    objective = Objective.calibrate(draft(frames.model), observed, request.known)
    is_empty = not request.options.get("frequency_difference")  # else its reference holds objects
    arguments = frames.model, objective.model, observed, objective.calibration
    if not (is_empty and (placement := fit_electrode_positions(*arguments))):
        return Preparation(frames, observed, objective, None)
    model = placement.model
    setup = replace(frames.setup, domain=model.setup.domain, electrodes=model.setup.electrodes)
    frames = replace(frames, model=model, setup=setup, notes=(*frames.notes, placement.note))
    objective = Objective.calibrate(draft(model), observed, request.known)
    return Preparation(frames, observed, objective, placement)


def weigh_frame(frames: Frames, request: FitRequest) -> Observations:
    """Weigh a frame's values by their noise."""
    return Observations.of(frames, frames.values.copy(), request.noise).discount_noisy_electrodes()


def assess_errors(
    prepared: Preparation,
    objective: Objective,
    outcome: Outcome[Candidate],
    status: str,
    request: FitRequest,
    held: Fixed | None = None,
) -> tuple[Outcome[Candidate], Minimum]:
    """Find the covariance of a fit. An answer may still move, as the rig's errors are allowed for.

    The values `held` stay as they are in that move, but have error bars like the rest.
    """
    x, found = outcome.best.x, status != "no_anomaly"
    goodness = GoodnessOfFit.of(objective, outcome.best)
    covariance = covariance_of(objective, x, goodness.variance, found=found)
    minimum = Minimum(objective, x, goodness.variance, covariance, prepared.frames.model)
    if status == "converged" and not request.is_literal and goodness.misfit > 4 * goodness.floor:
        weighed = allow_for_rig_errors(replace(objective, fixed=held or objective.fixed), x)
        if weighed and (last := weighed.minimise(x, tuning.ROUGH)).status == "converged":
            x, weighed = last.best.x, replace(weighed, fixed=objective.fixed)
            end = replace(last.best, residual=objective.residual(x))
            outcome = replace(outcome, trials=(*outcome.trials, end))
            # What is left beyond noise may be the shapes' own fault, so it still counts.
            covariance *= 1 - goodness.noise / goodness.variance
            covariance += covariance_of(weighed, x, weighed.deviation**2)
            minimum = Minimum(weighed, x, weighed.deviation**2, covariance, minimum.model)
    if prepared.placement and found:
        errors = prepared.placement.errors(objective.model, *x, objective.calibration)
        covariance = covariance + propagate_errors(minimum.objective, x, minimum.variance, errors)
    return outcome, minimum._replace(covariance=covariance)


def build_fit(
    prepared: Preparation,
    objective: Objective,
    outcome: Outcome[Candidate],
    goodness: GoodnessOfFit,
    request: FitRequest,
    notes: list[str],
    **fields: Any,
) -> Fit:
    """Make the result from its own `fields` and those that every fit has."""
    frames, observed = prepared.frames, prepared.observed
    used = {"cells": len(objective.model.mesh.cells), "noise_stated": observed.stated is not None}
    return Fit(
        warnings=(*frames.notes, *notes, *phase_notes(objective.calibration, observed)),
        data=frames.values[0].copy(),
        reference=frames.reference,
        options=request.options | used,
        versions=package_versions(),
        **compare_with_data(objective, outcome, goodness),
        **fields,
    )


def compare_with_data(
    objective: Objective, outcome: Outcome[Candidate], goodness: GoodnessOfFit
) -> dict[str, Any]:
    """Work out the fields of a `Fit` that compare it with the data, in the channels' own volts."""
    data, x = objective.data, outcome.best.x
    *_, offset, gains = objective.calibration
    volts = np.resize(np.abs(gains[data.used]) / data.weights[data.used], data.count)
    change, frame = (
        np.linalg.norm(volts * stack_parts(data.weigh(v[0]))) for v in (data.changes, data.frames)
    )
    size = change or frame  # a frame that equals its reference has no change to be relative to

    def measure(trial: Trial[Candidate]) -> float:
        return float(np.linalg.norm(volts * trial.residual[: len(volts)]) / size)

    simulated = objective.simulate(x)
    left = volts * stack_parts(data.weigh(simulated - data.frames[0]))
    return {
        "contact_impedance": x.z,
        "relative_residual": float(np.linalg.norm(left) / size),
        "noise": float(np.sqrt(goodness.noise * (1 + data.is_complex) * np.mean(volts**2))),
        "history": tuple(
            Iterate(t.x.phantom, measure(t), t.damping, t.accepted) for t in outcome.trials
        ),
        "predicted": offset + gains * simulated,
    }
