"""Fitting a user's `Field` to one frame.

A far start is rescaled, and parameters that move no edge are fitted first. The search runs on
linear elements, with their error taken out, and ends on the model itself, so the residual in
`history` may rise where the model is consulted. If more than noise is left, a field of up to 10
parameters is tried once more, from the opposite side of its start. The error bars include the
mesh's error, which one solve with elements of another order measures.

Many weights of a network give nearly the same field. Such a fit ends once steps gain next to
nothing and the χ² left to gain is below the number of parameters, which is nearer than a typical
posterior draw.
"""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.inverse.levenberg_marquardt import Outcome, Settings
from eit_fenicsx.methods.fits.assessment.goodness_of_fit import GoodnessOfFit, choose_status
from eit_fenicsx.methods.fits.assessment.mesh_error import measure_mesh_error
from eit_fenicsx.methods.fits.assessment.uncertainty import propagate_errors
from eit_fenicsx.methods.fits.field_search import (
    match_level,
    reverse_first_steps,
    search_on_cheap_model,
)
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.methods.fits.stages import (
    FitRequest,
    Minimum,
    assess_errors,
    build_fit,
    prepare_fit,
)
from eit_fenicsx.model.model import Model
from eit_fenicsx.model.variants import with_order
from eit_fenicsx.problem.interior.field import Field, parameter_bounds, parameter_priors
from eit_fenicsx.result.fit import Fit

# A note names at most so many parameters.
_NAMED = 6
# A field's parameters may act far from linearly, so a step is corrected up to so many times.
_CORRECTIONS = 3
# So few parameters are always followed to the very minimum.
_FEW = 10
# Priors are weighed against the errors anew, up to so many times, if those change by this factor.
_REWEIGHTINGS, _CHANGED = 5, 1.2


def fit_field(frames: Frames, request: FitRequest) -> tuple[Fit, Minimum]:
    """Fit a field from its own values, and measure the mesh's error at the minimum."""
    prepared = prepare_fit(frames, request)
    model, objective = prepared.frames.model, prepared.objective
    if objective.model is not model:
        objective = Objective.calibrate(model, prepared.observed, request.known)
    settings = _choose_settings(request)
    outcome = _find_minimum(objective, prepared.objective.model, request, settings)

    typical = objective.floor
    error = None if request.is_literal else measure_mesh_error(objective, outcome.best.x)
    measured = replace(objective, measured_floor=error.floor) if error else objective
    objective, outcome = _weigh_priors(objective, measured, outcome, settings)
    goodness = GoodnessOfFit.of(objective, outcome.best)
    lenient = replace(goodness, floor=max(goodness.floor, typical))
    is_poor = _is_poor(objective, lenient)
    status = choose_status(outcome.status, goodness, goodness, is_sought=False, is_poor=is_poor)
    outcome, minimum = assess_errors(prepared, objective, outcome, status, request)
    if error:
        added = propagate_errors(*minimum[:3], error.voltages[:, None])
        minimum = minimum._replace(covariance=minimum.covariance + added)

    field, covariance = minimum.x.phantom, minimum.covariance
    notes = _field_notes(objective, field, covariance)
    own = {
        "phantom": field,
        "covariance": covariance,
        "status": status,
        "setup": prepared.frames.setup,
    }
    return build_fit(prepared, objective, outcome, goodness, request, notes, **own), minimum


def _choose_settings(request: FitRequest) -> Settings:
    """Adapt the iteration to a field, whose valleys may be long and curved.

    A network can creep for ever among weights that give the same field. A draw from the posterior
    of n parameters lies about n above the least χ², so creeping ends once less than that is left.
    """
    if request.is_literal:
        return request.settings
    free = len(request.start.names) - len(request.known.of_field)
    return replace(request.settings, corrections=_CORRECTIONS, slack=max(free - _FEW, 0))


def _find_minimum(
    objective: Objective, draft: Model, request: FitRequest, settings: Settings
) -> Outcome[Candidate]:
    """Search with linear elements on the draft's mesh, and finish on the objective's model.

    If more than noise is left, a field of few parameters gets a second search.
    """
    x = Candidate(objective.parameterise(request.start).admit(request.start), objective.empty.z)
    if request.is_literal or not settings.max_iterations:
        return replace(objective, damping=request.damping).minimise(x, settings)
    cheap = with_order(draft, 1)
    search = search_on_cheap_model(objective, cheap, match_level(objective, x), settings)
    left = GoodnessOfFit.of(objective, search.best)
    is_explained = objective.data.noise is not None and left.systematic <= 4 * left.floor
    if not (is_explained or settings.slack) and (other := reverse_first_steps(objective, search)):
        second = search_on_cheap_model(objective, cheap, other, settings)
        search = search.then(second) if second.best.cost < search.best.cost else search
    damping = min(search.best.damping or settings.damping, settings.damping)
    return _resume_minimising(objective, search, replace(settings, damping=damping))


def _resume_minimising(
    objective: Objective, earlier: Outcome[Candidate], settings: Settings
) -> Outcome[Candidate]:
    """Minimise from an earlier outcome, whose best point stays once in the history."""
    later = objective.minimise(earlier.best.x, settings)
    before = tuple(trial for trial in earlier.trials if trial is not earlier.best)
    return replace(later, trials=before + later.trials)


def _weigh_priors(
    old: Objective, new: Objective, outcome: Outcome[Candidate], settings: Settings
) -> tuple[Objective, Outcome[Candidate]]:
    """Fit again until the noise level settles, since it sets the weight of a field's priors.

    The `outcome` is of the `old` objective. Noise that is neither stated nor shown by reciprocity
    is taken from the misfit.
    """
    if np.isinf(parameter_priors(outcome.best.x.phantom)[1]).all() or not settings.max_iterations:
        return new, outcome
    for _ in range(_REWEIGHTINGS):
        if new.data.noise is None:
            new = replace(new, residual_noise=GoodnessOfFit.of(old, outcome.best).noise)
        if 1 / _CHANGED < new.deviation / old.deviation < _CHANGED:
            break
        old, outcome = new, _resume_minimising(new, outcome, settings)
    return new, outcome


def _is_poor(objective: Objective, goodness: GoodnessOfFit) -> bool:
    """Judge the misfit. The homogeneous body is fitted for comparison only if that can matter."""
    if not goodness.is_poor(replace(goodness, misfit=0.0)):
        return False
    empty = objective.fit_empty_body()
    return goodness.is_poor(GoodnessOfFit.of(objective, empty))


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
