"""The images of a chest's frames and of its breaths, from voltages or from a device's pixels."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.data.frames import Frames, prepare
from eit_fenicsx.errors import InputError
from eit_fenicsx.lungs.images.belt import measure_rotation, note_turned_belt, turn_belt
from eit_fenicsx.lungs.images.device_images import adopt_images, judge_device_breaths
from eit_fenicsx.lungs.images.indices import standard_errors
from eit_fenicsx.lungs.images.organs import Organs
from eit_fenicsx.lungs.images.plausibility import ROUND_TANK, judge_breathing
from eit_fenicsx.lungs.images.rhythms import Rhythms, find_all_breaths, find_rhythms, split_series
from eit_fenicsx.lungs.images.series import Series
from eit_fenicsx.lungs.images.tidal import (
    Tidal,
    measure_beat,
    measure_changes,
    pulse_image,
    resting_image,
    tidal_images,
)
from eit_fenicsx.lungs.recording.contact import screen_contacts
from eit_fenicsx.lungs.recording.gain import remove_gain_changes
from eit_fenicsx.lungs.recording.recordings import Joined
from eit_fenicsx.lungs.rhythm.breaths import widest_swing
from eit_fenicsx.methods.images.image import image_frames
from eit_fenicsx.methods.images.reconstruction import ImageRequest
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.measurement import stated_conventions
from eit_fenicsx.problem.checks import choice
from eit_fenicsx.result.chest.breathing import pixel_factors, with_coefficients
from eit_fenicsx.result.chest.grid import PIXELS
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.images.raster import Raster

log = logging.getLogger(__name__)

# So many batches of possible errors give the indices' standard errors to 5%.
_DRAWS = 4


class Choices(NamedTuple):
    """The options for imaging and judging the voltages. They are as for `ventilation`."""

    rotation: float | None = None
    method: str = "map"
    force: bool = False


class Imaged(NamedTuple):
    """The images of all frames and of all breaths, which come from one linear map."""

    series: Series
    status: str
    swings: Integers  # (n, 3): the frames of the breaths' turning points, or of the widest swing
    tidal: Image  # the mean of the swings, and then each one
    errors: Floats | None  # (draws, 32, 32): possible errors of an image whose norm is 1
    rhythms: Rhythms
    pulse: Image | None
    loose: tuple[int, ...]  # electrodes, from 1
    missing: Integers  # (n, 3): the number of readings left out at each turning point
    notes: list[str]
    index_errors: dict[str, float] | None = None  # the standard errors of the mean swing's indices
    resting: Image | None = None
    rotation: float | None = None  # of the belt, in degrees

    @property
    def turns(self) -> Integers:
        """The frames (breaths, 3) at which each breath starts, is fullest, and ends."""
        return (
            self.swings
            if is_breathing(self.status) and self.rhythms.has_breaths
            else self.swings[:0]
        )


def is_breathing(status: str) -> bool:
    """Whether a status allows that the swings are breaths."""
    return status not in ("no_breaths", "not_a_chest")


def image_voltages(
    model: Model, joined: Joined, weakest: float, choices: Choices, fullest: int
) -> Imaged:
    """Screen and image the voltages. `weakest` is as for `Series.breaths`.

    The reference is from the first recording's breaths, so that later ones do not change its scale,
    or from so many of the `fullest` of all.
    """
    request = ImageRequest(choice("method", choices.method, ("map", "greit")))
    model, belt_notes = turn_belt(model, choices.rotation, joined.measurement.format)
    frames, loose, notes = _screen_frames(model, joined)
    organs = Organs.of(frames.setup)
    log.info("Imaging %d frames", len(frames.values))
    series = Series.of(image_frames(frames, request), joined.timeline, organs)
    log.info("Finding breaths")
    parts = split_series(series, joined.parts)
    breaths, turns = find_all_breaths(parts, joined.parts, weakest)
    swings = turns if len(turns) else _find_widest_swing(series)
    highest = np.argsort(-series.impedance[turns[:, 2]])
    baseline = highest[:fullest] if fullest else np.arange(len(breaths[0]))
    tidal = tidal_images(frames, swings, request, baseline)
    status, reasons = judge_breathing(tidal, frames, series.images, organs, choices.force)
    is_tank = status == "not_a_chest" or (not is_breathing(status) and ROUND_TANK in reasons)
    rhythms = find_rhythms(parts, breaths if is_breathing(status) else None, has_heart=not is_tank)
    beat = measure_beat(frames, rhythms.beat) if rhythms.beat.any() else None
    pulse = None if beat is None else pulse_image(frames, beat, request)
    if not is_tank and ROUND_TANK not in reasons:
        breath = tidal.relative_change * tidal.reference if is_breathing(status) else None
        belt_notes += note_turned_belt(tidal.errors.body.patient, breath, beat)
    notes = [*reasons, *belt_notes, *notes, *rhythms.notes, *series.images.warnings]
    errors, index_errors, resting = None, None, None
    if not is_tank and request.method == "map" and tidal.errors.body.patient.chest.is_own:
        resting = resting_image(frames, tidal)
    if is_breathing(status):
        # The first images served to find the breaths. Those that are kept share the breaths' map.
        kept, warnings = np.flatnonzero(np.isfinite(series.impedance)), series.images.warnings
        del series, parts
        coefficients = tidal.reduction.of_recording(frames.values, kept)
        images = replace(
            with_coefficients(tidal.images, coefficients, frames.times), warnings=warnings
        )
        series = Series.of(images, joined.timeline, organs)
        errors, index_errors = _draw_errors(tidal, organs)
    missing = np.column_stack([np.isnan(frames.values[k]).sum(axis=1) for k in swings.T])
    found = Imaged(
        series, status, swings, tidal.images, errors, rhythms, pulse, loose, missing, notes
    )
    rotation = measure_rotation(frames.setup)
    return found._replace(index_errors=index_errors, resting=resting, rotation=rotation)


def take_device_images(model: Model, joined: Joined, weakest: float, choices: Choices) -> Imaged:
    """Find the breaths in a device's own images. Nothing is known of their errors."""
    if choices != Choices():
        raise InputError(
            "A device's images are finished. `rotation=`, `method=` and `force=True` need voltages."
        )
    images = adopt_images(model, joined)
    series = Series.of(images, joined.timeline, Organs.of(model.setup))
    parts = split_series(series, joined.parts)
    breaths, turns = find_all_breaths(parts, joined.parts, weakest)
    swings = turns if len(turns) else _find_widest_swing(series)
    changes = measure_changes(series.coefficients, swings)[0]
    tidal = with_coefficients(images, np.vstack([changes.mean(axis=0), changes]))
    status, reasons = judge_device_breaths(series, tidal, len(turns))
    rhythms = find_rhythms(parts, breaths if is_breathing(status) else None, has_heart=True)
    pulse = None
    if rhythms.beat.any():
        pulse = with_coefficients(
            images, rhythms.regress(rhythms.beat[:, None], series.coefficients)
        )
    notes = [*reasons, *rhythms.notes, *images.warnings]
    return Imaged(series, status, swings, tidal, None, rhythms, pulse, (), 0 * swings, notes)


def _screen_frames(model: Model, joined: Joined) -> tuple[Frames, tuple[int, ...], list[str]]:
    """Return frames without bad values or changes of gain, the loose electrodes, and notes."""
    frames, timeline = prepare(model, joined.measurement), joined.timeline
    excluded = stated_conventions(joined.measurement).exclude
    screened = screen_contacts(frames, timeline, (*excluded, *frames.stuck))
    values, gain_notes = remove_gain_changes(screened.values, screened.reference, timeline)
    loose = tuple(sorted({*screened.loose, *frames.stuck}))
    frames = replace(frames, values=values, reference=screened.reference, averaged=1)
    return frames, loose, [*screened.notes, *gain_notes]


def _find_widest_swing(series: Series) -> Integers:
    return series.timeline.frames(widest_swing(series.even, series.is_measured))


def _draw_errors(tidal: Tidal, organs: Organs) -> tuple[Floats, dict[str, float]]:
    """Draw errors (n, 32, 32) of a tidal image over its norm, and its indices' standard errors."""
    coefficients, basis, inside = pixel_factors(tidal.images)
    some = coefficients[:: 1 + len(coefficients) // 64] @ basis[:, inside]
    cells = Raster.of(tidal.images.mesh, tidal.images.setup, PIXELS).cells
    images, truths = (-100 * x.T[:, cells] for x in tidal.errors.simulate(_DRAWS))
    # Indices are of the air that enters.
    signs = np.where(inside, np.sign(truths[:, inside].sum(axis=1))[:, None, None], np.nan)
    return (
        (images - truths) / np.sqrt(np.nanmean(some**2) * inside.sum()),
        standard_errors(signs * images, signs * truths, organs.lungs),
    )
