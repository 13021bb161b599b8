"""The one way in: from a user's values to frames that a model understands."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.data.arrangement import Statement, detect_arrangement, sort_by_labels
from eit_fenicsx.data.default_setup import setup_for
from eit_fenicsx.data.inputs import (
    frames_of,
    frequencies_of,
    measurement_of,
    select_reference_frequency,
    timing_of,
)
from eit_fenicsx.data.notes import (
    are_at_other_frequencies,
    note_body,
    note_faults,
    note_unlike_reference,
)
from eit_fenicsx.data.offsets import without_offsets
from eit_fenicsx.data.phase import in_phase, note_leading_phase
from eit_fenicsx.data.rig.stuck import find_stuck, leave_out_stuck, note_stuck
from eit_fenicsx.data.screening import screen_values
from eit_fenicsx.data.symmetry import mirror_notes
from eit_fenicsx.errors import InputError
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.model.variants import with_channels, with_protocol, with_setup
from eit_fenicsx.problem.acquisition.channels import distortion
from eit_fenicsx.problem.acquisition.measurement import (
    Measurement,
    align_reference,
    row_labels,
    swapped_electrodes,
)
from eit_fenicsx.problem.acquisition.patterns import (
    adapt_protocol,
    is_single_ended,
    rewire_protocol,
)
from eit_fenicsx.problem.acquisition.protocol import conventions, largest_current, restate_protocol
from eit_fenicsx.setup.setup import DEFAULT, Setup

_UNCALIBRATED = (
    "The {} not stated, so conductivities are relative: the body is taken to be about 1 S/m. "
    "For S/m, give {}."
)


class Conversion(NamedTuple):
    """The steps from a file's values to the model's: reorder, multiply, perhaps centre, and take
    out each channel's offset and gain."""

    order: Integers
    factor: Floats  # NaN for a value that is left out
    centring: Callable[[Numbers], Numbers] | None
    usual: Numbers  # (N,): the reference, or else a typical frame, as the file would hold it
    gains: Floats | float = 1.0
    offset: Floats | float = 0.0

    def __call__(self, frames: Numbers) -> Numbers:
        frames = frames[..., self.order] * self.factor
        frames = frames if self.centring is None else self.centring(frames)
        return (frames - self.offset) / self.gains

    def restore(self, frame: Numbers) -> Numbers:
        """Turn the model's frame (N,) back into the file's values.

        What the conversion drops is taken from the `usual` frame, and is 0 where that lacks it.
        """
        values = np.nan_to_num(self.usual)
        values[self.order] += np.nan_to_num((frame - self(values)) * self.gains / self.factor)
        return values


@dataclass(frozen=True, eq=False)
class Frames:
    """Measured frames, ready for a model.

    `values` is (F, N) and `reference` (N,), in V, NaN where missing or left out. They are complex
    if admittivity was asked for, and the setup's channels are taken out of them.

    They follow the protocol of `model`. `notes` say what was detected or assumed. Unless
    `is_calibrated`, the current or the unit is unknown, and only relative changes mean anything:
    the model's current is then the one at which the body has about 1 S/m.
    """

    model: Model
    setup: Setup  # the model's, with all that was stated or detected of its protocol
    values: Numbers
    reference: Numbers | None
    averaged: int  # the frames in the reference
    is_calibrated: bool
    notes: tuple[str, ...]
    frame_rate: float | None  # Hz
    times: Floats | None  # (F,), in s
    frequencies: Floats | None = None  # (F,), in Hz

    conversion: Conversion | None = None  # for more frames of the same source
    stuck: tuple[int, ...] = ()  # the electrodes, from 1, whose readings stay exactly constant

    @property
    def is_recording(self) -> bool:
        return len(self.values) > 1


def prepare(
    model: Model | None,
    data: ArrayLike,
    reference: ArrayLike | None = None,
    admittivity: bool = False,
) -> Frames:
    """Check arrays or measurements against the model. Several reference frames are averaged.

    Values keep their order, and the protocol is made to follow them. They may be the caller's own
    array, so they must not be written to. With `admittivity` they keep their phase.
    """
    if not isinstance(model, Model | None):
        raise InputError(f"A Model comes first, not {model!r:.40}. Use Model(setup), or None.")
    found = measurement_of("data", data, admittivity)
    empty = None if reference is None else measurement_of("reference", reference, admittivity)
    if empty is None and found.reference is not None:
        empty = replace(found, values=found.reference, reference=None)
    elif empty is not None and empty.reference is not None:
        empty = replace(empty, values=empty.reference)
    elif empty is not None:
        empty = select_reference_frequency(empty, found)
    notes = [note for m in (found, empty) if m for note in m.notes]
    model = model or Model(Setup.load(DEFAULT))
    channels, model = model.setup.channels, with_channels(model, None)
    if discretisation(model).is_generated:
        setup, assumed = setup_for(model.setup, found, empty)
        model, notes = model if setup is model.setup else with_setup(model, setup), notes + assumed
    statement = Statement.of(model.setup, found, empty)
    if statement.protocol.electrodes != model.setup.electrodes.count:
        with_protocol(model, statement.protocol)  # which names both counts
    protocols = statement.protocols("data", found.values.shape)
    frames = frames_of("data", found, protocols[0], notes)
    order = sort_by_labels(replace(found, values=np.arange(frames.shape[1])), protocols[0]).astype(
        int
    )
    base, averaged = None, 0
    if empty is not None:
        rows = frames_of("reference", align_reference(empty, found, notes), protocols[0], notes)
        averaged = int(np.isfinite(rows).any(axis=1).sum())
        base = mean_frame(rows)
        notes += [f"The reference is the mean of {len(rows)} frames."] * (len(rows) > 1)
    # Order and sign show in real values, so those stand in for complex ones.
    typical, usual = typical_frame(frames), None if base is None else in_phase(base)
    is_labelled = "reading" in row_labels(found) and not statement.is_open
    swaps = _stated_swaps(found, empty)
    protocols = [rewire_protocol(p, swaps) for p in (protocols[:1] if is_labelled else protocols)]
    best, more = detect_arrangement(
        model, statement, protocols, typical if usual is None else usual
    )
    notes += [
        *statement.notes,
        *more,
        *([] if base is None else note_unlike_reference(best, typical)),
    ]
    notes += note_leading_phase(frames[0] if base is None else base)

    as_stored = (typical if base is None else base)[np.argsort(order)]
    factor = screen_values(best, statement, typical, usual, notes)
    frame_rate, times = timing_of(found, len(frames))
    stuck = find_stuck(best.protocol, frames, np.isfinite(factor))
    frames, factor = leave_out_stuck(stuck, best.protocol, frames, factor)
    notes += note_stuck(stuck, times)
    shown = [f for f in (usual, typical) if f is not None]
    faults = note_faults(model, best, factor, shown, swaps)
    # A faulty rig's readings say little of the body. Between frequencies, neither frame is empty.
    is_spectral = are_at_other_frequencies(found, empty)
    notes += faults or note_body(model, best, [f * factor for f in shown], channels, is_spectral)
    if not (factor == 1).all():
        frames, typical = frames * factor, typical * factor
        base = None if base is None else base * factor
    protocol, centring = best.protocol, None
    if swaps:  # its patterns are no longer those that their names stand for
        nameless = replace(conventions(protocol), drive=None, measure=None, order=None)
        protocol = restate_protocol(protocol, nameless)
    if is_single_ended(protocol):
        protocol, centring = without_offsets(protocol, frames, typical, base, notes)
    if centring:
        frames, base = centring(frames), None if base is None else centring(base)
    lacks = ["current"] * (not statement.has_current)
    lacks += ["unit"] * any("unit" in m.unknown for m in (found, empty) if m)
    if lacks:
        protocol = adapt_protocol(protocol, current=largest_current(protocol) * best.scale)
        options = " and ".join({"current": "`current=`", "unit": "`scale=`"}[n] for n in lacks)
        subject = " and the ".join(lacks) + (" are" if lacks[1:] else " is")
        notes.append(_UNCALIBRATED.format(subject, options))
    conversion = Conversion(order, factor, centring, as_stored)
    if channels:
        gains, offset = distortion(channels, protocol)
        conversion = conversion._replace(gains=gains, offset=offset)
        frames, base = (frames - offset) / gains, None if base is None else (base - offset) / gains
    model, setup = with_protocol(model, protocol), replace(model.setup, protocol=protocol)
    notes += mirror_notes(setup, np.isfinite(typical if base is None else typical + base))

    return Frames(
        model,
        setup,
        frames,
        base,
        averaged,
        not lacks,
        tuple(dict.fromkeys(notes)),
        frame_rate,
        times,
        frequencies_of(found, len(frames)),
        conversion,
        tuple(sorted({s.electrodes[0] for s in stuck if len(s.electrodes) == 1})),
    )


def typical_frame(frames: Numbers) -> Floats:
    """Return each value's median over frames from all of a recording, less their common phase."""
    some = in_phase(frames[:: 1 + len(frames) // 16])
    return some[0] if len(some) == 1 else _average_frames(np.nanmedian, some)


def mean_frame(frames: Numbers) -> Numbers:
    return frames[0] if len(frames) == 1 else _average_frames(np.nanmean, frames)


def _average_frames(average: Callable[..., Numbers], frames: Numbers) -> Numbers:
    """Average over the frames, giving NaN without a warning for a value that all of them miss."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return average(frames, axis=0)


def _stated_swaps(data: Measurement, reference: Measurement | None) -> tuple[int, ...]:
    """Return the exchanged wires. Stated for the data or the reference, they hold for both."""
    stated = {swapped_electrodes(m) for m in (data, reference) if m and swapped_electrodes(m)}
    if len(stated) > 1:
        raise InputError(
            "The data and the reference must be wired alike. Give both the same `swap=`."
        )
    return stated.pop() if stated else ()
