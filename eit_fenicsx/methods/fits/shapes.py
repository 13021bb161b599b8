"""Fitting shapes to one frame: a search on a cheap model, and a finish on the model itself.

Each contact impedance is fitted too, and absorbs most of the model's error at its electrode.
Lengths are logarithmic, σ is the polarisability (σ − σ₀)/(σ + σ₀), and steps are constrained, so
every iterate is positive and inside the domain. A circle that ends as a good conductor is fitted
again from a larger, fainter one, as the mesh makes false minima there.

For the standard errors in 2D, a small shape is linearised at a milder contrast, or the smooth
step's ripple would seem to tell its size. The position and size of metal get a further 0.02 and
0.04 cells, which is the step's error there.

With `circles="auto"`, each further circle must lower χ² by 30 and halve the misfit beyond noise.
The faintest is then dropped if the rest fit as well without it, or if it has under 1% of a metal
one's signal.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eit_fenicsx.data.frames import Frames
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.inverse.levenberg_marquardt import Outcome, Trial
from eit_fenicsx.inverse.noise.model import Noise
from eit_fenicsx.mesh.generation.sizing import fitting_obstacle
from eit_fenicsx.methods.calibration.known_background import scale_regions
from eit_fenicsx.methods.fits import model_selection, spheres, tuning
from eit_fenicsx.methods.fits.assessment import uncertainty
from eit_fenicsx.methods.fits.assessment.alternatives import (
    Rivals,
    ambiguity_notes,
    find_rivals,
    hold_in_ring_plane,
)
from eit_fenicsx.methods.fits.assessment.goodness_of_fit import GoodnessOfFit, choose_status
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.methods.fits.remeshing import continue_on_model
from eit_fenicsx.methods.fits.stages import (
    FitRequest,
    Minimum,
    Preparation,
    assess_errors,
    build_fit,
    prepare_fit,
)
from eit_fenicsx.model.model import check_cell_jacobian, discretisation
from eit_fenicsx.model.variants import draft
from eit_fenicsx.problem.interior.shapes import Sphere
from eit_fenicsx.result.fit import Fit


class _Search(NamedTuple):
    """The progress of a search for shapes."""

    objective: Objective
    outcome: Outcome[Candidate]
    empty: Trial[Candidate]  # the best fit without shapes
    rivals: Rivals
    notes: tuple[str, ...] = ()


def fit_shapes(frames: Frames, request: FitRequest) -> tuple[Fit, Minimum]:
    """Find and fit the shapes, judge the fit, and work out its error bars."""
    template, start = request.template, request.start
    is_sought = template is None or bool(template.shapes)
    if is_sought and start is None:  # the search needs this Jacobian, and what comes first is slow
        check_cell_jacobian(draft(frames.model), np.iscomplexobj(frames.values))
    prepared = prepare_fit(frames, request)
    are_spheres = (
        frames.model.mesh.dim == 3 and is_sought and not (start and spheres.overlap(start))
    )
    are_spheres &= all(isinstance(s, Sphere) for s in (template.shapes if template else ()))
    search = (_find_spheres if are_spheres else _find_shapes)(prepared, request)
    objective, outcome, empty = search[:3]

    goodness, nothing = (GoodnessOfFit.of(objective, trial) for trial in (outcome.best, empty))
    is_poor = goodness.is_poor(nothing)
    is_poor = is_poor and not model_selection.leaves_only_drift(objective, outcome.best, empty)
    bare = model_selection.judge_without_shapes(objective, empty)
    status = choose_status(outcome.status, goodness, bare, is_sought=is_sought, is_poor=is_poor)
    free, held = outcome.best.x.phantom, objective
    if objective.surrogate and status == "converged" and not request.is_literal:
        held, outcome = hold_in_ring_plane(objective, outcome, tuning.TRY)
    shift = stack_parts(outcome.best.x.phantom.parameters - free.parameters)
    outcome, minimum = assess_errors(prepared, objective, outcome, status, request, held.fixed)
    x, found = minimum.x, status != "no_anomaly"
    covariance = minimum.covariance + np.outer(shift, shift)
    covariance = uncertainty.add_ripple(objective, x.phantom, covariance)

    phantom, ordered = uncertainty.make_canonical(objective, x.phantom, covariance)
    alternatives = search.rivals.of(phantom, request.known) if found else ()
    setup, moved = scale_regions(prepared.frames, prepared.frames.model, phantom.background)
    notes = [*search.notes, *(uncertainty.shape_notes(objective, x, covariance) if found else ())]
    notes += [*ambiguity_notes(phantom, alternatives), *moved]
    own = {"phantom": phantom, "alternatives": alternatives, "covariance": ordered, "setup": setup}
    fit = build_fit(prepared, objective, outcome, goodness, request, notes, status=status, **own)
    return fit, minimum._replace(covariance=covariance)


def _find_shapes(prepared: Preparation, request: FitRequest) -> _Search:
    """Search on the cheap draft of the model, and then finish on the model itself."""
    objective = prepared.objective
    search = _search(objective, objective.fit_empty_body(), request)
    search = _leave_draft(prepared, search, request)
    return (
        search if search.objective.model is objective.model else _finish_on_model(search, request)
    )


def _find_spheres(prepared: Preparation, request: FitRequest) -> _Search:
    """Search on the spheres' multipoles, and correct those by a few solves."""
    objective = prepared.objective
    if objective.data.reference is None:  # the homogeneous body is only guessed so far
        empty = objective.fit_empty_body()
        objective = spheres.use_multipoles(objective, empty.x)
    else:
        objective = spheres.use_multipoles(objective, objective.empty)
        empty = replace(objective, errors=Noise()).fit_empty_body()
    search = _leave_draft(prepared, _search(objective, empty, request), request)
    objective, empty = search.objective, search.empty
    if not objective.surrogate:
        objective = spheres.use_multipoles(objective, empty.x)
    if request.is_literal or objective.model.quality == "paper":
        return _finish_on_model(search._replace(objective=objective), request)
    last, outcome = spheres.finish_spheres(objective, search.outcome, empty, request.settings)
    return search._replace(objective=last, outcome=outcome)


def _search(objective: Objective, empty: Trial[Candidate], request: FitRequest) -> _Search:
    """Find a start unless one is given, fit from it, and look for other minima."""
    template, start, settings = request.template, request.start, request.settings
    if start is not None:
        x = Candidate(start, objective.empty.z)
    elif template is None:
        objective, x = model_selection.count_circles(objective, empty)
    elif template.shapes:
        x = model_selection.find_start(objective, empty, [type(s) for s in template.shapes])
    else:
        x = empty.x
    outcome = replace(objective, damping=request.damping).minimise(x, settings)
    if start is None and not request.damping:
        outcome = model_selection.try_fainter_shapes(objective, outcome, settings)
    outcome, rivals = find_rivals(objective, outcome, settings, may_leave=start is None)
    if start is None:  # before any mesh is made along the shapes
        outcome = model_selection.order_shapes(outcome, request.known)
    return _Search(objective, outcome, empty, rivals)


def _leave_draft(prepared: Preparation, search: _Search, request: FitRequest) -> _Search:
    """Move a search to the objective of the model itself, if it can follow the shapes."""
    model, old = prepared.frames.model, search.objective
    phantom = search.outcome.best.x.phantom
    if obstacle := discretisation(model).remeshes and fitting_obstacle(model.setup, phantom):
        return search._replace(notes=(f"This fit is of quality 'default', because {obstacle}.",))
    if model is old.model:
        return search
    new = Objective.calibrate(model, prepared.observed, request.known)
    empty = search.empty
    # The draft's own error could be much of what a homogeneous body leaves.
    if old.misfit(empty.residual) < 10 * old.floor:
        empty = replace(new, damping=request.damping).minimise(empty.x, tuning.ROUGH).best
    return search._replace(objective=new, empty=empty)


def _finish_on_model(search: _Search, request: FitRequest) -> _Search:
    old = replace(search.objective, damping=request.damping)
    new, outcome = continue_on_model(old, search.outcome, request.settings)
    return search._replace(objective=new, outcome=outcome)
