"""Fitting shapes to a frame: the stages in order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.data.frames import prepare
from eit_fenicsx.errors import InputError
from eit_fenicsx.estimation.known_background import at_level, levelled
from eit_fenicsx.estimation.levenberg_marquardt import Outcome, Settings, Trial
from eit_fenicsx.estimation.noise import Observations
from eit_fenicsx.fitting import model_selection, tuning, uncertainty
from eit_fenicsx.fitting.fixed import Fixed
from eit_fenicsx.fitting.goodness_of_fit import GoodnessOfFit, verdict
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.fitting.parameters import State
from eit_fenicsx.fitting.remeshing import refine
from eit_fenicsx.fitting.reweighting import reweighted
from eit_fenicsx.fitting.template import template_of
from eit_fenicsx.mesh.sizing import fitting_obstacle
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.model.variants import draft
from eit_fenicsx.problem.checks import not_negative, whole
from eit_fenicsx.problem.phantom import Phantom, check_inside
from eit_fenicsx.problem.shapes import BALLS, example
from eit_fenicsx.result.fit import Fit
from eit_fenicsx.result.provenance import package_versions
from eit_fenicsx.result.shape_estimate import Iterate


def invert(
    model: Model | None,
    data: ArrayLike,
    *,
    circles: int | str | None = None,
    shapes: Sequence[str] | None = None,
    start: Phantom | None = None,
    fixed: Mapping[str, Any] | None = None,
    reference: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    max_iterations: int = 100,
    tolerance: float = 0.0,
    damping: float = 0.0,
) -> Fit:
    """Fit shapes, the background and the contact impedances to one frame. Check `status`.

    `data` and `reference`, a frame of the empty body, are (N,) in V with NaN where missing, or what
    `read` returns. Their order and polarity are detected, and `warnings` says what was assumed.
    With a `model` of None, or of the preset `paper`, so is a setup that suits the data.

    Ask for a number of `circles` (one by default, or "auto"), for `shapes` by kind, as in
    ["ellipse", "circle"], or give a `start`. Shapes of one kind come from left to right, unless a
    start or numbered fixed values order them. `fixed` maps names such as "sigma", "r_2",
    "background" or "contact_impedance" to known values. `noise` is one standard deviation relative
    to the root mean square of the data, or (N,) of them in V; by default it is estimated. The
    iteration ends at a minimum, or once ‖residual‖/‖data‖ is below `tolerance`. `damping`, in V²
    per squared SI unit, is a constant beside the adaptive one, as in the paper's protocol.
    """
    frames = prepare(model, data, reference)
    if frames.is_recording:
        raise InputError(
            f"The data hold {len(frames.values)} frames, and a fit takes one. Choose it with "
            "`frames=`, or remove any extra column."
        )
    model, observed = frames.model, Observations.of(frames, frames.values.copy(), noise)
    template = template_of(circles, shapes, start, model.mesh.dim)
    least = template or Phantom(1.0, [example(BALLS[model.mesh.dim])])
    known = Fixed.of(fixed, least, model.setup.electrodes.count)
    if "background" in known.shared and not frames.is_calibrated:
        raise InputError(
            "A background in S/m needs the current and the unit, which the data do not state. Give "
            "`current=` or `scale=`, or leave the background free."
        )
    _check_enough(observed, least, known)
    iterations = whole("max_iterations", max_iterations, 0, 10_000)
    tolerance, damping = not_negative("tolerance", tolerance), not_negative("damping", damping)
    settings = Settings(max_iterations=iterations, target=tolerance**2)
    if start is not None:
        check_inside(start, model.setup.domain)
    if "background" not in known.shared:
        frames = levelled(frames)
        model = frames.model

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
    if (
        status == "converged"
        and goodness.misfit > 4 * goodness.floor
        and not (damping or tolerance)
    ):
        weighed = reweighted(objective, x)
    if weighed and (last := weighed.minimise(x, tuning.ROUGH)).status == "converged":
        end = replace(last.best, residual=objective.residual(last.best.x))
        outcome = replace(outcome, trials=(*outcome.trials, end))
        # What is left beyond noise may be the shapes' own fault, so it still counts.
        covariance *= 1 - goodness.noise / goodness.variance
        covariance += uncertainty.covariance(weighed, end.x, weighed.prior_deviation**2)

    options = {"backend": model.backend, "quality": model.quality, "order": model.order}
    options |= {"cells": len(objective.model.mesh.cells), "max_iterations": iterations}
    options |= {"tolerance": tolerance, "damping": damping}
    options["noise_stated"] = observed.stated is not None
    options["fixed"] = {
        str(key): np.asarray(value).tolist() for key, value in (fixed or {}).items()
    }
    phantom, ordered = uncertainty.canonical(objective, outcome.best.x.phantom, covariance)
    notes += uncertainty.cautions(objective, outcome.best.x, covariance) if found else []
    setup, moved = at_level(frames, model, phantom.background)
    return Fit(
        phantom=phantom,
        status=status,
        covariance=ordered,
        warnings=(*notes, *moved),
        data=frames.values[0].copy(),
        reference=frames.reference,
        setup=setup,
        options=options,
        versions=package_versions(),
        **_as_measured(objective, outcome, goodness),
    )


def _check_enough(data: Observations, template: Phantom, fixed: Fixed) -> None:
    unknowns = len(template.names) - len(fixed.by_index(template))
    if data.used.sum() <= unknowns:
        raise InputError(
            f"Only {data.used.sum()} values are present, too few for {unknowns} unknowns. "
            "Measure more, or fix some parameters."
        )


def _as_measured(
    objective: Objective, outcome: Outcome[State], goodness: GoodnessOfFit
) -> dict[str, Any]:
    """The fields of a `Fit` that compare it with the data, in the channels' own volts."""
    data, x = objective.data, outcome.best.x
    *_, offset, gains = objective.calibration
    volts = gains[data.used] / data.weights[data.used]  # of a weighted value as it was measured
    # A frame that equals its reference has no change to be relative to.
    change, frame = (
        np.linalg.norm(volts * data.weighted(v[0])) for v in (data.changes, data.frames)
    )

    def relative(trial: Trial[State]) -> float:
        return float(np.linalg.norm(volts * trial.residual[: len(volts)]) / (change or frame))

    return {
        "contact_impedance": x.z,
        "relative_residual": relative(outcome.best),
        "noise": float(np.sqrt(goodness.noise * np.mean(volts**2))),
        "history": tuple(
            Iterate(t.x.phantom, relative(t), t.damping, t.accepted) for t in outcome.trials
        ),
        "predicted": offset + gains * objective.simulate(x),
    }
