"""What a user passes as data or as a reference, as a measurement that fits a protocol."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.data.arrangement import sort_by_labels
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.acquisition.measurement import (
    REAL_PART,
    BadFrame,
    Measurement,
    add_notes,
    real_part,
    restore_complex,
    select_frames,
    stated_conventions,
)
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.acquisition.timing import estimate_rate
from eit_fenicsx.problem.checks import LARGEST, SMALLEST, real_array

SAME_FREQUENCY = 1e-3  # relative


def measurement_of(name: str, value: ArrayLike, admittivity: bool) -> Measurement:
    """Convert a user's array or measurement to float64, or with `admittivity` to complex128."""
    found = value if isinstance(value, Measurement) else Measurement(value)  # type: ignore[arg-type]
    values = found.values
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(1.0 * values, np.nan)
    with suppress(TypeError, ValueError):  # which `real_array` explains
        values = np.asarray(values)
    if not (isinstance(values, np.ndarray) and values.dtype.kind == "c"):
        is_ready = isinstance(values, np.ndarray) and values.dtype == np.float64
        values = values if is_ready else real_array(f"The {name}", values)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"The {name} must be one frame or a table of frames, not of shape {values.shape}."
        )
    found = replace(found, values=values)
    found = _require_complex(name, restore_complex(found)) if admittivity else real_part(found)
    return _blank_bad_frames(found)


def _blank_bad_frames(found: Measurement) -> Measurement:
    """Mark as missing the frames that were judged bad, unless nothing else is left.

    A frame is kept if the user leaves out the electrodes that were at fault.
    """
    excluded, count = set(stated_conventions(found).exclude), len(np.atleast_2d(found.values))
    marked = ((k, text.electrodes) for k, text in found.events if isinstance(text, BadFrame))
    bad = [k for k, named in marked if k < count and not (named and excluded >= set(named))]
    if not 0 < len(bad) < count:
        return found
    values = found.values.copy()
    values[bad] = np.nan
    return replace(found, values=values)


def _require_complex(name: str, found: Measurement) -> Measurement:
    """Make the values complex. Data must have a phase, but a reference may be real."""
    values, reference = found.values, found.reference
    if REAL_PART in found.notes:
        raise InputError(
            f"Only the real part of the {name} was kept. Read the file with `admittivity=True`."
        )
    is_complex = np.iscomplexobj(values) and (np.abs(values.imag) > 0).any()
    if name == "data" and not is_complex:
        raise InputError(
            "The data have no imaginary part, so they say nothing of permittivity. Leave "
            "`admittivity=True` out, or use it to read a file that holds phases."
        )
    is_real = not is_complex or not (reference is None or np.iscomplexobj(reference))
    if is_real and found.format != "array":
        found = add_notes(found, "The reference has no imaginary part, so that is taken as zero.")
    reference = None if reference is None else np.asarray(reference, complex)
    return replace(found, values=np.asarray(values, complex), reference=reference)


def select_reference_frequency(reference: Measurement, data: Measurement) -> Measurement:
    """Select a sweep's frames at the data's frequency. A mean over several would mean nothing."""
    theirs, wanted = reference.frequencies, data.frequencies
    if theirs is None or not np.ptp(theirs):
        return reference
    hertz = np.nan if wanted is None or np.ptp(wanted) else wanted[0]
    if (is_same := np.isclose(theirs, hertz, SAME_FREQUENCY)).any():
        return select_frames(reference, (np.flatnonzero(is_same) + 1).tolist())
    raise InputError(
        f"The reference is a sweep from {theirs.min():g} to {theirs.max():g} Hz, but must be of "
        "one frequency. Choose it with `variable=`, or as a frame."
    )


def frequencies_of(found: Measurement, count: int) -> Floats | None:
    """Return the frequency of each of `count` frames in Hz, or None if it is unknown."""
    if found.frequencies is None:
        return None
    if len(found.frequencies) not in (1, count):
        raise InputError(
            f"`frequencies` needs one value, or one per frame: expected {count}, found "
            f"{len(found.frequencies)}."
        )
    return np.broadcast_to(found.frequencies, count)


def timing_of(found: Measurement, count: int) -> tuple[float | None, Floats | None]:
    """Return the frame rate in Hz and the times in s. Either follows from the other if absent."""
    rate, times = found.frame_rate, found.times
    if times is not None and len(times) == count:
        return rate or estimate_rate(times), times
    if times is not None and rate is None:
        raise InputError(
            f"`times` needs one value per frame: expected {count}, found {len(times)}."
        )
    return rate, None if rate is None else np.arange(count) / rate


def frames_of(name: str, found: Measurement, protocol: Protocol, notes: list[str]) -> Numbers:
    """Shape the values as (frames, N) in the protocol's order, and refuse absurd ones.

    A table with a row or a column for each drive is one frame.
    """
    values, length, drives = sort_by_labels(found, protocol), len(protocol), len(protocol.drives)
    if values.ndim == 2 and values.shape[1] != length:
        if len(values) == drives and values.size == length:
            values = values.ravel()
        elif values.shape[1] == drives and values.size == length:
            notes.append(f"Each column of the {name} is read as a drive.")
            values = values.T.ravel()
        elif len(values) == length:
            notes += [f"Each column of the {name} is read as a frame."] * (values.size > length)
            values = values.T
    if values.shape[-1] != length:
        size = len(values) if values.ndim == 1 else f"an array of shape {values.shape}"
        raise InputError(
            f"The {name} must hold one value for each reading of the protocol: expected {length}, "
            f"found {size}. Check the setup, and that nothing was cut off."
        )
    frames = np.atleast_2d(values)
    parts = (frames.real, frames.imag) if np.iscomplexobj(frames) else (frames,)
    ends = [np.abs(end.reduce(part, axis=0)) for part in parts for end in (np.fmax, np.fmin)]
    largest = np.fmax.reduce(ends)
    if (largest > LARGEST).any():
        raise InputError(
            f"Value {(largest > LARGEST).argmax() + 1} of the {name} is infinite or absurd. Mark a "
            "missing value with NaN."
        )
    if not (largest > SMALLEST).any():
        raise InputError(
            f"Every value of the {name} is zero or missing. Check the measurement. A file that "
            "only lists patterns belongs with `patterns=`."
        )
    return frames
