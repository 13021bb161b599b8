"""The one way in: from a user's values to frames that a model understands."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.arrangement import Statement, arranged, settle
from eit_fenicsx.data.default_setup import setup_for
from eit_fenicsx.data.detection import HOPELESS, POOR, Match, match
from eit_fenicsx.data.offsets import without_offsets
from eit_fenicsx.data.screening import factors
from eit_fenicsx.errors import InputError
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.model.variants import with_protocol, with_setup
from eit_fenicsx.problem.checks import LARGEST, SMALLEST, real_array
from eit_fenicsx.problem.measurement import REAL_PART, Measurement, aligned, noted, row_labels
from eit_fenicsx.problem.patterns import adapted, is_single_ended
from eit_fenicsx.problem.protocol import Protocol, largest_current
from eit_fenicsx.problem.timing import rate_of
from eit_fenicsx.setup.setup import DEFAULT, Setup

_UNCALIBRATED = (
    "The {} not stated, so conductivities are relative: the body is taken to be about 1 S/m. "
    "For S/m, give {}."
)


@dataclass(frozen=True, eq=False)
class Frames:
    """`values` is (F, N) and `reference` (N,), in V, NaN where missing or left out.

    They follow the protocol of `model`. `notes` say what was detected or assumed. Unless
    `is_calibrated`, the current or the unit is unknown, and only relative changes mean anything:
    the model's current is then the one at which the body has about 1 S/m.
    """

    model: Model
    setup: Setup  # the model's, with all that was stated or detected of its protocol
    values: Floats
    reference: Floats | None
    averaged: int  # the frames in the reference
    is_calibrated: bool
    notes: tuple[str, ...]
    frame_rate: float | None  # Hz
    times: Floats | None  # (F,), in s

    @property
    def is_recording(self) -> bool:
        return len(self.values) > 1


def prepare(model: Model | None, data: ArrayLike, reference: ArrayLike | None = None) -> Frames:
    """Arrays or measurements, checked against the model. Several reference frames are averaged.

    Values keep their order, and the protocol is made to follow them. They may be the caller's own
    array, so they must not be written to.
    """
    if not isinstance(model, Model | None):
        raise InputError(f"A Model comes first, not {model!r:.40}. Use Model(setup), or None.")
    found = _measurement("data", data)
    empty = None if reference is None else _measurement("reference", reference)
    if empty is None and found.reference is not None:
        empty = replace(found, values=found.reference, reference=None)
    elif empty is not None and empty.reference is not None:
        empty = replace(empty, values=empty.reference)
    notes = [note for m in (found, empty) if m for note in m.notes]
    model = model or Model(Setup.load(DEFAULT))
    if discretisation(model).is_generated:
        setup, assumed = setup_for(model.setup, found, empty)
        model, notes = model if setup is model.setup else with_setup(model, setup), notes + assumed
    statement = Statement.of(model.setup, found, empty)
    if statement.protocol.electrodes != model.setup.electrodes.count:
        with_protocol(model, statement.protocol)  # which names both counts
    protocols = statement.protocols("data", found.values.shape)
    frames = _frames("data", found, protocols[0], notes)
    base, averaged = None, 0
    if empty is not None:
        rows = _frames("reference", aligned(empty, found, notes), protocols[0], notes)
        averaged = int(np.isfinite(rows).any(axis=1).sum())
        base = rows[0] if len(rows) == 1 else _quietly(np.nanmean, rows)
        notes += [f"The reference is the mean of {len(rows)} frames."] * (len(rows) > 1)
    typical = typical_frame(frames)
    is_labelled = "reading" in row_labels(found) and not statement.is_open
    best, more = settle(
        model,
        statement,
        protocols[:1] if is_labelled else protocols,
        typical if base is None else base,
    )
    notes += [*statement.notes, *more, *([] if base is None else _unlike(best, typical))]

    factor = factors(best, statement, typical, base, notes)
    if not (factor == 1).all():
        frames, typical = frames * factor, typical * factor
        base = None if base is None else base * factor
    protocol = best.protocol
    if is_single_ended(protocol):
        protocol, frames, base = without_offsets(protocol, frames, typical, base, notes)
    lacks = ["current"] * (not statement.has_current)
    lacks += ["unit"] * any("unit" in m.unknown for m in (found, empty) if m)
    if lacks:
        protocol = adapted(protocol, current=largest_current(protocol) * best.scale)
        options = " and ".join({"current": "`current=`", "unit": "`scale=`"}[n] for n in lacks)
        subject = " and the ".join(lacks) + (" are" if lacks[1:] else " is")
        notes.append(_UNCALIBRATED.format(subject, options))
    model, setup = with_protocol(model, protocol), replace(model.setup, protocol=protocol)
    return Frames(
        model,
        setup,
        frames,
        base,
        averaged,
        not lacks,
        tuple(dict.fromkeys(notes)),
        *_timing(found, len(frames)),
    )


def typical_frame(frames: Floats) -> Floats:
    """Each value's median over a few frames from all of a recording."""
    return (
        frames[0] if len(frames) == 1 else _quietly(np.nanmedian, frames[:: 1 + len(frames) // 16])
    )


def _timing(found: Measurement, count: int) -> tuple[float | None, Floats | None]:
    """The frame rate and the times of `count` frames, each from the other if need be."""
    rate, times = found.frame_rate, found.times
    if times is not None and len(times) == count:
        return rate or rate_of(times), times
    if times is not None and rate is None:
        raise InputError(
            f"`times` needs one value per frame: expected {count}, found {len(times)}."
        )
    return rate, None if rate is None else np.arange(count) / rate


def _measurement(name: str, value: ArrayLike) -> Measurement:
    found = value if isinstance(value, Measurement) else Measurement(value)  # type: ignore[arg-type]
    values = found.values
    if isinstance(values, np.ndarray) and values.dtype.kind == "c":
        values, found = values.real, noted(found, REAL_PART)
    if not (type(values) is np.ndarray and values.dtype == np.float64):  # else no copy is needed
        filled = np.ma.filled(1.0 * values, np.nan) if np.ma.isMaskedArray(values) else values
        values = real_array(f"The {name}", filled)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"The {name} must be one frame or a table of frames, not of shape {values.shape}."
        )
    return replace(found, values=values)


def _frames(name: str, found: Measurement, protocol: Protocol, notes: list[str]) -> Floats:
    """(F, N). A table with a row or a column for each drive is one frame."""
    values, length, drives = arranged(found, protocol), len(protocol), len(protocol.drives)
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
    largest = np.fmax(np.fmax.reduce(frames, axis=0), -np.fmin.reduce(frames, axis=0))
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


def _quietly(average: Callable[..., Floats], frames: Floats) -> Floats:
    """An average over frames, which is NaN for a value that all of them miss."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return average(frames, axis=0)


def _unlike(best: Match, values: Floats) -> list[str]:
    """A warning if the data cannot be read as their reference is."""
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
