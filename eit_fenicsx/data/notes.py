"""Warnings from a typical frame and the reference: of the rig, the body and the pair of files."""

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.detection import HOPELESS, POOR, Match, empty_transfer, match
from eit_fenicsx.data.falloff import note_falloff
from eit_fenicsx.data.inputs import SAME_FREQUENCY
from eit_fenicsx.data.rig.faults import describe_faults, find_faults
from eit_fenicsx.data.swapped_files import note_swapped_files
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.channels import Channels, distortion
from eit_fenicsx.problem.acquisition.measurement import (
    Measurement,
)
from eit_fenicsx.problem.acquisition.patterns import touching
from eit_fenicsx.problem.acquisition.protocol import conventions


def note_faults(
    model: Model, best: Match, factor: Floats, frames: list[Floats], swaps: tuple[int, ...]
) -> list[str]:
    """Describe the rig's faults in the first of the frames that shows any.

    A zero is left out of the fit, but is kept here, since it may be a symptom.
    """
    is_out = touching(best.protocol, conventions(best.protocol).exclude)
    is_zero = np.any([frame == 0 for frame in frames], axis=0) & ~is_out
    for frame in frames:
        values = np.where(np.isfinite(factor) | is_zero, frame, np.nan)
        transfer = empty_transfer(model)
        if faults := find_faults(best.protocol, values, transfer, is_magnitude=best.is_magnitude):
            return describe_faults(faults, swaps)
    return []


def note_body(
    model: Model, best: Match, frames: list[Floats], channels: Channels | None, is_spectral: bool
) -> list[str]:
    """Warn if the body is not a slab, or if the reference and the data seem to be swapped.

    `frames` are the reference, if there is one, and a typical frame of the data.
    """
    if channels:
        gains, offset = distortion(channels, best.protocol)
        frames = [(frame - offset) / gains for frame in frames]
    setup, transfer = model.setup, empty_transfer(model)
    if len(frames) == 2 and not is_spectral:
        reference, data = frames
        if swapped := note_swapped_files(setup, best.protocol, data, reference, transfer):
            return swapped + note_falloff(setup, best.protocol, data, transfer)
    return note_falloff(setup, best.protocol, frames[0], transfer)


def are_at_other_frequencies(data: Measurement, reference: Measurement | None) -> bool:
    """Test whether the data and the reference state different frequencies."""
    if reference is None or data.frequencies is None or reference.frequencies is None:
        return False
    return not np.allclose(data.frequencies, reference.frequencies[0], rtol=SAME_FREQUENCY)


def note_unlike_reference(best: Match, values: Floats) -> list[str]:
    """Warn if the data cannot be read with the order, sign and unit of their reference."""
    theirs = match(best.protocol, best.expected, values)
    is_like = theirs.misfit < max(HOPELESS, best.misfit) and 0.1 < theirs.scale / best.scale < 10
    if is_like and theirs.misfit > POOR / 2:  # large objects, or another order
        is_like = (theirs.reciprocity or 0) < POOR + 2 * (best.reciprocity or 0)
    if is_like:
        return []
    return [
        "The data look unlike the reference. Check that both have the same order, sign and unit, "
        "and that the data are not differences already."
    ]
