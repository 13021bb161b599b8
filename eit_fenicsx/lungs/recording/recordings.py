"""One or more recordings of a chest, joined so that they share a reference and a reconstruction."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.data.inputs import measurement_of, timing_of
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.devices.draeger_images import PixelRecording, read_if_images
from eit_fenicsx.files.read import read
from eit_fenicsx.lungs.recording.timeline import Timeline
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.measurement import (
    Measurement,
    NameNote,
    TimeNote,
    add_notes,
    align_reference,
    start_time,
)
from eit_fenicsx.problem.checks import positive
from eit_fenicsx.storage.atomic import PathLike

type Recording = ArrayLike | PathLike | PixelRecording

FEWEST_FRAMES = 4
_COLUMNS = "Each column of the data is read as a frame."
_OWN_BASELINES = (
    "A device's images are changes from a baseline of its own. End-expiratory levels of several "
    "files can be compared only if all were exported with one baseline."
)


class Part(NamedTuple):
    """One recording among the joined frames."""

    frames: slice
    timeline: Timeline  # in its own time
    source: Measurement  # its ventilator, events and clock, without the values


class Joined(NamedTuple):
    """The frames of all recordings, one after another."""

    measurement: Measurement
    basis: Floats | None  # (k, 32, 32): for a device's images, the values times this give them
    parts: list[Part]
    timeline: Timeline

    @property
    def events(self) -> tuple[tuple[float, str], ...]:
        """Each event's time on the joined timeline, and its text."""
        return tuple(
            (float(self.timeline.times[part.frames][frame]), text)
            for part in self.parts
            for frame, text in part.source.events
            if 0 <= frame < len(part.timeline.times)
        )

    @property
    def clock(self) -> Floats | None:
        """Each frame's time by its recording's own clock in s, if all have one."""

        if not self.timeline.rate or not all(map(has_clock, (p.source for p in self.parts))):
            return None
        return np.concatenate([start_time(p.source) + p.timeline.times for p in self.parts])


def has_clock(found: Measurement) -> bool:
    """Tell whether a recording's stamps are times of day, and do not count from about 0."""
    return start_time(replace(found, times=None)) > 1


def list_recordings(recordings: Any) -> list[Recording]:
    """Return a list of recordings as it is, and put a single recording into one."""
    if isinstance(recordings, np.ndarray) and recordings.ndim == 3:
        return list(recordings)
    if not isinstance(recordings, list | tuple):
        return [recordings]
    if not recordings:
        raise InputError("The list of recordings is empty. Give at least one.")
    first = recordings[0]
    is_one = isinstance(first, str | os.PathLike | Measurement | PixelRecording)
    return list(recordings) if is_one or np.ndim(first) == 2 else [recordings]


def join_recordings(
    recordings: Sequence[Recording], frame_rate: float | None, model: Model | None = None
) -> Joined:
    """Join arrays, measurements, paths or devices' images. A `frame_rate` replaces the files'.

    The `model` tells whether an array has its frames in its columns.
    """
    stated = None if frame_rate is None else positive("frame_rate", frame_rate, "Hz")
    loaded = [_load(recording) for recording in recordings]
    images = [found for found in loaded if isinstance(found, PixelRecording)]
    if 0 < len(images) < len(loaded):
        raise InputError("A device's images and voltages have no common scale. Give only one kind.")
    sources, basis = (
        _share_basis(images) if images else ([_as_frames(m, model) for m in loaded], None)
    )
    notes = [note for found in sources for note in found.notes]
    notes += [_OWN_BASELINES] * (len(images) > 1)
    first, values, parts, start = sources[0], [], [], 0
    for number, found in enumerate(sources, start=1):
        aligned = found if images or number == 1 else _align_with(first, found, number, notes)
        values.append(aligned.values)
        count = len(aligned.values)
        rate, times = timing_of(found, count)
        source = replace(found, values=found.values[:0].copy())
        parts.append(
            Part(slice(start, start + count), Timeline.of(count, stated or rate, times), source)
        )
        start += count
    timeline = _join_timelines([part.timeline for part in parts])
    irrelevant = (NameNote, TimeNote) if stated else (NameNote,)
    whole = replace(
        first,
        values=values[0] if len(values) == 1 else np.vstack(values),
        notes=tuple(dict.fromkeys(n for n in notes if not isinstance(n, irrelevant))),
        frame_rate=timeline.rate,
        times=timeline.times if timeline.rate else None,
    )
    return Joined(whole, basis, parts, timeline)


def _load(recording: Recording) -> Any:
    if isinstance(recording, str | os.PathLike):
        return read_if_images(recording) or read(recording)
    return recording


def _as_frames(recording: ArrayLike, model: Model | None = None) -> Measurement:
    """Return a measurement with a row for each frame, and refuse one with too few."""
    found = measurement_of("data", recording, False)
    if model and found.values.shape[-1] != len(found.protocol or model.setup.protocol):
        count = len(prepare(model, found).values)
        if count == 1:
            found = replace(found, values=found.values.ravel())
        elif count != len(found.values):
            found = add_notes(replace(found, values=found.values.T), _COLUMNS)
    if found.values.ndim == 1 or len(found.values) < FEWEST_FRAMES:
        raise InputError(
            f"Ventilation needs a recording of at least {FEWEST_FRAMES} frames, not "
            f"{len(np.atleast_2d(found.values))}. To compare two frames, make an image."
        )
    return found


def _align_with(
    first: Measurement, found: Measurement, number: int, notes: list[str]
) -> Measurement:
    """Put a later recording in the order of the first, and at its currents."""
    remarks: list[str] = []
    try:
        aligned = align_reference(found, first, remarks)
    except InputError:
        aligned = None
    if aligned is None or aligned.values.shape[1] != first.values.shape[1]:
        raise InputError(
            f"Recording {number} has other patterns than the first ({found.values.shape[1]} and "
            f"{first.values.shape[1]} values a frame). Give recordings of one belt and device."
        )
    notes += [
        note.replace("The reference", f"Recording {number}").replace("the data's", "the first's")
        for note in remarks
    ]
    return aligned


def _share_basis(images: list[PixelRecording]) -> tuple[list[Measurement], Floats]:
    """Express the images of several files on one basis (k, 32, 32)."""
    sources = [_as_frames(found.coefficients) for found in images]
    if len(images) == 1:
        return sources, images[0].basis
    own = [found.basis.reshape(len(found.basis), -1) for found in images]
    _, strengths, axes = np.linalg.svd(np.vstack(own), full_matrices=False)
    axes = axes[strengths > 1e-3] * np.vstack(own).any(axis=0)
    moved = [replace(m, values=m.values @ (b @ axes.T)) for m, b in zip(sources, own, strict=True)]
    return moved, axes.reshape(-1, *images[0].basis.shape[1:])


def _join_timelines(timelines: list[Timeline]) -> Timeline:
    """Let each recording start one frame after the last one's end."""
    first = timelines[0]
    if any(bool(line.rate) != bool(first.rate) for line in timelines):
        raise InputError("Only some of the recordings state their frame rate. Give `frame_rate=`.")
    times, slots = [first.times], [first.slots]
    for line in timelines[1:]:
        times.append(line.times - line.times[0] + times[-1][-1] + 1 / (line.rate or 1))
        slots.append(line.slots + slots[-1][-1] + 1)
    return Timeline(first.rate, np.concatenate(times), np.concatenate(slots))
