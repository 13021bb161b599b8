"""Fitting a user's `Field` to one frame."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.methods.fits import tuning
from eit_fenicsx.methods.fits.goodness_of_fit import GoodnessOfFit, choose_status
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.methods.fits.stages import Minimum, Request, assess_errors, build_fit, prepare_fit
from eit_fenicsx.problem.interior.field import Field, parameter_bounds
from eit_fenicsx.result.fit import Fit

# A note names at most so many parameters.
_NAMED = 6


def fit_field(frames: Frames, request: Request) -> tuple[Fit, Minimum]:
    """Fit from the field's own values: on a draft of a costly model, and then on the model."""
    prepared = prepare_fit(frames, request)
    model, objective = prepared.frames.model, replace(prepared.objective, damping=request.damping)
    x = Candidate(request.start, objective.empty.z)
    if objective.model is not model:
        x = objective.minimise(x, request.settings).best.x
        objective = Objective.calibrate(model, prepared.observed, request.known)
    empty = replace(objective, damping=0.0).minimise(objective.empty, tuning.ROUGH).best
    outcome = replace(objective, damping=request.damping).minimise(x, request.settings)

    goodness, nothing = (GoodnessOfFit.of(objective, trial) for trial in (outcome.best, empty))
    is_poor = goodness.is_poor(nothing)
    status = choose_status(outcome.status, goodness, nothing, is_sought=False, is_poor=is_poor)
    outcome, minimum = assess_errors(prepared, objective, outcome, status, request)
    field, covariance = minimum.x.phantom, minimum.covariance
    notes = _field_notes(objective, field, covariance)
    own = {
        "phantom": field,
        "covariance": covariance,
        "status": status,
        "setup": prepared.frames.setup,
    }
    return build_fit(prepared, objective, outcome, goodness, request, notes, **own), minimum


def _field_notes(objective: Objective, field: Field, covariance: Floats) -> list[str]:
    """Name the parameters that end at a bound, and those that nothing determines."""
    unknowns, names = objective.parameterise(field), np.array(field.names)
    std = np.sqrt(np.diag(covariance))[: len(names)]
    gaps = np.abs(np.array(parameter_bounds(field)) - field.parameters.real).min(axis=0)
    ranges = np.abs(unknowns.tangent(field) * unknowns.ranges).max(axis=1, initial=0)
    is_vague = unknowns.free & (std > ranges / 2)
    kinds = (
        (
            unknowns.free & ~is_vague & (gaps < std / 10),
            "The fit ends on a bound of {}, where the error bars are only rough.",
        ),
        (is_vague, "The data do not determine {}. Fix such parameters, or give them priors."),
    )
    return [note.format(_list_names(names[which])) for which, note in kinds if which.any()]


def _list_names(names: Numbers) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more
