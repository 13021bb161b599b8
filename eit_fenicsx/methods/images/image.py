"""Imaging a frame or a recording: the stages in order."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.data.frames import Frames, prepare
from eit_fenicsx.data.recording import check_times
from eit_fenicsx.data.sweeps import weighted_difference
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.noise.stated import StatedNoise
from eit_fenicsx.inverse.priors.learnt import GaussianPrior
from eit_fenicsx.inverse.priors.regularised import Prior
from eit_fenicsx.methods.images.background import (
    Background,
    background_on_cells,
    check_bounds,
    mask_cells,
)
from eit_fenicsx.methods.images.cells import PRIORS
from eit_fenicsx.methods.images.reconstruction import ImageRequest, Reconstruction
from eit_fenicsx.methods.images.segments.tuning import THRESHOLD
from eit_fenicsx.methods.images.tank import image_tank
from eit_fenicsx.model.model import Model
from eit_fenicsx.model.variants import split_anisotropy
from eit_fenicsx.problem.checks import choice, positive, whole
from eit_fenicsx.result.deferred import Deferred
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.provenance import package_versions

DEFAULT = ImageRequest()
_FLAT = (
    "The anatomy serves only changes from a reference under the default prior, with no "
    "background, bounds or region, so this image is of a flat slab. For a chest at rest, use "
    '`method="resting"`.'
)


def image(
    model: Model | None,
    data: ArrayLike,
    *,
    reference: ArrayLike | None = None,
    prior: str | Prior | GaussianPrior = "smoothness",
    weight: float | None = None,
    segment: bool = False,
    linear: bool = False,
    noise: StatedNoise = None,
    max_iterations: int = 60,
    method: str = "map",
    noise_figure: float | None = None,
    background: Background | None = None,
    admittivity: bool = False,
    frequency_difference: bool = False,
    bounds: tuple[float | None, float | None] | None = None,
    within: str | ArrayLike | None = None,
    correlation_time: float | None = None,
) -> Image:
    """Reconstruct the conductivity in each cell of the model's mesh. Check `status`.

    `data` is a frame (N,) or a recording (frames, N) in V with NaN where missing, or what `read`
    returns. With a `reference` the image is of the change from it, and else absolute. `prior` is
    "smoothness", "noser" or "tv", a `GaussianPrior`, or a `Prior` of your own. Its `weight` is
    chosen from the data unless given; a larger one gives a flatter image.
    `segment` instead finds uniform objects, resistive or conductive, and
    needs neither. `linear` takes one step from the homogeneous body, as every recording does.
    `noise` and the default setup, for a `model` of None, are as for `invert`. An iterated image
    takes at most `max_iterations` steps.

    The image is taken about the setup's regions or, in their place, about a `background`: one σ a
    cell, a `Phantom` or an `Image`. Its `conductivity` includes that, and its `change` does not.
    It stays between the `bounds` (low, high) in S/m, and changes only `within` a region of the
    setup, given by its name, or within the cells of a mask (cells,).

    On a setup with an anatomy a change is imaged linearly, from a 3D model of that chest. The
    `method` "greit" gives GREIT's map instead, on a body with no organs, at a `noise_figure` of 0.5
    by default. The `method` "resting" images one frame of a chest, with no reference.

    With a `correlation_time` in s, each image of a recording draws on the frames round it, which
    lowers the noise. Images that far apart have a correlation of 1/e under the prior, so give about
    the time in which an object moves by its own size. The recording needs a frame rate or times.

    If the memory cannot hold the Jacobian, the image is found from products with it instead, and
    its `options["jacobian"]` is "products". Its weight and error bars are then approximate.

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
    request = check_options(method, prior, weight, noise, noise_figure, correlation_time)
    if correlation_time is not None:
        check_times(frames, "A prior in time")
    request = request._replace(
        segment=segment,
        linear=linear,
        max_iterations=whole("max_iterations", max_iterations, 0, 10_000),
        bounds=None if bounds is None else check_bounds(bounds, frames),
        within=None if within is None else mask_cells(within, frames.model),
        is_calibrated=frames.is_calibrated,
    )
    if background is not None:
        sigma, notes = background_on_cells(background, frames.model)
        if np.iscomplexobj(sigma) and not admittivity:
            raise InputError("The background is complex. Add `admittivity=True`.")
        if sigma.ndim > 1:
            anisotropic, sigma = split_anisotropy(frames.model, sigma)
            frames = replace(frames, model=anisotropic)
        request = request._replace(background=sigma)
        frames = replace(frames, notes=frames.notes + notes)
    return image_frames(frames, request)


def check_options(
    method: str,
    prior: str | Prior | GaussianPrior,
    weight: float | None,
    noise: StatedNoise,
    figure: float | None,
    correlation_time: float | None,
) -> ImageRequest:
    """Check the options that every method has."""
    request = ImageRequest(
        choice("method", method, ("map", "greit", "resting")),
        prior if isinstance(prior, Prior | GaussianPrior) else choice("prior", prior, PRIORS),
        None if weight is None else positive("The weight", weight),
        noise=noise,
    )
    if correlation_time is not None:
        if request.method != "map":
            raise InputError(
                f'The method "{request.method}" has no prior in time. Leave out either `method=` '
                "or `correlation_time=`."
            )
        seconds = positive("The correlation time", correlation_time, "s")
        request = request._replace(correlation_time=seconds)
    if figure is not None and request.method != "greit":
        raise InputError('A noise figure is GREIT\'s. Add `method="greit"`, or give a `weight=`.')
    return (
        request
        if figure is None
        else request._replace(noise_figure=positive("The noise figure", figure))
    )


def image_frames(frames: Frames, request: ImageRequest = DEFAULT) -> Image:
    """Image frames that are prepared already."""
    return reconstruct(frames, request)[0]


def reconstruct(frames: Frames, request: ImageRequest) -> tuple[Image, Reconstruction]:
    model, is_difference = frames.model, frames.reference is not None or frames.is_recording
    is_plain = not request.segment and request.prior == DEFAULT.prior and request.background is None
    is_plain = is_plain and request.within is None and request.bounds is None
    is_chest = bool(frames.setup.anatomy) and is_difference and is_plain
    is_linear = request.linear or frames.is_recording or is_chest or request.method == "greit"
    _check(request := request._replace(linear=is_linear), frames, is_difference)
    if request.method == "resting":
        from eit_fenicsx.methods.images.chest_at_rest import image_chest_at_rest

        found, is_chest = image_chest_at_rest(frames, request), True
    elif is_chest:
        from eit_fenicsx.methods.images.chest import image_chest

        found = image_chest(frames, request)
    else:
        found = image_tank(frames, request)
    options: dict[str, Any] = {"backend": model.backend, "quality": model.quality}
    options |= {"order": model.order, "cells": len(model.mesh.cells), "linear": is_linear}
    options |= {"prior": found.prior, "weight_stated": request.weight is not None}
    options["noise_stated"] = request.noise is not None and bool(np.any(np.asarray(request.noise)))
    options |= (
        {"bounds": [b if b < np.inf else None for b in request.bounds]} if request.bounds else {}
    )
    options |= {} if request.within is None else {"cells_within": int(request.within.sum())}
    options |= {"max_iterations": request.max_iterations, "method": request.method}
    options["jacobian"] = found.jacobian
    options |= {"noise_figure": request.noise_figure} if request.method == "greit" else {}
    options |= {"correlation_time": request.correlation_time} if request.correlation_time else {}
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
        _frame_errors=None if found.frame_errors is None else Deferred(found.frame_errors),
        _is_proportional=found.is_proportional,
        _known=found.known,
    )
    return made, found


def _check(request: ImageRequest, frames: Frames, is_difference: bool) -> None:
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
    if request.bounds and (request.linear or request.segment):
        raise InputError(
            "Bounds need an iterated image. "
            + (
                "Choose one frame."
                if frames.is_recording
                else "Leave out linear, segment and GREIT."
            )
        )
    if request.within is not None and (request.segment or request.method == "greit"):
        raise InputError("Segments and GREIT cover the whole body. Leave out `within=`.")
    if request.segment and np.iscomplexobj(frames.values):
        raise InputError(
            "Segments are of conductivity alone. Leave out `admittivity=True`, or fit shapes."
        )
    if request.segment and is_tuned:
        raise InputError("Segmentation has its own prior. Leave out the prior and the weight.")
