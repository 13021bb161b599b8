"""The images, breaths and states that a ventilation, a comparison and a titration start from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.lungs.images.imaged import Choices, Imaged, image_voltages, take_device_images
from eit_fenicsx.lungs.images.regions import Regions, check_regions
from eit_fenicsx.lungs.images.tidal import measure_changes
from eit_fenicsx.lungs.recording.recordings import Joined, Recording, join_recordings
from eit_fenicsx.lungs.recording.ventilator import (
    Pressure,
    Ventilator,
    gather_ventilator,
    measure_pressures,
)
from eit_fenicsx.lungs.rhythm.periods import Features, find_states
from eit_fenicsx.lungs.timing import Signal
from eit_fenicsx.model.model import Model
from eit_fenicsx.result.chest.breathing import pixel_factors

# The least changes that make another state: of the end-expiratory level and of the tidal image, as
# shares of a breath; of the log of a breath's length; and of the PEEP or driving pressure in cmH2O.
# A step of 1 cmH2O under a driving pressure of 12 moves the level by a twelfth of a breath.
_LEVEL, _IMAGE, _LENGTH, _PRESSURE = 0.07, 0.12, 0.25, 0.7
# So many principal components describe how tidal images differ.
_COMPONENTS = 3
# Faster breaths, as an oscillator's, are pooled to this many seconds.
_POOLED = 1.0
# A loose electrode takes more readings than this with it, and a spike fewer.
_LOOSE = 8


class Stretch(NamedTuple):
    """A period that is yet to be measured."""

    part: int  # the recording, from 0
    frames: range  # among the joined ones
    rows: Integers  # the breaths to average
    is_steady: bool = True


@dataclass(frozen=True, eq=False)
class Analysis:
    """Joined recordings with their images. Arrays of breaths have a row for each of `turns`."""

    joined: Joined
    imaged: Imaged
    ventilator: Ventilator
    regions: dict[str, Booleans]

    @cached_property
    def turns(self) -> Integers:
        return self.imaged.turns

    @cached_property
    def inside(self) -> Booleans:
        """The pixels (32, 32) of the chest."""
        return pixel_factors(self.imaged.tidal)[2]

    @cached_property
    def breaths(self) -> Floats:
        """The coefficients (breaths, k) of each tidal image, without the pulse.

        A breath in a transition ends at another level, so it is measured from its start alone.
        """
        breaths, is_moving = self._swings.copy(), np.ones(len(self.turns), dtype=bool)
        for state in self.states:
            is_moving[state.rows] = False
        if is_moving.any():
            (beats, slopes), turns = self.signal.beats, self.turns[is_moving]
            rises = [_measure_rises(values, turns) for values in (self.signal.coefficients, beats)]
            breaths[is_moving] = rises[0] - rises[1] @ slopes
        return breaths

    @cached_property
    def _swings(self) -> Floats:
        """The coefficients (breaths, k) of each breath, measured from the line between its ends."""
        swings, (beats, slopes) = pixel_factors(self.imaged.tidal)[0], self.signal.beats
        if not len(self.turns):
            return swings[:0]
        # Turning points favour the pulse's own, so the mean of many breaths would keep some of it.
        return swings[1:] - measure_changes(beats, self.turns)[0] @ slopes

    @cached_property
    def pressures(self) -> tuple[Floats, Floats] | None:
        """Each breath's PEEP and driving pressure, in cmH2O."""
        if self.ventilator.pressure is None or not len(self.turns):
            return None
        return measure_pressures(self.ventilator.pressure, self.turns)

    @cached_property
    def signal(self) -> Signal:
        """The frames that have an image, with their pulse."""
        series, rhythms = self.imaged.series, self.imaged.rhythms
        slopes = rhythms.regress(rhythms.harmonics, series.coefficients)
        basis, frames = series.basis[:, self.inside], np.flatnonzero(np.isfinite(series.impedance))
        waveform = series.impedance - rhythms.harmonics @ (slopes @ basis.mean(axis=1))
        beats = rhythms.harmonics, slopes
        times = series.timeline.times[frames]
        return Signal(times, frames, waveform[frames], series.coefficients, beats, basis)

    @cached_property
    def states(self) -> list[Stretch]:
        """The steady states of every recording, in order."""
        return [state for k in range(len(self.joined.parts)) for state in self.find_states(k)]

    def to_pixels(self, coefficients: Floats) -> Floats:
        """Turn coefficients (..., k) into impedance (..., 32, 32), NaN outside the chest."""
        pixels = np.tensordot(coefficients, self.imaged.series.basis, 1)
        return np.where(self.inside, pixels, np.nan)

    def rows_of(self, frames: slice | range) -> Integers:
        """Return the breaths that lie within these joined frames."""
        return np.flatnonzero((self.turns[:, 0] >= frames.start) & (self.turns[:, 2] < frames.stop))

    def find_states(
        self, part: int, count: int | None = None, by_pressure: bool = False
    ) -> list[Stretch]:
        """Divide one recording into steady states, or into `count` of them.

        `by_pressure` goes by the ventilator alone, and leaves out the breaths that it lacks.
        """
        rows = self.rows_of(self.joined.parts[part].frames)
        if by_pressure and self.pressures is not None:
            rows = rows[np.isfinite(self.pressures[1][rows])]
        if not len(rows):
            return []
        times, rate = self.joined.timeline.times[self.turns[rows]], self.joined.timeline.rate
        pooled = int(_POOLED / np.median(times[:, 2] - times[:, 0])) if rate else 1
        features = self._describe_breaths(rows)
        if by_pressure and self.pressures is not None:
            features = Features(features.values[:, -2:], 0, features.rises)
        return [
            Stretch(part, self._span(rows[state.settled]), rows[state.settled])
            for state in find_states(features, max(pooled, 1), count)
        ]

    def _span(self, rows: Integers) -> range:
        return range(int(self.turns[rows[0], 0]), int(self.turns[rows[-1], 2]) + 1)

    def _describe_breaths(self, rows: Integers) -> Features:
        """Return each breath's level, image, length and, in the last two columns, any pressures."""
        turns, signal = self.turns[rows], self.signal
        reach = int(np.median(turns[:, 2] - turns[:, 0])) // 24
        smooth = ndimage.uniform_filter1d(signal.waveform, 2 * reach + 1)
        start, top, end = np.interp(turns, signal.frames, smooth).T
        depths = np.abs(top - (start + end) / 2).clip(1e-300)
        # Steps are judged against the breaths beside them, which may be far from the median one.
        local = ndimage.median_filter(depths, 9, mode="mirror")
        rises = (end - start) / local / _LEVEL
        level = np.r_[0, np.diff(end) / local[1:]].cumsum() / _LEVEL

        images = np.nan_to_num(self._swings[rows]) @ np.linalg.qr(signal.basis.T, mode="r").T
        sizes = np.linalg.norm(images, axis=1).clip(1e-300)
        shapes = images / sizes[:, None]
        shapes -= shapes.mean(axis=0)
        axes = np.linalg.eigh(shapes.T @ shapes)[1][:, -_COMPONENTS:]
        lengths = np.diff(turns[:, 1]) if len(turns) > 1 else np.ones(1)
        imaged = np.column_stack([level, np.log(sizes) / _IMAGE, shapes @ axes / _IMAGE])
        columns = [_bridge_lost_contacts(imaged, self.imaged.missing[rows])]
        columns.append(np.log(np.r_[lengths, lengths[-1]][: len(turns)]) / _LENGTH)
        if self.pressures is not None and np.isfinite(self.pressures[1][rows]).all():
            columns += [values[rows] / _PRESSURE for values in self.pressures]
        return Features(np.column_stack(columns), 1, rises)


def _measure_rises(values: Floats, turns: Integers) -> Floats:
    """Return the change (breaths, n) of `values` (F, n) from each breath's start to its peak."""
    change, empty = measure_changes(values, turns)
    return change + empty - measure_changes(values, turns[:, [0, 0, 2]])[1]


def _bridge_lost_contacts(features: Floats, missing: Integers) -> Floats:
    """Remove the jumps in features (breaths, n) where an electrode's readings go or come back.

    The image changes there, and the breathing does not. `missing` is as in `Imaged`.
    """
    is_changing = np.ptp(np.hstack([missing[:-1], missing[1:]]), axis=1) >= _LOOSE
    if is_changing.all() or not is_changing.any():
        return features
    changes = np.diff(features, axis=0)
    changes[is_changing] = 0
    changes[is_changing, 0] = np.median(changes[~is_changing, 0])  # the level goes on drifting
    return np.vstack([features[:1], changes]).cumsum(axis=0)


def analyse_recordings(
    model: Model,
    recordings: Sequence[Recording],
    frame_rate: float | None,
    regions: Regions | None,
    pressure: Pressure | list[Pressure] | None,
    choices: Choices,
    weakest: float = 1.0,
    fullest: int = 0,
) -> Analysis:
    """Image recordings of one chest together. See `image_voltages` for `weakest` and `fullest`."""
    if not (isinstance(model, Model) and model.setup.anatomy):
        raise InputError(
            'Ventilation needs the model of a chest. Use `Setup.load("adult")`, or the preset '
            "child, neonate or pig, or a setup of your own with an anatomy."
        )
    masks, joined = check_regions(regions), join_recordings(recordings, frame_rate, model)
    if joined.basis is None:
        imaged = image_voltages(model, joined, weakest, choices, fullest)
    else:
        imaged = take_device_images(model, joined, weakest, choices)
    ventilator = gather_ventilator(joined.parts, pressure, imaged.series.impedance, imaged.turns)
    return Analysis(joined, imaged, ventilator, masks)
