"""Frames of voltages, as a file holds them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import DTypeLike

from eit_fenicsx.arrays import Floats, Integers, Numbers, join_parts
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.acquisition.conventions import Conventions, Excluded, parse_numbers
from eit_fenicsx.problem.acquisition.patterns import adapt_protocol
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.acquisition.timing import check_times, times_from_stamps
from eit_fenicsx.problem.checks import LARGEST, positive, positive_array, real_array

# Measured currents that differ by less are the same one: the meter is noisier than the source.
_SAME_CURRENT = 0.02
_SMALL = 1 << 22  # values; more do not keep their imaginary part unasked
REAL_PART = "The values are complex, and their real part is used."
RESISTANCES = "The values are resistances in Ω, and are read as the voltages at 1 A."


@dataclass(frozen=True, eq=False)
class Measurement:
    """Frames of voltages, with what their file says about them.

    `values` is (N,) or (frames, N) in V, NaN where missing.

    Without a `protocol`, the setup's applies. `reference` is a frame of the empty body that the
    same file holds. `unknown` names what the file leaves open, of "current" and "unit".
    `frame_rate` and `times` are None if unknown. A file's times count from its first frame.
    `frequencies` holds one value, or for a sweep one for each row of `values`. Complex values are
    phasors of e^(iωt), so that those of a capacitive body have a negative phase. `positions` is
    (electrodes, 2 or 3), if the file says where the electrodes are. That of a remote electrode is
    NaN. `pressure` and `flow` are a ventilator's, with a value for each frame. `events` are pairs
    of a frame, counted from 0, and a text.
    """

    values: Numbers
    protocol: Protocol | None = None
    format: str = "array"  # the name of the file's format
    notes: tuple[str, ...] = ()  # what the reader assumed or left out
    reference: Numbers | None = None
    unknown: tuple[str, ...] = ()
    frame_rate: float | None = field(default=None, kw_only=True)  # Hz
    times: Floats | None = field(default=None, kw_only=True)  # of each frame, in s
    frequencies: Floats | None = field(default=None, kw_only=True)  # Hz
    positions: Floats | None = field(default=None, kw_only=True)  # m
    pressure: Floats | None = field(default=None, kw_only=True)  # in the airway, in cmH2O
    flow: Floats | None = field(default=None, kw_only=True)  # L/s
    events: tuple[tuple[int, str], ...] = field(default=(), kw_only=True)
    _stated: Conventions = field(default=Conventions(), repr=False)
    _labels: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    _swapped: tuple[int, ...] = field(default=(), repr=False, kw_only=True)
    _clock: float = field(default=0.0, repr=False, kw_only=True)  # the file's own at time 0, in s
    # The values and the reference before their real part was taken.
    _complex: tuple[Numbers, Numbers | None] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.frame_rate is not None:
            vars(self).update(frame_rate=positive("The frame rate", self.frame_rate, "Hz"))
        if self.times is not None:
            vars(self).update(times=check_times(self.times))
        for name in ("pressure", "flow"):
            if (signal := getattr(self, name)) is not None:
                vars(self)[name] = real_array(f"`{name}`", signal).ravel()
        if self.positions is not None:
            points = real_array("`positions`", self.positions)
            if points.shape[1:] not in ((2,), (3,)) or (np.abs(points) > LARGEST).any():
                raise InputError("`positions` needs a finite point for each electrode, in m.")
            vars(self).update(positions=points)
        if self.frequencies is not None:
            hertz = real_array("`frequencies`", self.frequencies).ravel()
            count = max(len(hertz), 1)
            vars(self).update(frequencies=positive_array("The frequency", hertz, count, "frame"))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Numbers:
        return np.array(self.values, dtype=dtype, copy=copy)


class PatternNote(str):
    """A note on where the patterns came from. It is dropped when other patterns are given."""


class TimeNote(str):
    """A note on where the times came from. It is dropped when a frame rate is given."""


class BadFrame(str):
    """An event's word for a frame that was judged bad as it came. It gets no image."""

    electrodes: tuple[int, ...] = ()  # from 1: without their readings, it would be sound


def stated_conventions(found: Measurement) -> Conventions:
    """Return the patterns' names, current, order and sign that the file or the user states."""
    return found._stated


def swapped_electrodes(found: Measurement) -> tuple[int, ...]:
    """Return the electrodes whose wires the user states to be exchanged, two by two and from 1."""
    return found._swapped


def declare_swaps(found: Measurement, electrodes: tuple[int, ...]) -> Measurement:
    return replace(found, _swapped=electrodes)


def row_labels(found: Measurement) -> Mapping[str, Floats]:
    """Return the file's own columns that say what each value is, named as by `value_labels`."""
    return found._labels


def declare_conventions(
    found: Measurement,
    stated: Conventions | None = None,
    labels: Mapping[str, Floats] | None = None,
) -> Measurement:
    """Replace the stated conventions, the file's row labels, or both."""
    return replace(
        found, _stated=stated or found._stated, _labels=found._labels if labels is None else labels
    )


def add_notes(found: Measurement, *notes: str) -> Measurement:
    return replace(found, notes=found.notes + notes)


def real_part(found: Measurement) -> Measurement:
    """Take the real part of the values and any reference, with a note if they were complex."""
    values, reference = found.values, found.reference
    if not any(np.iscomplexobj(part) for part in (values, reference) if part is not None):
        return found
    return replace(
        found,
        notes=(REAL_PART, *found.notes),
        values=values.real.astype(float),
        reference=None if reference is None else reference.real.astype(float),
        _complex=(values, reference) if values.size <= _SMALL else None,
    )


def restore_complex(found: Measurement) -> Measurement:
    """Undo `real_part`, if the complex values were kept and the real ones have not changed."""
    if found._complex is None:
        return found
    values, reference = found._complex
    reference = None if found.reference is None else reference
    for whole, part in ((values, found.values), (reference, found.reference)):
        if part is not None and (whole is None or not np.array_equal(whole.real, part, True)):
            return found
    notes = tuple(note for note in found.notes if note != REAL_PART)
    return replace(found, values=values, reference=reference, notes=notes, _complex=None)


def scale_values(found: Measurement, factor: float | Floats) -> Measurement:
    """Multiply the values and any reference by a real factor."""

    def times(values: Numbers) -> Numbers:
        if not np.iscomplexobj(values):
            return factor * values
        # Part by part, since a missing one must not spoil the other.
        return join_parts(factor * values.real, factor * values.imag)

    reference = None if found.reference is None else times(found.reference)
    return replace(found, values=times(found.values), reference=reference)


class NameNote(str):
    """A note that names a file. That name may be a patient's, so no report holds the note."""


def set_times(
    found: Measurement, stamps: Floats | None, stated: float | None = None, *, start: float = 0.0
) -> Measurement:
    """Set the frames' times from a file's `stamps` in s, or else from its `stated` rate in Hz.

    The file's own clock shows `start` more than the stamps.
    """
    frame_rate, times = times_from_stamps(stamps, len(np.atleast_2d(found.values)), stated)
    if stamps is not None and len(stamps) and abs(start + stamps[0]) < 1e12:
        found = replace(found, _clock=float(start + stamps[0]))
    return replace(found, frame_rate=frame_rate, times=times)


def start_time(found: Measurement) -> float:
    """Return what the file's own clock showed at the first of these frames, in s. It may be 0."""
    return found._clock + (0.0 if found.times is None else float(found.times[0]))


def select_frames(found: Measurement, frames: Excluded | None) -> Measurement:
    """Select frames by their numbers from 1. They keep their times, unless out of order."""
    if frames is None:
        return found
    values = np.atleast_2d(found.values)
    index = np.array(parse_numbers("A frame's number", frames, len(values)), dtype=int) - 1
    if not len(index):
        raise InputError("The list of frames is empty. Write one such as 1-4,7.")
    found, steps = (
        replace(found, values=values[index if len(index) > 1 else index[0]]),
        np.diff(index),
    )
    if found.frequencies is not None and len(found.frequencies) == len(values):
        found = replace(found, frequencies=found.frequencies[index])
    found = _select_signals(found, index, len(values))
    if (steps < 1).any():
        return replace(found, frame_rate=None, times=None)
    stride = np.quantile(steps, 0.5, method="lower") if len(steps) else 1
    rate, times = found.frame_rate, found.times
    if times is None or len(times) != len(values):
        times = np.arange(len(values)) / rate if rate else None
    return replace(
        found, frame_rate=rate and rate / stride, times=None if times is None else times[index]
    )


def _select_signals(found: Measurement, index: Integers, count: int) -> Measurement:
    """Keep the ventilator's values and the events at the frames `index`, out of `count`."""
    pressure, flow = (
        v[index] if v is not None and len(v) == count else v for v in (found.pressure, found.flow)
    )
    events = tuple(
        (int(np.abs(index - frame).argmin()), text)
        for frame, text in found.events
        if (frame in index if isinstance(text, BadFrame) else index.min() <= frame <= index.max())
    )
    return replace(found, pressure=pressure, flow=flow, events=events)


def align_reference(reference: Measurement, data: Measurement, notes: list[str]) -> Measurement:
    """Put a reference in the order of the data and at their currents, if both state theirs.

    One of the two may lack readings of the other, as after a fast mode or a filter of bad readings.
    Those that the reference lacks become NaN.
    """
    if reference.protocol is None or data.protocol is None or reference.protocol == data.protocol:
        return reference
    count = max(reference.protocol.electrodes, data.protocol.electrodes)
    mine, amperes = _describe_readings(reference.protocol, count)
    theirs, wanted = _describe_readings(data.protocol, count)
    index = _match_readings(mine, theirs)
    is_shared = index >= 0
    if len(mine) != reference.values.shape[-1] or 2 * is_shared.sum() < max(len(mine), len(theirs)):
        raise InputError(
            f"The data and the reference were taken with different patterns ({len(theirs)} and "
            f"{len(mine)} values). Use two frames of one protocol."
        )
    values, ratio = reference.values[..., index], np.where(is_shared, wanted / amperes[index], 1)
    if not is_shared.all():
        values = np.where(is_shared, values, np.nan)
        notes.append(f"The reference lacks {np.sum(~is_shared)} of the data's readings.")
    is_unknown = "current" in reference.unknown + data.unknown
    if not is_unknown and np.abs(ratio - 1).max() >= _SAME_CURRENT:
        notes.append("The reference was taken at other currents, and is scaled to the data's.")
        values = ratio * values
    return replace(declare_conventions(reference, labels={}), values=values)


def _match_readings(mine: Floats, theirs: Floats) -> Integers:
    """Find the row of `mine` that equals each row of `theirs`, or −1. Repeats pair up in turn."""
    if mine.shape == theirs.shape:
        index = np.lexsort(mine.T)[np.argsort(np.lexsort(theirs.T))]
        if np.allclose(mine[index], theirs, rtol=0, atol=1e-4):
            return index
    places: dict[bytes, list[int]] = {}
    for k, row in enumerate(mine):
        places.setdefault(row.tobytes(), []).append(k)
    return np.array([(places.get(row.tobytes()) or [-1]).pop(0) for row in theirs])


def _describe_readings(protocol: Protocol, electrodes: int) -> tuple[Floats, Floats]:
    """Return each value's unit drive beside its measurement pattern, (N, 2L), and its current."""
    protocol = adapt_protocol(protocol, electrodes=electrodes)
    drive, reading = protocol.pairs.T
    currents = np.abs(protocol.drives).max(axis=1)
    units = protocol.drives / currents[:, None]
    return np.hstack([units[drive], protocol.measures[reading]]).round(5) + 0.0, currents[drive]
