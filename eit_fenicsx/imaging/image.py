"""Imaging a frame or a recording: the stages in order."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.errors import InputError
from eit_fenicsx.imaging import cells
from eit_fenicsx.imaging.changes import Changes
from eit_fenicsx.imaging.map_estimate import MapEstimate
from eit_fenicsx.imaging.segmentation.labels import margins
from eit_fenicsx.imaging.segmentation.search import find_objects
from eit_fenicsx.model.model import Model
from eit_fenicsx.model.variants import draft
from eit_fenicsx.problem.checks import choice, positive, whole
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.provenance import package_versions


class _Reconstruction(NamedTuple):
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
    model: Model | None,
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
    needs neither. `linear` takes one step from the homogeneous body, as every recording does.
    `noise` and the default setup, for a `model` of None, are as for `invert`.
    """
    frames = prepare(model, data, reference)
    model, prior = frames.model, choice("prior", prior, cells.PRIORS)
    weight = None if weight is None else positive("The weight", weight)
    iterations = whole("max_iterations", max_iterations, 0, 10_000)
    linear = linear or frames.is_recording
    if linear and (segment or prior == "tv"):
        raise InputError(
            f"{'Segmentation' if segment else 'Total variation'} is not linear. "
            + ("Choose one frame of the recording." if frames.is_recording else "Leave out linear.")
        )
    if segment and (weight is not None or prior != "smoothness"):
        raise InputError("Segmentation has its own prior. Leave out the prior and the weight.")

    searched = draft(model, errors_cancel=frames.reference is not None) if segment else model
    changes = Changes.of(replace(frames, model=searched), noise)
    if segment:
        solution = _segmented(changes, model, iterations)
    elif linear:
        solution = _linear(changes, prior, weight)
    else:
        best = cells.iterated(changes.state, changes.values[0], prior, weight, iterations)
        x = best.point.field.log_sigma(best.point.x)
        solution = _reached(best, x)._replace(weight=1 / best.variances["image"])

    residual, is_poor = changes.misfit(solution.predicted)
    options: dict[str, Any] = {"backend": model.backend, "quality": model.quality}
    options |= {"order": model.order, "cells": len(model.mesh.cells), "linear": linear}
    options |= {"prior": "objects" if segment else prior, "weight_stated": weight is not None}
    options |= {"noise_stated": changes.noise_is_stated, "max_iterations": iterations}
    return Image(
        mesh=model.mesh,
        setup=frames.setup,
        status="poor_fit" if is_poor and solution.status == "converged" else solution.status,
        background=changes.state.background,
        contact_impedance=changes.state.z,
        weight=solution.weight,
        relative_residual=residual,
        iterations=solution.iterations,
        is_difference=changes.state.has_reference,
        is_calibrated=frames.is_calibrated,
        warnings=changes.notes + solution.notes,
        options=options,
        versions=package_versions(),
        frame_rate=frames.frame_rate,
        times=frames.times,
        _coefficients=solution.coefficients,
        _basis=solution.basis,
        _margins=solution.margins,
    )


def _linear(changes: Changes, prior: str, weight: float | None) -> _Reconstruction:
    basis, fit, variances = cells.linear_map(changes.state, changes.sample, prior, weight)
    predicted = changes.state.voltages + changes.sample @ fit
    return _Reconstruction(changes.values, basis, predicted, "converged", 1, 1 / variances["image"])


def _segmented(changes: Changes, model: Model, iterations: int) -> _Reconstruction:
    best = find_objects(changes.state, changes.values[0], iterations)
    x = best.point.field.log_sigma(best.point.x, model.mesh.centroids / model.setup.domain.scale)
    return _reached(best, x)._replace(margins=margins(best, model.mesh.points))


def _reached(best: MapEstimate, x: Floats) -> _Reconstruction:
    outcome = best.point.predicted, best.status, best.iterations
    return _Reconstruction(np.ones((1, 1)), x[None], *outcome, None, best.notes)
