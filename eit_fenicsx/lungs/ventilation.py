"""The ventilation of one recording of a chest."""

from typing import Any

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.lungs.analysis import Analysis, Stretch, analyse_recordings
from eit_fenicsx.lungs.images.device_images import unit_of
from eit_fenicsx.lungs.images.imaged import Choices, is_breathing
from eit_fenicsx.lungs.images.regions import Regions
from eit_fenicsx.lungs.measures import measure_images, measure_periods, tabulate_breaths
from eit_fenicsx.lungs.recording.recordings import Recording
from eit_fenicsx.lungs.recording.ventilator import Pressure
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.measurement import start_time
from eit_fenicsx.result.chest.breathing import main_period, pixel_factors, with_coefficients
from eit_fenicsx.result.chest.period import INDICES, TIMING, Period
from eit_fenicsx.result.ventilation import Ventilation


def ventilation(
    model: Model,
    recording: Recording,
    *,
    frame_rate: float | None = None,
    regions: Regions | None = None,
    pressure: Pressure | None = None,
    rotation: float | None = None,
    method: str = "map",
    force: bool = False,
) -> Ventilation:
    """Find a chest's breaths, its tidal image with the indices, and its pulse. Check `status`.

    The setup of the `model` must have an anatomy. `recording` is (frames, N) in V with NaN where
    missing, what `read` returns, or a file's path. A `frame_rate` in Hz replaces the file's. If the
    recording has several steady periods, the measures are those of the one with most breaths.

    The file may hold Dräger's `.bin` images. Impedance is then in the device's unit, standard
    errors count only the breaths' scatter, and the levels of several files agree only if they were
    exported with one baseline.

    `regions` is "quadrants", or masks (32, 32) by name with the front in row 0, or a file: named
    arrays in `.npz` or `.mat`, a stack in `.npy`, or one array or CSV table that numbers the
    regions from 1.

    `pressure` is the airway's in cmH2O at each frame, or a ventilator's text table of time,
    pressure and flow at any rate. A table is aligned by the clocks, or else by the starts, and then
    moved to where it best predicts the impedance. A note gives that shift, which may be wrong by
    whole breaths if all are alike. A breath's PEEP and plateau are medians over the last two fifths
    of its low and of its high pressure. Without a pause after inspiration, that is no true plateau.

    `rotation` is how far electrode 1 sits from the sternum towards the subject's left, in degrees
    of the belt. A slip of part of a spacing is fitted silently. If a belt turned by two electrodes
    or more fits a thousand times better, a warning gives the rotation to try.

    The `method` "greit" images with the outline but no organs, as a second opinion; its silent
    spaces, its search for the pulse and its error bars still use the anatomy. `force` measures
    swings that would be "no_breaths" or "not_a_chest", and gives them the status "poor_fit".

    A pulse is noted as slow or fast outside 40 to 200 a minute in an adult, 55 to 210 in a child,
    70 to 250 in a neonate and 45 to 240 in a pig. It is sought from a third of the first number to
    1.5 times the second.
    """
    choices = Choices(rotation, method, force)
    analysis = analyse_recordings(model, [recording], frame_rate, regions, pressure, choices)
    # The zero of the impedance is the median breath's start.
    series, starts = analysis.imaged.series, analysis.imaged.swings[:, 0]
    zero = starts[np.argsort(series.impedance[starts])[len(starts) // 2]]
    notes = _note_states(analysis)
    return assemble_ventilation(analysis, analysis.states, series.coefficients[zero], notes)


def assemble_ventilation(
    analysis: Analysis, stretches: list[Stretch], zero: Floats, notes: list[str]
) -> Ventilation:
    """Measure the breaths and the `stretches`, above the image whose coefficients are `zero`."""
    imaged, joined, turns = analysis.imaged, analysis.joined, analysis.turns
    series, timeline = imaged.series, joined.timeline
    level = zero @ analysis.signal.basis.mean(axis=1)
    table = tabulate_breaths(analysis)
    table["end_expiratory_level"] -= level
    periods = measure_periods(analysis, stretches, table, zero)
    names = (f"{n}_{'s' if timeline.rate else 'frame'}" for n in ("start", "inspired", "end"))
    numbers = np.zeros(len(turns))
    for k, period in reversed(list(enumerate(periods, start=1))):
        numbers[period.rows] = k
    table = dict(zip(names, timeline.times[turns].T, strict=True)) | table | {"period": numbers}
    return Ventilation(
        status=imaged.status,
        warnings=tuple(dict.fromkeys([*notes, *imaged.notes, *analysis.ventilator.notes])),
        frame_rate=timeline.rate,
        times=timeline.times,
        waveform=series.impedance - level,
        images=series.images,
        pulse=imaged.pulse,
        resting=imaged.resting,
        rotation=imaged.rotation,
        table=table,
        loose_electrodes=imaged.loose,
        periods=periods,
        regions=analysis.regions,
        pressure=analysis.ventilator.pressure,
        flow=analysis.ventilator.flow,
        events=joined.events,
        clock=joined.clock,
        unit=unit_of(joined),
        _breaths=with_coefficients(imaged.tidal, analysis.breaths) if len(turns) else None,
        _lungs=series.organs.lungs,
        _is_settled=_mark_settled(analysis, stretches),
        _beats=analysis.signal.beats,
        _turns=turns,
        _level=zero,
        _start_time=start_time(joined.parts[0].source),
        **_describe_mean_breath(analysis, periods),
    )


def _mark_settled(analysis: Analysis, stretches: list[Stretch]) -> Booleans:
    """Mark the breaths that a stretch averages and, outside the stretches, those of any state."""
    is_settled = np.zeros(len(analysis.turns), dtype=bool)
    for stretch in (*analysis.states, *stretches):
        is_settled[analysis.rows_of(stretch.frames)] = False
        is_settled[stretch.rows] = True
    return is_settled


def _describe_mean_breath(analysis: Analysis, periods: tuple[Period, ...]) -> dict[str, Any]:
    """Return a ventilation's fields that are of its main period, or else of its widest swing."""
    imaged, blank = analysis.imaged, np.full(analysis.inside.shape, np.nan)
    if periods and (main := main_period(periods)).breaths:
        names = ("maps", "breaths_per_minute", "region_shares", *INDICES, *TIMING)
        mean = analysis.breaths[main.rows].mean(axis=0, keepdims=True)
        return {name: getattr(main, name) for name in names} | {
            "heart_rate": imaged.rhythms.heart_rates[main.recording - 1],
            "tidal": with_coefficients(imaged.tidal, mean),
            "std": {name: main.std[name] for name in INDICES if name in main.std},
        }
    fields: dict[str, Any] = dict.fromkeys(("tidal", "breaths_per_minute", *INDICES, *TIMING))
    fields |= {"std": {}, "region_shares": {}, "heart_rate": imaged.rhythms.heart_rates[0]}
    fields["maps"] = dict.fromkeys(("tidal", "end_expiratory", "delay", "time_constant"), blank)
    if is_breathing(imaged.status) and not len(analysis.turns):
        air = fields["maps"]["tidal"] = analysis.to_pixels(pixel_factors(imaged.tidal)[0][0])
        values = {name: float(v[0]) for name, v in measure_images(analysis, air[None]).items()}
        fields |= {name: values[name] for name in INDICES} | {"tidal": imaged.tidal[0]}
        fields["region_shares"] = {name: values[f"region_{name}"] for name in analysis.regions}
        fields["std"] = imaged.index_errors or {}
    return fields


def _note_states(analysis: Analysis) -> list[str]:
    """Say which period the measures are of, if there are several."""
    if len(states := analysis.states) < 2:
        return []
    main, moment = max(states, key=lambda state: len(state.rows)), analysis.joined.timeline.moment
    moving = len(analysis.turns) - sum(len(state.rows) for state in states)
    return [
        f"The breathing is not steady: it has {len(states)} unlike periods, as with steps of PEEP, "
        f"and {moving} breaths in the transitions. The image and the measures are only of the "
        f"period from {moment(main.frames[0])} to {moment(main.frames[-1])}. Use compare or "
        "titrate for all."
    ]
