"""Time stamps in tables, logs and arrays."""

import re

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.acquisition.measurement import Measurement, TimeNote, add_notes, set_times

_UNITS = {
    "s|secs?|seconds?": 1.0,
    "ms|msecs?|millis|milliseconds?": 1e-3,
    "[uµμ]s|[uµμ]secs?|micros|microseconds?": 1e-6,
    "ns": 1e-9,
    "mins?|minutes?": 60.0,
    "h|hours?": 3600.0,
}
_NAME = re.compile(
    r"(?:t|tt|ts|times?|time[\s_]?stamps?|elapsed(?:[\s_]?time)?)?"
    rf"[\s_/(\[]*(?:in[\s_])?({'|'.join(_UNITS)})?[)\]]?"
)
_SLOWEST = 5.0  # without a unit, steps of more than this are as likely to be in ms as in s


def is_time(name: str) -> bool:
    """Whether a column or an array is named like times."""
    return bool(_NAME.fullmatch(name)) and name not in ("", "s", "h", "min", "ns", "us")


def seconds_per_unit(name: str) -> float | None:
    """Return the unit in the name of a column of times, in s, or None if it has none."""
    word = (match[1] if (match := _NAME.fullmatch(name)) else None) or ""
    return next((size for form, size in _UNITS.items() if re.fullmatch(form, word)), None)


def apply_stamps(found: Measurement, stamps: Floats, name: str = "") -> Measurement:
    """Set the frames' times from `stamps`, if there is one a frame and their unit is clear.

    `name` is that of their column or array, and may hold the unit.
    """
    if found.values.ndim != 2 or len(stamps) != len(found.values) or len(stamps) < 2:
        return found
    if (is_missing := np.isnan(stamps)).any():
        which = "Every frame" if is_missing.all() else f"Frame {is_missing.argmax() + 1}"
        note = TimeNote(
            f"{which} has an empty time cell, so no time stamps are used. Fill it in, or give "
            "`frame_rate=`."
        )
        return add_notes(found, *[note] * bool(name))
    with np.errstate(all="ignore"):
        elapsed, step = stamps - stamps[0], np.median(np.diff(stamps))
        unit, notes = seconds_per_unit(name), []
        if unit is None and 1e12 < stamps[0] < 4e12:  # since 1970
            unit = 1e-3
        elif unit is None and step < _SLOWEST and (stamps % 1 > 0).any():
            unit, notes = 1.0, [TimeNote("The time stamps are taken to be in seconds.")]
        stamped = (
            found if unit is None else set_times(found, unit * elapsed, start=unit * stamps[0])
        )
    if stamped.times is not None:
        return add_notes(stamped, *notes)
    cause = "have no unit, such as 'time (ms)'" if unit is None else "have gaps or do not rise"
    note = TimeNote(f"The time stamps {cause}, and are not used. Give `frame_rate=`.")
    return add_notes(found, *[note] * bool(name and elapsed.any()))
