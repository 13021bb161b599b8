"""Deciding whether stated conductivities hold in S/m, or only in proportion to each other."""

import math
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Floats, weighted_median
from eit_fenicsx.data.frames import Frames, typical_frame
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.reference_state import homogeneous
from eit_fenicsx.mesh.mesh import areas_in_view
from eit_fenicsx.methods.calibration.homogeneous import (
    HomogeneousFit,
    fit_background_by_contrast,
    fit_homogeneous,
)
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.model.variants import draft, with_background, with_level
from eit_fenicsx.setup.setup import Setup

# A level within this of the stated one, in log σ, agrees with it: 5 K move saline by as much.
_AGREES = 0.1
# Stated conductivities give way only to a level that leaves less than this share of their misfit.
_CLEARLY = 0.5


def settle_regions(frames: Frames) -> Frames:
    """Let the regions scale with the fitted background, unless the data bear out their values."""
    model, setup = frames.model, frames.model.setup
    if (regions := discretisation(model).problem.regions) is None:
        return frames
    typical = float(np.exp(np.mean(np.log([abs(region.conductivity) for region in setup.regions]))))
    if setup.background is not None or not regions.share.any():
        return replace(frames, model=with_level(model, setup.background or typical))
    if frames.is_calibrated and frames.reference is None:  # an object would bias the contrast
        return frames
    frame = typical_frame(frames.values) if frames.reference is None else frames.reference
    if np.iscomplexobj(frame):  # their phases give no single level to search for
        return frames if frames.is_calibrated else replace(frames, model=with_level(model, typical))
    data = Observations.of(replace(frames, reference=None), frame[None].copy(), None)
    found = fit_background_by_contrast(draft(model), data, typical, frames.is_calibrated)
    if frames.is_calibrated and (
        abs(math.log(found.factor)) < _AGREES or found.misfit_ratio > _CLEARLY
    ):
        return frames
    note = (
        "The regions keep their ratios to the background, which by its contrast with them has "
        f"{found.background:.3g} S/m. If it is known, state it as the setup's background."
    )
    return replace(frames, model=with_level(model, found.background), notes=(*frames.notes, note))


def scale_regions(frames: Frames, model: Model, background: float) -> tuple[Setup, list[str]]:
    """Scale the setup's regions as a fitted `background` does, with a note if that moves them."""
    if (level := discretisation(model).level) is None:
        return frames.setup, []
    factor, setup = background / level, frames.setup
    regions = [replace(r, conductivity=r.conductivity * factor) for r in setup.regions]
    setup = replace(setup, regions=regions, background=background)
    return setup, _note_disagreement(frames, factor, "the regions")


def calibrate_about(
    frames: Frames, data: Observations, sigma: Floats
) -> tuple[Frames, HomogeneousFit]:
    """Calibrate a model whose body is `sigma` in each cell, or a multiple if the data need that."""
    typical = weighted_median(np.abs(sigma), areas_in_view(frames.model.mesh))
    model = with_background(frames.model, sigma / typical)
    found = fit_homogeneous(model, data, homogeneous(model))
    notes = _note_disagreement(frames, found.background / typical, "the background")
    if frames.is_calibrated and not notes and (np.iscomplexobj(sigma) or not data.is_complex):
        found = fit_homogeneous(model, data, homogeneous(model), typical)
    return replace(frames, model=model, notes=(*frames.notes, *notes)), found


def _note_disagreement(frames: Frames, factor: float, subject: str) -> list[str]:
    factor = abs(factor)
    note = (
        f"The data call for {factor:.3g} times the conductivities stated for {subject}, so only "
        "their ratios are kept. Check them, the current and, in 2D, the depth."
    )
    return [note] * (frames.is_calibrated and abs(math.log(factor)) >= _AGREES)
