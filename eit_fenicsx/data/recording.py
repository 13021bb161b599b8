"""Which frames and values of a recording can be used together."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Booleans, Integers
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.errors import InputError

_FEWEST_VALUES, _SAMPLE = 3, 64
# A value that no more than this share of the frames hold is left out of all.
_RARE = 0.1


def usable(frames: Frames) -> tuple[Frames, Integers, Booleans]:
    """Return the frames, the indices of those with most values, and the (N,) values to use.

    A recording without a reference gets its mean as one.
    """
    present, reference, notes = np.isfinite(frames.values), frames.reference, []
    present &= 2 * present.sum(axis=1, keepdims=True) > present.sum(axis=1).max()
    kept, counts = np.flatnonzero(present.any(axis=1)), present.sum(axis=0)
    is_rare = counts <= _RARE * len(kept)
    used = ~is_rare & (True if reference is None else np.isfinite(reference))
    if used.sum() < _FEWEST_VALUES:
        raise InputError(
            f"Only {used.sum()} values are present, too few for an image. Check the data and the "
            "reference."
        )
    if lost := len(present) - len(kept):
        notes.append(f"{lost} frames lack most values and have no image.")
    if rare := np.count_nonzero(counts[is_rare]):
        notes.append(f"{rare} values are missing in nearly all frames, so all leave them out.")
    if gappy := len(kept) - present.all(axis=1, where=used).sum():
        notes.append(f"{gappy} frames lack some values, and are imaged from the rest.")
    if reference is None and frames.is_recording:
        mean = np.sum(frames.values, axis=0, where=present) / np.where(used, counts, np.nan)
        frames = replace(frames, reference=mean, averaged=len(kept))
        notes.append("There is no reference, so the images are changes from the mean frame.")
    return replace(frames, notes=frames.notes + tuple(notes)), kept, used


def check_times(frames: Frames, task: str) -> None:
    """Refuse frames that are not a recording in time, for a `task` that needs one."""
    if not frames.is_recording:
        raise InputError(f"{task} needs a recording, but the data hold one frame. Give several.")
    if frames.frequencies is not None and np.ptp(frames.frequencies):
        raise InputError(f"{task} needs a recording, but the data are a sweep of frequencies.")
    if frames.times is None:
        raise InputError(
            f"{task} needs to know when each frame was taken, and the recording has no frame rate. "
            "Give `frame_rate=` as you read it, or to a Measurement of the values."
        )


def sample_of(kept: Integers) -> Integers:
    """Pick evenly spaced frames, from which the hyperparameters for all are estimated."""
    return kept[np.linspace(0, len(kept) - 1, min(len(kept), _SAMPLE)).astype(int)]
