"""The images of breaths and of the pulse, each from the change of voltages that goes with it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.methods.images.chest_errors import ChestError
from eit_fenicsx.methods.images.gaps import Reduction
from eit_fenicsx.methods.images.image import DEFAULT, reconstruct
from eit_fenicsx.methods.images.reconstruction import ImageRequest, Reconstruction
from eit_fenicsx.result.image import Image

# The frames within this share of a breath's length are averaged at each of its turning points.
_PLATEAU = 0.04
_BATCH = 2048


class Tidal(NamedTuple):
    """The images of the breaths, with their errors and the map that made them."""

    images: Image  # the mean breath, and then each one
    relative_change: Floats  # (N,): of each reading in the mean breath
    turns: Integers
    errors: ChestError
    reduction: Reduction  # from any frames to coefficients on the basis of `images`
    reference: Floats  # (N,): the mean frame after breathing out, in V


def tidal_images(
    frames: Frames,
    turns: Integers,
    request: ImageRequest = DEFAULT,
    baseline: Integers | None = None,
) -> Tidal:
    """Image each breath and their mean, from the frames (breaths, 3) of their turning points.

    The reference is the mean frame after breathing out, in the breaths `baseline` or else in all.
    """
    changes, empty = measure_changes(frames.values, turns)
    reference, mean = _mean_of_present(empty), _mean_of_present(changes)
    if baseline is not None and len(baseline):
        own = _mean_of_present(empty[baseline])
        reference = np.where(np.isnan(own), reference, own)
    relative = mean / np.where(reference == 0, np.nan, reference)
    images, found = _image_changes(frames, reference, np.vstack([mean, changes]), request)
    assert isinstance(found.errors, ChestError) and found.reduction
    return Tidal(images, relative, turns, found.errors, found.reduction, reference)


def measure_changes(values: Floats, turns: Integers) -> tuple[Floats, Floats]:
    """Return each breath's change of `values` (F, n) and its baseline, each (breaths, n).

    A breath is measured from the line between its two ends, which cancels a sloping baseline.
    """
    reach = int(_PLATEAU * np.median(np.abs(turns[:, 2] - turns[:, 0])))
    around = (turns[..., None] + np.arange(-reach, reach + 1)).clip(0, len(values) - 1)
    share = ((turns[:, 1] - turns[:, 0]) / (turns[:, 2] - turns[:, 0]).clip(1)).clip(0, 1)[:, None]
    changes, empty = np.empty((2, len(turns), values.shape[1]))
    for rows in np.array_split(np.arange(len(turns)), 1 + around.size // _BATCH):
        start, full, end = _mean_of_present(values[around[rows]], axis=2).transpose(1, 0, 2)
        empty[rows] = start + share[rows] * (end - start)
        changes[rows] = full - empty[rows]
    return changes, empty


def measure_beat(frames: Frames, beat: Floats) -> Floats:
    """Return the slopes (N,) of the voltages' regression on the pulse's waveform (F,)."""
    assert frames.reference is not None
    sums = np.zeros((5, frames.values.shape[1]))
    for k in range(0, len(beat), _BATCH):
        change, b = frames.values[k : k + _BATCH] - frames.reference, beat[k : k + _BATCH]
        powers = b ** np.arange(3)[:, None]
        sums += np.vstack([powers @ np.isfinite(change), powers[:2] @ np.nan_to_num(change)])
    with np.errstate(divide="ignore", invalid="ignore"):  # for values that are left out
        _, b, bb, v, bv = sums / sums[0]
        slope = (bv - b * v) / (bb - b * b)
    # A value that is missing for long has seen too few beats to be weighed as the others are.
    slope[2 * sums[0] < sums[0].max()] = np.nan
    return slope


def pulse_image(frames: Frames, change: Floats, request: ImageRequest = DEFAULT) -> Image:
    """Image the change (N,) of the voltages in a beat."""
    assert frames.reference is not None
    return _image_changes(frames, frames.reference, change[None], request)[0]


def resting_image(frames: Frames, tidal: Tidal) -> Image:
    """Image the conductivity after breathing out."""
    reference = np.where(tidal.errors.body.patient.readings.used, tidal.reference, np.nan)
    at_rest = replace(frames, values=reference[None], reference=None)
    at_rest = replace(at_rest, notes=(), times=None, frame_rate=None)
    return reconstruct(at_rest, ImageRequest("resting"))[0]


def _image_changes(
    frames: Frames, reference: Floats, changes: Floats, request: ImageRequest
) -> tuple[Image, Reconstruction]:
    frames = replace(frames, values=reference + changes, reference=reference, notes=(), times=None)
    return reconstruct(frames, request)


def _mean_of_present(values: Floats, axis: int = 0) -> Floats:
    """Average the values that are not NaN. The mean is NaN if all are."""
    count = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count, count, np.nan)
