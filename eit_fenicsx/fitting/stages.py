"""The stages of fitting shapes to one frame, in order."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.data.frames import Frames
from eit_fenicsx.estimation.calibration import phase_notes
from eit_fenicsx.estimation.known_background import at_level, levelled
from eit_fenicsx.estimation.levenberg_marquardt import Outcome, Settings, Trial
from eit_fenicsx.estimation.noise import Observations
from eit_fenicsx.estimation.noisy_electrodes import evened
from eit_fenicsx.estimation.real_form import stacked
from eit_fenicsx.fitting import model_selection, spheres, tuning, uncertainty
from eit_fenicsx.fitting.alternatives import Rivals, ambiguity_notes, in_the_ring, with_rivals
from eit_fenicsx.fitting.cylinder_placement import CylinderPlacement
from eit_fenicsx.fitting.fixed import Fixed
from eit_fenicsx.fitting.goodness_of_fit import GoodnessOfFit, verdict
from eit_fenicsx.fitting.minimum import Minimum
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.fitting.parameters import State
from eit_fenicsx.fitting.placement import Placement
from eit_fenicsx.fitting.remeshing import continued
from eit_fenicsx.fitting.reweighting import reweighted
from eit_fenicsx.mesh.sizing import fitting_obstacle
from eit_fenicsx.model.model import Model, check_cell_jacobian, discretisation
from eit_fenicsx.model.variants import draft
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.result.fit import Fit
from eit_fenicsx.result.provenance import package_versions
from eit_fenicsx.result.shape_estimate import Iterate


class Request(NamedTuple):
    """The options of `invert`, checked."""

    template: Phantom | None  # the kinds of shape, unless their number is sought
    start: Phantom | None
    known: Fixed
    noise: ArrayLike | None
    settings: Settings
    damping: float
    options: dict[str, Any]  # as a result records them


def fitted(frames: Frames, request: Request) -> Fit:
    return fitted_with_minimum(frames, request)[0]


def fitted_with_minimum(frames: Frames, request: Request) -> tuple[Fit, Minimum]:
    template, start, known, noise, settings, damping, options = request
    observed = Observations.of(frames, frames.values.copy(), noise)
    sought = template is None or bool(template.shapes)
    if sought and start is None:  # the search needs one, and what comes first can take long
        check_cell_jacobian(draft(frames.model), observed.is_complex)
    if "background" not in known.shared:
        frames = levelled(frames)
    observed, noisy = evened(observed) if frames.model.mesh.dim == 3 else (observed, [])
    frames, objective, placement = _placed(frames, observed, request)
    model, notes = frames.model, [*frames.notes, *noisy]
    has_multipoles = model.mesh.dim == 3 and sought and not (start and spheres.overlap(start))
    objective, empty = _emptied(objective, has_multipoles)
    objective, outcome, rivals = _searched(objective, empty, request)

    x, searched = outcome.best.x, objective.model
    if obstacle := discretisation(model).remeshes and fitting_obstacle(model.setup, x.phantom):
        notes.append(f"This fit is of quality 'default', because {obstacle}.")
    elif model is not searched:
        # The draft's own error could be much of what a homogeneous body leaves.
        is_faint = objective.misfit(empty.residual) < 10 * objective.floor
        objective = Objective.calibrated(model, observed, known)
        damped = replace(objective, damping=damping)
        empty = damped.minimise(empty.x, tuning.ROUGH).best if is_faint else empty
        objective = spheres.on_multipoles(objective, empty.x) if has_multipoles else objective
    is_literal = bool(damping or settings.target)  # the paper's protocol is kept to the letter
    if has_multipoles and not is_literal and model.quality != "paper":
        objective, outcome = spheres.finished(objective, outcome, empty, settings)
    elif has_multipoles or objective.model is not searched:
        objective, outcome = continued(replace(objective, damping=damping), outcome, settings)

    goodness, nothing = (GoodnessOfFit.of(objective, trial) for trial in (outcome.best, empty))
    is_poor = goodness.is_poor(nothing)
    is_poor = is_poor and not model_selection.leaves_only_drift(objective, outcome.best, empty)
    bare = model_selection.without_shapes(objective, empty)
    status = verdict(outcome.status, goodness, bare, sought=sought, is_poor=is_poor)
    found, is_answer = status != "no_anomaly", status == "converged" and not is_literal
    outcome, minimum = _weighed(objective, outcome, model, found, is_answer)
    minimum = placement.widened(minimum) if placement and found else minimum
    covariance = uncertainty.with_ripple(objective, minimum.x.phantom, minimum.covariance)
    minimum = minimum._replace(covariance=covariance)

    phantom, ordered = uncertainty.canonical(objective, outcome.best.x.phantom, covariance)
    notes += uncertainty.cautions(objective, outcome.best.x, covariance) if found else []
    notes += phase_notes(objective.calibration, observed)
    alternatives = rivals.of(phantom, known) if found else ()
    notes += ambiguity_notes(phantom, alternatives)
    setup, moved = at_level(frames, model, phantom.background)
    return Fit(
        phantom=phantom,
        alternatives=alternatives,
        status=status,
        covariance=ordered,
        warnings=(*notes, *moved),
        data=frames.values[0].copy(),
        reference=frames.reference,
        setup=setup,
        options=options
        | {"cells": len(objective.model.mesh.cells), "noise_stated": observed.stated is not None},
        versions=package_versions(),
        **as_measured(objective, outcome, goodness),
    ), minimum


def _placed(
    frames: Frames, observed: Observations, request: Request
) -> tuple[Frames, Objective, Placement | CylinderPlacement | None]:
    """With the geometry that the reference shows, and the objective on a draft of that."""
    objective = Objective.calibrated(draft(frames.model), observed, request.known)
    if request.options.get("frequency_difference"):  # the reference is of no empty body
        return frames, objective, None
    how = Placement.of if frames.model.mesh.dim == 2 else CylinderPlacement.of
    if not (placement := how(frames.model, objective, observed)):
        return frames, objective, None
    model = placement.model
    setup = replace(frames.setup, domain=model.setup.domain, electrodes=model.setup.electrodes)
    frames = replace(frames, model=model, setup=setup, notes=(*frames.notes, placement.note))
    return frames, Objective.calibrated(draft(model), observed, request.known), placement


def _emptied(objective: Objective, has_multipoles: bool) -> tuple[Objective, Trial[State]]:
    """The objective to search on, and its best fit without shapes."""
    if has_multipoles and objective.data.reference is not None:  # the prior is calibrated
        objective = spheres.on_multipoles(objective, objective.prior)
    empty = replace(objective, whitening=None).minimise(objective.prior, tuning.ROUGH).best
    if has_multipoles and not objective.surrogate:
        objective = spheres.on_multipoles(objective, empty.x)
    return objective, empty


def _searched(
    objective: Objective, empty: Trial[State], request: Request
) -> tuple[Objective, Outcome[State], Rivals]:
    template, start, settings = request.template, request.start, request.settings
    if start is not None:
        x = State(start, objective.prior.z)
    elif template is None:
        objective, x = model_selection.count_circles(objective, empty)
    elif template.shapes:
        x = model_selection.find_shapes(objective, empty, [type(s) for s in template.shapes])
    else:
        x = empty.x
    outcome = replace(objective, damping=request.damping).minimise(x, settings)
    if start is None and not request.damping:
        outcome = model_selection.along_the_ridge(objective, outcome, settings)
    outcome, rivals = with_rivals(objective, outcome, settings, may_leave=start is None)
    if start is None:  # before any mesh is made along the shapes
        outcome = model_selection.in_order(outcome, request.known)
    return objective, outcome, rivals


def _weighed(
    objective: Objective, outcome: Outcome[State], model: Model, found: bool, is_answer: bool
) -> tuple[Outcome[State], Minimum]:
    """The result with its errors. An answer may still move, as far as those allow."""
    goodness, free = GoodnessOfFit.of(objective, outcome.best), outcome.best.x.phantom
    held, weighed = objective, None
    if is_answer and objective.surrogate:
        held, outcome = in_the_ring(objective, outcome, tuning.TRY)
    x = outcome.best.x
    covariance = uncertainty.covariance(objective, x, goodness.variance, found=found)
    shift = stacked(x.phantom.parameters - free.parameters)
    minimum = Minimum(objective, x, goodness.variance, covariance, model)
    if is_answer and goodness.misfit > 4 * goodness.floor:
        weighed = reweighted(held, x)
    if weighed and (last := weighed.minimise(x, tuning.ROUGH)).status == "converged":
        x, weighed = last.best.x, replace(weighed, fixed=objective.fixed)
        end = replace(last.best, residual=objective.residual(x))
        outcome = replace(outcome, trials=(*outcome.trials, end))
        # What is left beyond noise may be the shapes' own fault, so it still counts.
        covariance *= 1 - goodness.noise / goodness.variance
        covariance += uncertainty.covariance(weighed, x, weighed.prior_deviation**2)
        minimum = Minimum(weighed, x, weighed.prior_deviation**2, covariance, model)
    if shift.any():
        minimum = minimum._replace(covariance=covariance + np.outer(shift, shift))
    return outcome, minimum


def as_measured(
    objective: Objective, outcome: Outcome[State], goodness: GoodnessOfFit
) -> dict[str, Any]:
    """The fields of a `Fit` that compare it with the data, in the channels' own volts."""
    data, x = objective.data, outcome.best.x
    *_, offset, gains = objective.calibration
    # Of each weighted real number, as it was measured.
    volts = np.resize(np.abs(gains[data.used]) / data.weights[data.used], data.count)
    # A frame that equals its reference has no change to be relative to.
    change, frame = (
        np.linalg.norm(volts * stacked(data.weighted(v[0]))) for v in (data.changes, data.frames)
    )

    def relative(trial: Trial[State]) -> float:
        return float(np.linalg.norm(volts * trial.residual[: len(volts)]) / (change or frame))

    best = outcome.best
    if objective.whitening:  # which hides what the water level explains
        best = replace(best, residual=replace(objective, whitening=None).residual(x))
    return {
        "contact_impedance": x.z,
        "relative_residual": relative(best),
        "noise": float(np.sqrt(goodness.noise * (1 + data.is_complex) * np.mean(volts**2))),
        "history": tuple(
            Iterate(t.x.phantom, relative(t), t.damping, t.accepted) for t in outcome.trials
        ),
        "predicted": offset + gains * objective.simulate(x),
    }
