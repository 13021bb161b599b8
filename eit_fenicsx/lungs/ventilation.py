"""Analysing a chest's recording: the stages in order."""

import logging
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.data.frames import Frames, prepare
from eit_fenicsx.errors import InputError
from eit_fenicsx.lungs import rates
from eit_fenicsx.lungs.apnoea import note_apnoeas
from eit_fenicsx.lungs.breaths import widest_swing
from eit_fenicsx.lungs.contact import screen_contacts
from eit_fenicsx.lungs.gain import remove_gain_changes
from eit_fenicsx.lungs.indices import indices, standard_errors
from eit_fenicsx.lungs.organs import Organs
from eit_fenicsx.lungs.plausibility import ROUND_TANK, judge_breathing
from eit_fenicsx.lungs.series import Series
from eit_fenicsx.lungs.tidal import Tidal, pulse_image, tidal_images
from eit_fenicsx.lungs.timeline import Timeline
from eit_fenicsx.methods.images.image import image_frames
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.measurement import (
    Measurement,
    NameNote,
    TimeNote,
    start_time,
    stated_conventions,
)
from eit_fenicsx.problem.checks import positive
from eit_fenicsx.result.breathing import INDICES, pixel_factors
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.raster import Raster
from eit_fenicsx.result.ventilation import Ventilation

log = logging.getLogger(__name__)

_FEWEST_FRAMES = 4
_BATCH = 1024
# So many batches of possible errors give the indices' standard errors to 5%.
_DRAWS = 4


def ventilation(
    model: Model, recording: ArrayLike, *, frame_rate: float | None = None
) -> Ventilation:
    """Find a chest's breaths, its tidal image with the indices, and its pulse. Check `status`.

    The model's setup must have an anatomy. `recording` is (frames, N) in V with NaN where missing,
    or what `read` returns. A `frame_rate` in Hz replaces the file's.
    """
    stated = None if frame_rate is None else positive("frame_rate", frame_rate, "Hz")
    frames = _prepare_recording(model, recording)
    irrelevant = (NameNote, TimeNote) if stated else (NameNote,)
    frames = replace(frames, notes=tuple(n for n in frames.notes if not isinstance(n, irrelevant)))
    timeline = Timeline.of(len(frames.values), stated or frames.frame_rate, frames.times)
    limits, organs = rates.LIMITS[str(frames.setup.anatomy)], Organs.of(frames.setup)
    excluded = stated_conventions(recording).exclude if isinstance(recording, Measurement) else ()
    screened = screen_contacts(frames, timeline, (*excluded, *frames.stuck))
    times = timeline.times if timeline.rate else None
    values, gain_notes = remove_gain_changes(screened.values, screened.reference, timeline)
    frames = replace(frames, values=values, reference=screened.reference, averaged=1)
    log.info("Imaging %d frames", len(frames.values))
    images = image_frames(replace(frames, frame_rate=timeline.rate, times=times))

    log.info("Finding breaths")
    series = Series.of(images, timeline, organs)
    slots = series.breaths()
    swings = slots if len(slots) else widest_swing(series.even, series.is_measured)
    tidal = tidal_images(frames, timeline.frames(swings))
    status, reasons = judge_breathing(tidal, frames, images, organs)
    is_breathing = status not in ("no_breaths", "not_a_chest")
    turns = timeline.frames(slots if is_breathing else slots[:0])
    per_minute, rate_notes = rates.breathing_rate(timeline.times[turns], timeline, limits)
    rate_notes += note_apnoeas(timeline.times[turns], series.impedance, timeline)

    heart_rate, pulse, pulse_notes = None, None, [rates.UNKNOWN] * (timeline.rate is None)
    is_tank = status == "not_a_chest" or (not is_breathing and ROUND_TANK in reasons)
    if timeline.rate and not is_tank:
        heart_rate, pulse, pulse_notes = _measure_pulse(
            frames, series, slots if is_breathing else None, limits
        )

    # The zero of the impedance is the median breath's start.
    starts = timeline.frames(swings[:, 0])
    zero = starts[np.argsort(series.impedance[starts])[len(starts) // 2]]
    impedance, columns = (
        series.impedance - series.impedance[zero],
        _tabulate_indices(tidal.images, organs),
    )
    mean = {name: float(columns[name][0]) if is_breathing else None for name in INDICES}
    notes = [
        *reasons,
        *screened.notes,
        *gain_notes,
        *rate_notes,
        *pulse_notes,
        *timeline.notes,
        *images.warnings,
    ]
    return Ventilation(
        status=status,
        warnings=tuple(dict.fromkeys(notes)),
        frame_rate=timeline.rate,
        times=timeline.times,
        waveform=impedance,
        images=images,
        tidal=tidal.images[0] if is_breathing else None,
        pulse=pulse,
        table=_tabulate_times(turns, timeline, impedance)
        | {name: column[1 : 1 + len(turns)] for name, column in columns.items()},
        breaths_per_minute=per_minute,
        heart_rate=heart_rate,
        loose_electrodes=tuple(sorted({*screened.loose, *frames.stuck})),
        std=_standard_errors(tidal, organs) if is_breathing else {},
        _turns=turns,
        _level=series.coefficients[zero],
        _start_time=start_time(recording) if isinstance(recording, Measurement) else 0.0,
        **mean,
    )


def _prepare_recording(model: Model, recording: ArrayLike) -> Frames:
    if not (isinstance(model, Model) and model.setup.anatomy):
        raise InputError(
            'Ventilation needs the model of a chest. Use `Setup.load("adult")`, or the preset '
            "neonate or pig, or a setup of your own with an anatomy."
        )
    frames = prepare(model, recording)
    if len(frames.values) < _FEWEST_FRAMES:
        raise InputError(
            f"Ventilation needs a recording of at least {_FEWEST_FRAMES} frames, not "
            f"{len(frames.values)}. To compare two frames, make an image."
        )
    return frames


def _measure_pulse(
    frames: Frames, series: Series, breaths: Integers | None, limits: rates.Limits
) -> tuple[float | None, Image | None, list[str]]:
    """Return the heart's rate a minute, its image, and notes on it or on why there is none."""
    rate, (slowest, fastest) = series.timeline.rate, limits.pulse
    assert rate
    if rate < limits.least_frame_rate:
        least = f"{limits.least_frame_rate:g} Hz"
        return None, None, [f"At {rate:.4g} Hz the frame rate is below the {least} a pulse needs."]
    log.info("Finding the pulse")
    found = series.pulse(breaths, (slowest / 60, fastest / 60))
    if found is None:
        return None, None, [rates.NO_PULSE if breaths is None else rates.NO_PULSE + rates.IN_STEP]
    per_minute = 60 * rate * found.frequency
    return per_minute, pulse_image(frames, found.beat), rates.note_pulse(per_minute, rate, limits)


def _tabulate_indices(tidal: Image, organs: Organs) -> dict[str, Floats]:
    """Compute the tidal variation and the indices of each frame of `tidal`, as columns by name."""
    coefficients, basis, inside = pixel_factors(tidal)
    parts = []
    for k in range(0, len(tidal), _BATCH):
        impedance = np.tensordot(coefficients[k : k + _BATCH], basis, 1)
        air = np.where(inside, impedance, np.nan)
        variation = {"tidal_variation": impedance[:, inside].mean(axis=1)}
        parts.append(variation | indices(air, organs.lungs))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _standard_errors(tidal: Tidal, organs: Organs) -> dict[str, float]:
    coefficients, basis, inside = pixel_factors(tidal.images)
    air = np.where(inside, np.tensordot(coefficients[0], basis, 1), np.nan)
    cells = Raster.of(tidal.images.mesh, tidal.images.setup, len(air)).cells
    return standard_errors(air, -100 * tidal.errors.draws(_DRAWS).T[:, cells], organs.lungs)


def _tabulate_times(turns: Integers, timeline: Timeline, impedance: Floats) -> dict[str, Floats]:
    names = (f"{n}_{'s' if timeline.rate else 'frame'}" for n in ("start", "inspired", "end"))
    columns = dict(zip(names, timeline.times[turns].T, strict=True))
    return columns | {"end_expiratory_level": impedance[turns[:, 2]]}
