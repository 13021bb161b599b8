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
from eit_fenicsx.estimation.real_form import stacked
from eit_fenicsx.fitting import model_selection, tuning, uncertainty
from eit_fenicsx.fitting.alternatives import ambiguity_notes, with_rivals
from eit_fenicsx.fitting.fixed import Fixed
from eit_fenicsx.fitting.goodness_of_fit import GoodnessOfFit, verdict
from eit_fenicsx.fitting.minimum import Minimum
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.fitting.parameters import State
from eit_fenicsx.fitting.placement import Placement
from eit_fenicsx.fitting.remeshing import refine
from eit_fenicsx.fitting.reweighting import reweighted
from eit_fenicsx.mesh.sizing import fitting_obstacle
from eit_fenicsx.model.model import discretisation
from eit_fenicsx.model.variants import draft
from eit_fenicsx.problem.phantom import Phantom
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
    model, observed = frames.model, Observations.of(frames, frames.values.copy(), noise)
    if "background" not in known.shared:
        frames = levelled(frames)
        model = frames.model

    objective = Objective.calibrated(draft(model), observed, known)
    is_empty = not options.get("frequency_difference")  # the body of the reference
    if placement := is_empty and Placement.of(model, objective, observed):
        model, setup = (
            placement.model,
            replace(frames.setup, electrodes=placement.model.setup.electrodes),
        )
        frames = replace(frames, model=model, setup=setup, notes=(*frames.notes, placement.note))
        objective = Objective.calibrated(draft(model), observed, known)
    empty = objective.minimise(objective.prior, tuning.ROUGH).best
    if start is not None:
        x = State(start, objective.prior.z)
    elif template is None:
        x = model_selection.count_circles(objective, empty)
    elif template.shapes:
        x = model_selection.find_shapes(objective, empty, [type(s) for s in template.shapes])
    else:
        x = empty.x
    outcome, notes = replace(objective, damping=damping).minimise(x, settings), list(frames.notes)
    outcome, rivals = with_rivals(objective, outcome, settings, may_leave=start is None)
    if start is None:  # before any mesh is made along the shapes
        outcome = model_selection.in_order(outcome, known)

    x, remeshes = outcome.best.x, discretisation(model).remeshes
    if obstacle := remeshes and fitting_obstacle(model.setup, x.phantom):
        notes.append(f"This fit is of quality 'default', because {obstacle}.")
    elif model is not objective.model:
        # The draft's own error could be much of what a homogeneous body leaves.
        is_faint = objective.misfit(empty.residual) < 10 * objective.floor
        objective = replace(Objective.calibrated(model, observed, known), damping=damping)
        empty = objective.minimise(empty.x, tuning.ROUGH).best if is_faint else empty
        if remeshes and x.phantom.shapes:
            objective, last = refine(objective, x, settings)
        else:
            last = objective.minimise(x, settings)
        outcome = replace(last, trials=outcome.trials + last.trials)

    goodness, nothing = (GoodnessOfFit.of(objective, trial) for trial in (outcome.best, empty))
    sought = template is None or bool(template.shapes)
    status = verdict(outcome.status, goodness, nothing, sought=sought)
    found, x, weighed = status != "no_anomaly", outcome.best.x, None
    covariance = uncertainty.covariance(objective, x, goodness.variance, found=found)
    minimum = Minimum(objective, x, goodness.variance, covariance, model)
    if (
        status == "converged"
        and goodness.misfit > 4 * goodness.floor
        and not (damping or settings.target)
    ):
        weighed = reweighted(objective, x)
    if weighed and (last := weighed.minimise(x, tuning.ROUGH)).status == "converged":
        end = replace(last.best, residual=objective.residual(last.best.x))
        outcome = replace(outcome, trials=(*outcome.trials, end))
        # What is left beyond noise may be the shapes' own fault, so it still counts.
        covariance *= 1 - goodness.noise / goodness.variance
        covariance += uncertainty.covariance(weighed, end.x, weighed.prior_deviation**2)
        minimum = Minimum(weighed, end.x, weighed.prior_deviation**2, covariance, model)
    if placement and found:
        minimum = placement.widened(minimum)
        covariance = minimum.covariance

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

    return {
        "contact_impedance": x.z,
        "relative_residual": relative(outcome.best),
        "noise": float(np.sqrt(goodness.noise * (1 + data.is_complex) * np.mean(volts**2))),
        "history": tuple(
            Iterate(t.x.phantom, relative(t), t.damping, t.accepted) for t in outcome.trials
        ),
        "predicted": offset + gains * objective.simulate(x),
    }
