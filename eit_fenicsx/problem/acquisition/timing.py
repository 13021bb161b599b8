"""The times of a recording's frames, and their rate."""

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import LARGEST, SMALLEST, real_array

_GAP = 3.0  # a step this many times the usual one is a pause or lost frames, not a clock's jitter
_AGREES = 0.02  # a stated rate this close to that of the stamps is the more exact of the two


def check_times(value: object) -> Floats:
    times = np.atleast_1d(real_array("`times`", value))
    if times.ndim != 1 or not (np.abs(times) <= LARGEST).all() or (np.diff(times) < SMALLEST).any():
        raise InputError(
            "`times` must be a rising list of finite seconds. Give one for each frame."
        )
    return times


def estimate_rate(times: Floats) -> float | None:
    """Estimate the frame rate in Hz from times in s, leaving out the pauses."""
    if not len(steps := np.diff(times)):
        return None
    usual = np.quantile(steps, 0.5, method="lower")
    is_even = np.mean(np.abs(steps / usual - 1) < 0.1) > 0.5  # then one lost frame shows too
    return float(f"{1 / steps[steps < (1.5 if is_even else _GAP) * usual].mean():.9g}")


def times_from_stamps(
    stamps: Floats | None, count: int, stated: float | None = None
) -> tuple[float | None, Floats | None]:
    """Return the rate in Hz and the times in s from the first frame, or None for either.

    They come from a file's `stamps` in s, or else from its `stated` rate. Stamps that run
    backwards, and a rate that is no positive number, count as absent.
    """
    stated = stated if stated and 1e-9 < stated < 1e9 else None
    if stamps is not None and len(stamps) == count > 1 and (np.abs(stamps) < 1e12).all():
        times = (stamps - stamps[0]).round(9)
        if ((steps := np.diff(times)) > 0).all() and (rate := estimate_rate(times)):
            if stated and abs(stated / rate - 1) > _AGREES:  # unless only some frames were kept
                stated = stated if np.mean(np.abs(stated * steps - 1) < _AGREES) > 0.2 else None
            return stated or rate, times
        ticks = 1 + np.flatnonzero(steps)
        if stated is None and (steps >= 0).all() and len(ticks) > 1:  # a clock coarser than frames
            stated = float(np.ptp(ticks) / np.ptp(times[ticks]))
    return stated, None if stated is None else np.arange(count) / stated
