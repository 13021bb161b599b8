"""Imaging a frame or a recording: the stages in order."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.data.frames import Frames, prepare
from eit_fenicsx.data.sweeps import weighted_difference
from eit_fenicsx.errors import InputError
from eit_fenicsx.imaging.background import Background, on_cells
from eit_fenicsx.imaging.cells import PRIORS
from eit_fenicsx.imaging.reconstruction import Reconstruction, Request
from eit_fenicsx.imaging.segmentation.tuning import THRESHOLD
from eit_fenicsx.imaging.tank import tank_image
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.checks import choice, positive, whole
from eit_fenicsx.result.deferred import Deferred
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.provenance import package_versions

DEFAULT = Request()
_FLAT = (
    "The anatomy serves only changes from a reference under the default prior and background, so "
    "this image is of a flat slab."
)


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
    method: str = "map",
    noise_figure: float | None = None,
    background: Background | None = None,
    admittivity: bool = False,
    frequency_difference: bool = False,
) -> Image:
    """The conductivity in each cell of the model's mesh. Check `status`.

    `data` is a frame (N,) or a recording (frames, N) in V with NaN where missing, or what `read`
    returns. With a `reference` the image is of the change from it, and else absolute. `prior` is
    "smoothness", "noser" or "tv". Its `weight` is chosen from the data unless given; a larger one
    gives a flatter image. `segment` instead finds uniform objects, resistive or conductive, and
    needs neither. `linear` takes one step from the homogeneous body, as every recording does.
    `noise` and the default setup, for a `model` of None, are as for `invert`.

    The image is taken about the setup's regions or, in their place, about a `background`: one σ a
    cell, a `Phantom` or an `Image`. Its `conductivity` includes that, and its `change` does not.

    On a setup with an anatomy a change is imaged linearly, from a 3D model of that chest. The
    `method` "greit" gives GREIT's map instead, at a `noise_figure` of 0.5 by default.

    With `admittivity` the data's phase counts too, and the image is complex. With
    `frequency_difference` the reference is the same body at another frequency.
    """
    frames = prepare(model, data, reference, admittivity)
    if frequency_difference:
        frames = weighted_difference(frames)
    elif frames.frequencies is not None and np.ptp(frames.frequencies):
        raise InputError(
            "The data are a sweep. Choose a frequency with `variable=`, or add "
            "`frequency_difference=True`."
        )
    request = request_of(method, prior, weight, noise, noise_figure)._replace(
        segment=segment,
        linear=linear,
        max_iterations=whole("max_iterations", max_iterations, 0, 10_000),
    )
    if background is not None:
        sigma, notes = on_cells(background, frames.model)
        if np.iscomplexobj(sigma) and not admittivity:
            raise InputError("The background is complex. Add `admittivity=True`.")
        request = request._replace(background=sigma)
        frames = replace(frames, notes=frames.notes + notes)
    return image_of(frames, request)


def request_of(
    method: str, prior: str, weight: float | None, noise: ArrayLike | None, figure: float | None
) -> Request:
    """The options that every method has, checked."""
    request = Request(
        choice("method", method, ("map", "greit")),
        choice("prior", prior, PRIORS),
        None if weight is None else positive("The weight", weight),
        noise=noise,
    )
    if figure is not None and request.method != "greit":
        raise InputError('A noise figure is GREIT\'s. Add `method="greit"`, or give a `weight=`.')
    return (
        request
        if figure is None
        else request._replace(noise_figure=positive("The noise figure", figure))
    )


def image_of(frames: Frames, request: Request = DEFAULT) -> Image:
    """`image`, for frames that are prepared."""
    return reconstructed(frames, request)[0]


def reconstructed(frames: Frames, request: Request) -> tuple[Image, Reconstruction]:
    model, is_difference = frames.model, frames.reference is not None or frames.is_recording
    is_plain = not request.segment and request.prior == DEFAULT.prior and request.background is None
    is_chest = bool(frames.setup.anatomy) and is_difference and is_plain
    is_linear = request.linear or frames.is_recording or is_chest or request.method == "greit"
    _check(request := request._replace(linear=is_linear), frames, is_difference)
    if is_chest:
        from eit_fenicsx.imaging.chest import chest_image

    found = (chest_image if is_chest else tank_image)(frames, request)
    options: dict[str, Any] = {"backend": model.backend, "quality": model.quality}
    options |= {"order": model.order, "cells": len(model.mesh.cells), "linear": is_linear}
    options |= {"prior": found.prior, "weight_stated": request.weight is not None}
    options["noise_stated"] = bool(np.any(0 if request.noise is None else request.noise))
    options |= {"max_iterations": request.max_iterations, "method": request.method}
    options |= {"noise_figure": request.noise_figure} if request.method == "greit" else {}
    options |= {"threshold": THRESHOLD} if request.segment else {}
    if frames.frequencies is not None and np.iscomplexobj(frames.values):
        hertz = frames.frequencies  # in Hz: one, or one a frame
        options["frequencies"] = (hertz if np.ptp(hertz) else hertz[:1]).tolist()
    made = Image(
        mesh=model.mesh,
        setup=found.setup or frames.setup,
        status=found.status,
        background=found.background,
        contact_impedance=found.z,
        weight=found.weight,
        relative_residual=found.residual,
        iterations=found.iterations,
        is_difference=is_difference,
        is_calibrated=frames.is_calibrated,
        warnings=found.notes + (_FLAT,) * (bool(frames.setup.anatomy) and not is_chest),
        options=options,
        versions=package_versions(),
        frame_rate=frames.frame_rate,
        times=frames.times,
        _coefficients=found.coefficients,
        _basis=found.basis,
        _margins=found.margins,
        _margin_std=found.margin_std,
        _errors=None if found.errors is None else Deferred(found.errors),
        _is_proportional=found.is_proportional,
        _known=found.known,
    )
    return made, found


def _check(request: Request, frames: Frames, is_difference: bool) -> None:
    is_tuned = request.weight is not None or request.prior != DEFAULT.prior
    if request.method == "greit" and (is_tuned or request.segment):
        raise InputError("GREIT has no prior, weight or segments. Tune it with `noise_figure=`.")
    if request.method == "greit" and not is_difference:
        raise InputError("GREIT images a change. Give a `reference=`, or a recording.")
    if request.linear and (request.segment or request.prior == "tv"):
        raise InputError(
            f"{'Segmentation' if request.segment else 'Total variation'} is not linear. "
            + ("Choose one frame of the recording." if frames.is_recording else "Leave out linear.")
        )
    if request.segment and np.iscomplexobj(frames.values):
        raise InputError(
            "Segments are of conductivity alone. Leave out `admittivity=True`, or fit shapes."
        )
    if request.segment and is_tuned:
        raise InputError("Segmentation has its own prior. Leave out the prior and the weight.")
