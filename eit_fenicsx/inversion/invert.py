"""Fitting shapes to a frame: the stages in order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.errors import InputError
from eit_fenicsx.inversion import assessment, search
from eit_fenicsx.inversion.calibration import ROUGH, calibrated
from eit_fenicsx.inversion.evidence import Evidence
from eit_fenicsx.inversion.fixed import Fixed
from eit_fenicsx.inversion.intake import interpret
from eit_fenicsx.inversion.levenberg_marquardt import Outcome, Settings, Trial
from eit_fenicsx.inversion.objective import Objective
from eit_fenicsx.inversion.observations import Observations
from eit_fenicsx.inversion.refinement import refine
from eit_fenicsx.inversion.template import template_of
from eit_fenicsx.inversion.unknowns import State
from eit_fenicsx.mesh.sizing import fitting_obstacle
from eit_fenicsx.model import Model
from eit_fenicsx.problem.checks import not_negative, whole
from eit_fenicsx.problem.phantom import Phantom
from eit_fenicsx.problem.shapes import BALLS, example
from eit_fenicsx.result.fit import Fit, Iterate
from eit_fenicsx.result.provenance import package_versions


def invert(
    model: Model,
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

    Ask for a number of `circles` (one by default, or "auto"), for `shapes` by kind, as in
    ["ellipse", "circle"], or give a `start`. Shapes of one kind come from left to right, unless a
    start or numbered fixed values order them. `fixed` maps names such as "sigma", "r_2",
    "background" or "contact_impedance" to known values. `noise` is one standard deviation relative
    to the root mean square of the data, or (N,) of them in V; by default it is estimated. The
    iteration ends at a minimum, or once ‖residual‖/‖data‖ is below `tolerance`. `damping`, in V²
    per squared SI unit, is a constant beside the adaptive one, as in the paper's protocol.
    """
    if not isinstance(model, Model):
        raise InputError(f"invert needs a Model first, not {model!r:.40}. Use Model(setup).")
    intake = interpret(model, data, reference)
    if intake.is_recording:
        raise InputError(
            f"The data hold {len(intake.frames)} frames, and a fit takes one. Choose it with "
            "--frames, or remove any extra column."
        )
    model = intake.model
    observed = Observations.of(
        model.setup.protocol, intake.frames[0].copy(), intake.reference, noise, intake.averaged
    )
    template = template_of(circles, shapes, start, model.mesh.dim)
    least = template or Phantom(1.0, [example(BALLS[model.mesh.dim])])
    known = Fixed.of(fixed, least, model.setup.electrodes.count)
    if "background" in known.shared and not intake.is_calibrated:
        raise InputError(
            "A background in S/m needs the current and the unit, which the data do not state. Give "
            "--current or --scale, or leave the background free."
        )
    _check_enough(observed, least, known)
    iterations = whole("max_iterations", max_iterations, 0, 10_000)
    tolerance, damping = not_negative("tolerance", tolerance), not_negative("damping", damping)
    settings = Settings(max_iterations=iterations, target=tolerance**2)
    if start is not None:
        start._check_inside(model._region)

    objective = calibrated(model._draft, observed, known)
    empty = objective.minimise(objective.prior, ROUGH).best
    if start is not None:
        x = State(start, objective.prior.z)
    elif template is None:
        x = search.count_circles(objective, empty)
    elif template.shapes:
        x = search.find_shapes(objective, empty, [type(shape) for shape in template.shapes])
    else:
        x = empty.x
    outcome, notes = replace(objective, damping=damping).minimise(x, settings), list(intake.notes)
    if start is None:  # before any mesh is made along the shapes
        outcome = search.in_order(outcome, known)

    x = outcome.best.x
    if obstacle := model._refits and fitting_obstacle(model.setup, x.phantom):
        notes.append(f"This fit is of quality 'default', because {obstacle}.")
    elif model is not objective.model:
        objective = replace(calibrated(model, observed, known), damping=damping)
        if _is_faint(objective, empty):
            empty = objective.minimise(empty.x, ROUGH).best
        if model._refits and x.phantom.shapes:
            objective, last = refine(objective, x, settings)
        else:
            last = objective.minimise(x, settings)
        outcome = replace(last, trials=outcome.trials + last.trials)

    options = {"backend": model.backend, "quality": model.quality, "order": model.order}
    options |= {"cells": len(objective.model.mesh.cells), "max_iterations": iterations}
    options |= {"tolerance": tolerance, "damping": damping}
    options["noise_stated"] = observed.stated is not None
    options["fixed"] = {
        str(key): np.asarray(value).tolist() for key, value in (fixed or {}).items()
    }
    sought = template is None or bool(template.shapes)
    return replace(_result(objective, outcome, empty, sought, notes, options), setup=intake.setup)


def _check_enough(data: Observations, template: Phantom, fixed: Fixed) -> None:
    unknowns = len(template.names) - len(fixed.by_index(template))
    if data.used.sum() <= unknowns:
        raise InputError(
            f"Only {data.used.sum()} values are present, too few for {unknowns} unknowns. "
            "Measure more, or fix some parameters."
        )


def _is_faint(objective: Objective, empty: Trial[State]) -> bool:
    """Whether the draft model's own error could be much of what an empty body leaves."""
    return objective.misfit(empty.residual) < 10 * objective.on(objective.model._draft).floor


def _result(
    objective: Objective,
    outcome: Outcome[State],
    empty: Trial[State],
    sought: bool,
    notes: list[str],
    options: dict[str, Any],
) -> Fit:
    data, x = objective.data, outcome.best.x
    evidence, nothing = Evidence.of(objective, outcome.best), Evidence.of(objective, empty)
    status = assessment.verdict(outcome.status, evidence, nothing, sought=sought)
    found = status != "no_anomaly"
    covariance = assessment.covariance(objective, x, evidence, found=found)
    if found:
        notes = notes + assessment.cautions(objective, x, covariance)
    phantom, covariance = assessment.canonical(objective, x.phantom, covariance)
    weights, change = data.weights[data.used], data.change[data.used]
    # A frame that equals its reference has no change to be relative to.
    signal = np.linalg.norm(change) or np.linalg.norm(data.values[data.used])

    def relative(trial: Trial[State]) -> float:
        return float(np.linalg.norm(trial.residual[: len(weights)] / weights) / signal)

    return Fit(
        phantom=phantom,
        status=status,
        covariance=covariance,
        contact_impedance=x.z,
        relative_residual=relative(outcome.best),
        noise=float(np.sqrt(evidence.noise * np.mean(weights**-2.0))),
        warnings=tuple(notes),
        history=tuple(
            Iterate(trial.x.phantom, relative(trial), trial.damping, trial.accepted)
            for trial in outcome.trials
        ),
        data=data.values,
        predicted=objective.predict(x),
        reference=data.reference,
        setup=objective.model.setup,
        options=options,
        versions=package_versions(),
    )
