"""The images of a chest's frames and of its breaths, from voltages or from a device's pixels."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.data.frames import Frames, prepare
from eit_fenicsx.lungs.breaths import widest_swing
from eit_fenicsx.lungs.contact import screen_contacts
from eit_fenicsx.lungs.device_images import adopt_images, judge_device_breaths
from eit_fenicsx.lungs.gain import remove_gain_changes
from eit_fenicsx.lungs.organs import Organs
from eit_fenicsx.lungs.plausibility import ROUND_TANK, judge_breathing
from eit_fenicsx.lungs.recordings import Joined
from eit_fenicsx.lungs.rhythms import Rhythms, find_all_breaths, find_rhythms, split_series
from eit_fenicsx.lungs.series import Series
from eit_fenicsx.lungs.tidal import Tidal, measure_changes, pulse_image, tidal_images
from eit_fenicsx.methods.images.image import image_frames
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.measurement import stated_conventions
from eit_fenicsx.result.breathing import pixel_factors, with_coefficients
from eit_fenicsx.result.chest_grid import PIXELS
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.raster import Raster

log = logging.getLogger(__name__)

# So many batches of possible errors give the indices' standard errors to 5%.
_DRAWS = 4


class Imaged(NamedTuple):
    """One linear map has made the images of all frames and of all breaths."""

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

    @property
    def turns(self) -> Integers:
        """The frames (breaths, 3) at which each breath starts, is fullest, and ends."""
        return (
            self.swings
            if is_breathing(self.status) and self.rhythms.has_breaths
            else self.swings[:0]
        )


def is_breathing(status: str) -> bool:
    return status not in ("no_breaths", "not_a_chest")


def image_voltages(model: Model, joined: Joined, weakest: float) -> Imaged:
    """Screen and image the voltages. `weakest` is as for `Series.breaths`."""
    frames, loose, notes = _screen_frames(model, joined)
    organs = Organs.of(frames.setup)
    log.info("Imaging %d frames", len(frames.values))
    series = Series.of(image_frames(frames), joined.timeline, organs)
    log.info("Finding breaths")
    parts = split_series(series, joined.parts)
    breaths, turns = find_all_breaths(parts, joined.parts, weakest)
    swings = turns if len(turns) else _find_widest_swing(series)
    tidal = tidal_images(frames, swings)
    status, reasons = judge_breathing(tidal, frames, series.images, organs)
    is_tank = status == "not_a_chest" or (not is_breathing(status) and ROUND_TANK in reasons)
    rhythms = find_rhythms(parts, breaths if is_breathing(status) else None, has_heart=not is_tank)
    pulse = pulse_image(frames, rhythms.beat) if rhythms.beat.any() else None
    notes = [*reasons, *notes, *rhythms.notes, *series.images.warnings]
    errors = None
    if is_breathing(status):
        # The first images served to find the breaths. Those that are kept share the breaths' map.
        kept, warnings = np.flatnonzero(np.isfinite(series.impedance)), series.images.warnings
        del series, parts
        coefficients = tidal.reduction.of_recording(frames.values, kept)
        images = replace(
            with_coefficients(tidal.images, coefficients, frames.times), warnings=warnings
        )
        series, errors = Series.of(images, joined.timeline, organs), _draw_errors(tidal)
    missing = np.column_stack([np.isnan(frames.values[k]).sum(axis=1) for k in swings.T])
    return Imaged(
        series, status, swings, tidal.images, errors, rhythms, pulse, loose, missing, notes
    )


def take_device_images(model: Model, joined: Joined, weakest: float) -> Imaged:
    """Find the breaths in a device's own images. Nothing is known of their errors."""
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


def _draw_errors(tidal: Tidal) -> Floats:
    """Draw possible errors (n, 32, 32) of a tidal image, relative to its norm."""
    coefficients, basis, inside = pixel_factors(tidal.images)
    some = coefficients[:: 1 + len(coefficients) // 64] @ basis[:, inside]
    cells = Raster.of(tidal.images.mesh, tidal.images.setup, PIXELS).cells
    return (
        -100 * tidal.errors.draws(_DRAWS).T[:, cells] / np.sqrt(np.nanmean(some**2) * inside.sum())
    )
