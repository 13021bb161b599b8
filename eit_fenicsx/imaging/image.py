"""Imaging a frame or a recording: the stages in order."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.imaging import cells
from eit_fenicsx.imaging.flaws import CRUDE, FLOOR
from eit_fenicsx.imaging.frames import Frames
from eit_fenicsx.imaging.search import find_objects
from eit_fenicsx.imaging.segments import margins
from eit_fenicsx.inversion.intake import interpret
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.model import Model
from eit_fenicsx.problem.checks import choice, positive, whole
from eit_fenicsx.problem.imported import Imported
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.provenance import package_versions


class _Solution(NamedTuple):
    """log(σ/σ₀) is `coefficients @ basis`, and `predicted` is the fit to the frames' `sample`."""

    coefficients: Floats
    basis: Floats
    predicted: Floats
    status: str
    iterations: int
    weight: float | None
    notes: tuple[str, ...] = ()
    margins: Floats | None = None


def image(
    model: Model,
    data: ArrayLike,
    *,
    reference: ArrayLike | None = None,
    prior: str = "smoothness",
    weight: float | None = None,
    segment: bool = False,
    linear: bool = False,
    noise: ArrayLike | None = None,
    max_iterations: int = 60,
) -> Image:
    """The conductivity in each cell of the model's mesh. Check `status`.

    `data` is a frame (N,) or a recording (frames, N) in V with NaN where missing, or what `read`
    returns. With a `reference` the image is of the change from it, and else absolute. `prior` is
    "smoothness", "noser" or "tv". Its `weight` is chosen from the data unless given; a larger one
    gives a flatter image. `segment` instead finds uniform objects, resistive or conductive, and
    needs neither. `linear` takes one step from the uniform body, as every recording does. `noise`
    is as for `invert`.
    """
    if not isinstance(model, Model):
        raise InputError(f"image needs a Model first, not {model!r:.40}. Use Model(setup).")
    intake = interpret(model, data, reference)
    model, prior = intake.model, choice("prior", prior, cells.PRIORS)
    weight = None if weight is None else positive("The weight", weight)
    iterations = whole("max_iterations", max_iterations, 0, 10_000)
    linear = linear or intake.is_recording
    if linear and (segment or prior == "tv"):
        raise InputError(
            f"{'Segmentation' if segment else 'Total variation'} is not linear. "
            + ("Choose one frame of the recording." if intake.is_recording else "Leave out linear.")
        )
    if segment and (weight is not None or prior != "smoothness"):
        raise InputError("Segmentation has its own prior. Leave out the prior and the weight.")

    draft = _draft(model) if segment and intake.reference is not None else model
    frames = Frames.of(replace(intake, model=draft), noise, CRUDE if linear else FLOOR)
    if segment:
        solution = _segmented(frames, model, iterations)
    elif linear:
        solution = _linear(frames, prior, weight)
    else:
        estimate = cells.iterated(frames.rig, frames.changes[0], prior, weight, iterations)
        x, chosen = estimate.x[0] + estimate.x[None, 1:], 1 / estimate.variances["image"]
        outcome = estimate.predicted, estimate.status, estimate.iterations
        solution = _Solution(
            np.ones((1, 1)), x.clip(-cells.LIMIT, cells.LIMIT), *outcome, chosen, estimate.notes
        )

    residual, is_poor = frames.misfit(solution.predicted)
    options: dict[str, Any] = {"backend": model.backend, "quality": model.quality}
    options |= {"order": model.order, "cells": len(model.mesh.cells), "linear": linear}
    options |= {"prior": "objects" if segment else prior, "weight_stated": weight is not None}
    options |= {"noise_stated": frames.noise_is_stated, "max_iterations": iterations}
    return Image(
        mesh=model.mesh,
        setup=intake.setup,
        status="poor_fit" if is_poor and solution.status == "converged" else solution.status,
        background=frames.rig.background,
        contact_impedance=frames.rig.z,
        weight=solution.weight,
        relative_residual=residual,
        iterations=solution.iterations,
        is_difference=frames.rig.has_reference,
        is_calibrated=intake.is_calibrated,
        warnings=intake.notes + frames.notes + solution.notes,
        options=options,
        versions=package_versions(),
        _coefficients=solution.coefficients,
        _basis=solution.basis,
        _margins=solution.margins,
    )


def _linear(frames: Frames, prior: str, weight: float | None) -> _Solution:
    basis, fit, variances = cells.linear_map(frames.rig, frames.sample, prior, weight)
    predicted = frames.rig.empty + frames.sample @ fit
    return _Solution(frames.changes, basis, predicted, "converged", 1, 1 / variances["image"])


def _segmented(frames: Frames, model: Model, iterations: int) -> _Solution:
    best = find_objects(frames.rig, frames.changes[0], iterations)
    x = best.field.log_sigma(best.x, model.mesh.centroids / model._region.scale)[None]
    outcome = best.predicted, best.status, best.iterations
    return _Solution(
        np.ones((1, 1)), x, *outcome, None, best.notes, margins(best, model.mesh.points)
    )


def _draft(model: Model) -> Model:
    """In place of the default mesh, a uniform one of first order.

    It follows outlines more closely at a fifth of the cost. Its error at the electrodes is the same
    in both frames, so it cancels.
    """
    setup, mesh = model.setup, model.mesh
    is_default = (model.quality, model.order, mesh.dim) == ("default", 2, 2)
    if not is_default or isinstance(setup.domain, Imported):
        return model
    if not np.array_equal(mesh.points, Mesh.generate(setup).points):
        return model
    return model._derived(mesh=Mesh.generate(setup, "paper"), order=1)
