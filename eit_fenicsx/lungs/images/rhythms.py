"""The breaths and the pulse of joined recordings, each of which is searched by itself."""

import logging
from typing import NamedTuple

import numpy as np
from scipy import signal

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.lungs.images.series import Series
from eit_fenicsx.lungs.recording.recordings import Part
from eit_fenicsx.lungs.rhythm import rates
from eit_fenicsx.lungs.rhythm.apnoea import note_apnoeas
from eit_fenicsx.lungs.rhythm.breaths import mark_halfway
from eit_fenicsx.lungs.rhythm.pulse import high_pass, remove_repeating
from eit_fenicsx.result.chest.breathing import with_coefficients

log = logging.getLogger(__name__)

# A beat's shape is so many harmonics of its phase, those below this many cycles a frame.
_HARMONICS, _FASTEST = 3, 0.45
# A harmonic is used if this share of its power does not repeat with the breath.
_SURVIVES = 0.25
_BATCH = 4096


class Rhythms(NamedTuple):
    """The pulse in F frames, and notes on it and on the breaths. Without a pulse, rows are 0."""

    has_breaths: bool
    heart_rates: list[float | None]  # of each recording, a minute
    beat: Floats  # (F,): rises as the heart empties, with a range of about 1
    harmonics: Floats  # (F, n): cosines and sines of multiples of the beat's phase
    probes: Floats  # (F, n): the same, without what is slow or repeats with the breath
    notes: list[str]

    def regress(self, regressors: Floats, values: Floats) -> Floats:
        """Return the slopes (m, k) of `values` (F, k) on pulsing `regressors` (F, m).

        The probes serve as instruments, so neither a drift nor a breath's harmonic is taken up.
        """
        moments = np.zeros((self.probes.shape[1], values.shape[1]))
        for k in range(0, len(values), _BATCH):
            moments += self.probes[k : k + _BATCH].T @ np.nan_to_num(values[k : k + _BATCH])
        return np.linalg.lstsq(self.probes.T @ regressors, moments, rcond=1e-3)[0]


def split_series(series: Series, parts: list[Part]) -> list[Series]:
    """Return the series of each recording, in its own time."""
    if len(parts) == 1:
        return [series]
    images = (with_coefficients(series.images, series.coefficients[part.frames]) for part in parts)
    return [
        Series.of(own, part.timeline, series.organs)
        for own, part in zip(images, parts, strict=True)
    ]


def find_all_breaths(
    series: list[Series], parts: list[Part], weakest: float
) -> tuple[list[Integers], Integers]:
    """Return each recording's breaths on its own grid, and all of them as joined frames (n, 3)."""
    slots = [own.breaths(weakest) for own in series]
    frames = [p.frames.start + p.timeline.frames(s) for p, s in zip(parts, slots, strict=True)]
    return slots, np.vstack(frames)


def find_rhythms(series: list[Series], breaths: list[Integers] | None, has_heart: bool) -> Rhythms:
    """Find each recording's pulse, and note what is odd. `breaths` is None if nothing breathes."""
    each = [
        _find_own_rhythms(own, None if breaths is None else breaths[k], has_heart)
        for k, own in enumerate(series)
    ]
    notes = [
        note if all(note in other.notes for other in each) else f"Recording {number}: {note}"
        for number, own in enumerate(each, start=1)
        for note in own.notes
    ]
    return Rhythms(
        any(own.has_breaths for own in each),
        [own.heart_rates[0] for own in each],
        np.concatenate([own.beat for own in each]),
        np.vstack([own.harmonics for own in each]),
        np.vstack([own.probes for own in each]),
        notes,
    )


def _find_own_rhythms(series: Series, breaths: Integers | None, has_heart: bool) -> Rhythms:
    timeline, limits = series.timeline, rates.LIMITS[str(series.images.setup.anatomy)]
    slots = np.empty((0, 3), int) if breaths is None else breaths
    turns, rate = timeline.times[timeline.frames(slots)], timeline.rate
    notes = rates.breathing_rate(turns, timeline, limits)[1]
    notes += note_apnoeas(turns, series.impedance, timeline)
    count, found = len(timeline.times), None
    if rate is None:
        notes.append(rates.UNKNOWN)
    elif has_heart and rate < limits.least_frame_rate:
        least = f"{limits.least_frame_rate:g} Hz"
        notes.append(f"At {rate:.4g} Hz the frame rate is below the {least} a pulse needs.")
    elif has_heart:
        log.info("Finding the pulse")
        found = series.pulse(breaths, (limits.pulse[0] / 60, limits.pulse[1] / 60))
        notes += [rates.NO_PULSE + rates.IN_STEP * (breaths is not None)] * (found is None)
    if found is None or rate is None:
        blank = np.zeros((count, 2 * _HARMONICS))
        return Rhythms(bool(len(slots)), [None], blank[:, 0], blank, blank, notes + timeline.notes)
    per_minute, orders = 60 * rate * found.frequency, np.arange(1, _HARMONICS + 1)
    phase = np.angle(signal.hilbert(timeline.on_grid(found.beat[:, None])[0][:, 0]))
    waves = np.exp(1j * np.outer(phase, orders)) * (orders * found.frequency < _FASTEST)
    harmonics, is_there = np.hstack([waves.real, waves.imag]), np.isfinite(series.impedance)
    probes = (
        remove_repeating(harmonics, mark_halfway(series.even, slots))[timeline.slots]
        * is_there[:, None]
    )
    probes[is_there] = high_pass(probes[is_there], 1 / found.frequency)
    # A harmonic that keeps step with the breaths cannot be told from them.
    is_apart = np.tile(probes.var(axis=0).reshape(2, -1).sum(axis=0) > _SURVIVES, 2)
    harmonics, probes = harmonics * is_apart, probes * is_apart
    notes += rates.note_pulse(per_minute, rate, limits) + timeline.notes
    return Rhythms(
        bool(len(slots)), [per_minute], found.beat, harmonics[timeline.slots], probes, notes
    )
