"""A PEEP trial: its steps, Costa's curves, and the best PEEP with its standard error."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.lungs.analysis import Analysis, analyse_recordings
from eit_fenicsx.lungs.compare import WEAKEST, compare_stretches
from eit_fenicsx.lungs.costa import average_repeats, compute_losses, find_crossing
from eit_fenicsx.lungs.images.device_images import unit_of
from eit_fenicsx.lungs.images.imaged import Choices
from eit_fenicsx.lungs.images.regions import Regions
from eit_fenicsx.lungs.measures import draw_image_errors
from eit_fenicsx.lungs.recording.recordings import Recording, list_recordings
from eit_fenicsx.lungs.recording.ventilator import Pressure
from eit_fenicsx.lungs.steps import check_pressures, find_steps, name_steps
from eit_fenicsx.lungs.stretches import Periods, parse_periods, select_stretches
from eit_fenicsx.model.model import Model
from eit_fenicsx.result.chest.period import Period
from eit_fenicsx.result.comparison import Comparison
from eit_fenicsx.result.titration import Titration

# A curve that never reaches this share of the compliance may be nothing but the breaths' scatter.
_LEAST_LOSS = 0.02
_DRAWS = 128
# The reference is from so many of the fullest breaths, when all lung that ever fills is open.
_FULLEST = 5
# A linear image responds less to lung that holds more air. So a pixel's compliance is uncertain by
# this share of the change in its end-expiratory log σ. It was set on simulated trials.
_NONLINEARITY = 0.3
_USUAL_BREATH = 0.3  # of log σ
# An image mixes the front with the back, by more than draws of its error show. In simulated trials
# that moves the crossing by so many cmH2O, up in adults and down in pigs.
_BLUR = 0.7
_NOT_FALLING = (
    "The PEEP does not fall from step to step. Costa's method is for falling steps after a "
    "recruitment, since lungs open at higher pressures than they close. Choose those with "
    "`periods=`."
)


def titrate(
    model: Model,
    recordings: Recording | Sequence[Recording],
    *,
    peep: ArrayLike | None = None,
    driving_pressure: ArrayLike | None = None,
    periods: Periods | None = None,
    frame_rate: float | None = None,
    regions: Regions | None = None,
    pressure: Pressure | list[Pressure] | None = None,
    rotation: float | None = None,
    method: str = "map",
    force: bool = False,
) -> Titration:
    """Find the collapse and overdistension at each step of PEEP, and the best. Check `status`.

    `recordings` is a list with one for each step, or one that holds all steps. The steps are then
    found from its airway pressure, or else from its end-expiratory level, unless `periods` gives
    them. `peep` names them in cmH2O, in the order recorded. `driving_pressure` is one number or one
    for each step, in cmH2O, and is taken as constant if unknown. Both replace what the airway
    pressure shows. `model`, `frame_rate`, `regions`, `pressure`, `rotation`, `method` and `force`
    are as for `compare`. The reference is the mean of the five fullest breaths. A `peep` that the
    end-expiratory level of voltages contradicts in most steps is refused, unless with `force`.

    A pixel counts if its best compliance is a tenth of the largest, and a negative compliance
    counts as 0. Steps at one PEEP are averaged, and the curves are straight between steps. They
    always meet, so the status is "not_bracketed", with no best PEEP, if they meet beside an
    outermost step at which the lungs are most compliant, or if one stays under 2%.

    The standard error of the best PEEP counts the images' errors, the breaths' scatter, the image's
    weaker response to fuller lungs, and 0.7 cmH2O for its blur. The last two were set on simulated
    trials.
    """
    named, driving = check_pressures(peep, driving_pressure)
    spans = None if periods is None else parse_periods(periods)
    analysis = analyse_recordings(
        model,
        list_recordings(recordings),
        frame_rate,
        regions,
        pressure,
        Choices(rotation, method, force),
        WEAKEST,
        _FULLEST,
    )
    if named is None and analysis.ventilator.pressure is None:
        raise InputError(
            "The steps' PEEP is unknown. List it in the order recorded, as in `peep=24,22,20`, or "
            "give the ventilator's file with `pressure=`."
        )
    stretches, notes = select_stretches(analysis, spans) if spans else find_steps(analysis, named)
    compared = compare_stretches(analysis, stretches, notes)
    has_breaths = all(period.breaths for period in compared.periods)
    if compared.status not in ("converged", "poor_fit") or not has_breaths:
        return _leave_without_curves(compared)
    # A device sets its images' baseline itself, so their level proves less.
    is_of_device = unit_of(analysis.joined) != "%"
    steps, notes = name_steps(compared.periods, named, driving, force or is_of_device)
    levels = np.array([step.peep for step in steps], dtype=float)
    if not np.ptp(levels):
        raise InputError(f"The PEEP stays at {levels[0]:g} cmH2O. A titration needs several steps.")
    is_known = steps[0].driving_pressure is not None
    pressures = np.array([step.driving_pressure or 1.0 for step in steps])
    compliance = np.array([step.maps["tidal"] for step in steps]) / pressures[:, None, None]
    losses = compute_losses(compliance[:, analysis.inside], levels)
    collapse, overdistension = losses.curves
    crossing = find_crossing(levels, collapse, overdistension)
    reasons = _note_unbracketed(levels, collapse, overdistension, crossing)
    notes = [*reasons, *notes, *[_NOT_FALLING] * bool((np.diff(levels) >= 0).any())]
    is_found = not reasons and compared.status == "converged"

    def to_map(values: Floats) -> Floats:
        pixels = np.full((*values.shape[:-1], *analysis.inside.shape), np.nan)
        pixels[..., analysis.inside] = np.where(losses.is_ventilated, values, np.nan)
        return pixels

    return Titration(
        status="not_bracketed" if reasons and compared.status == "converged" else compared.status,
        warnings=(*notes, *compared.warnings),
        ventilation=replace(compared.ventilation, periods=steps),
        peep=levels,
        driving_pressure=pressures if is_known else None,
        compliance=compliance[:, analysis.inside].mean(axis=1),
        collapse=collapse,
        overdistension=overdistension,
        best_peep=crossing if is_found else None,
        best_peep_std=_estimate_error(analysis, steps, levels, pressures, crossing)
        if is_found
        else None,
        maps={
            "compliance": compliance,
            "collapse": to_map(losses.collapse / losses.best.clip(1e-300)),
            "overdistension": to_map(losses.overdistension / losses.best.clip(1e-300)),
            "best_peep": to_map(losses.best_peep),
        },
    )


def _leave_without_curves(compared: Comparison) -> Titration:
    """Make the result of a trial in which some step has no breath to measure."""
    return Titration(
        status=compared.status,
        warnings=compared.warnings,
        ventilation=compared.ventilation,
        peep=np.empty(0),
        driving_pressure=None,
        compliance=np.empty(0),
        collapse=np.empty(0),
        overdistension=np.empty(0),
        best_peep=None,
        best_peep_std=None,
        maps={},
    )


def _note_unbracketed(
    peep: Floats, collapse: Floats, overdistension: Floats, crossing: float
) -> list[str]:
    """Say why the crossing may lie beyond the steps, if it may.

    Losses are against the best step, so the curves meet even then: beside the last step, at which
    the compliance is still rising.
    """
    levels, lost = average_repeats(peep, collapse + overdistension)
    is_above = overdistension.max() < _LEAST_LOSS or (
        lost.argmin() == len(lost) - 1 and crossing > levels[-2]
    )
    is_below = collapse.max() < _LEAST_LOSS or (lost.argmin() == 0 and crossing < levels[1])
    if is_above and is_below:
        return ["The compliance hardly changes over these steps. Cover a wider range of PEEP."]
    if not (is_above or is_below):
        return []
    end, side = (levels[-1], "higher") if is_above else (levels[0], "lower")
    return [
        f"The lungs are most compliant at the outermost step, {end:g} cmH2O, so the steps do not "
        f"bracket the crossing. It may be at a {side} PEEP."
    ]


def _estimate_error(
    analysis: Analysis, steps: tuple[Period, ...], peep: Floats, pressures: Floats, crossing: float
) -> float:
    """Return the crossing's root mean square change under possible errors of the steps' images."""
    rng, best = np.random.default_rng(0), steps[int(np.abs(peep - crossing).argmin())]
    # A device's unit is unknown, so the fullest pixel's breath is taken to be a usual one.
    unit = 100 if unit_of(analysis.joined) == "%" else np.nanmax(best.maps["tidal"]) / _USUAL_BREATH
    draws = np.empty((_DRAWS, len(steps), analysis.inside.sum()))
    powers = _NONLINEARITY * special.ndtri(np.linspace(0, 1, _DRAWS + 2)[1:-1, None])
    for k, step in enumerate(steps):
        level = (step.maps["end_expiratory"] - best.maps["end_expiratory"])[analysis.inside]
        errors = draw_image_errors(analysis, step.maps["tidal"], best.maps["tidal"])
        weights = rng.dirichlet(np.ones(step.breaths), _DRAWS)  # Rubin's bootstrap of the breaths
        air = weights @ analysis.breaths[step.rows] @ analysis.signal.basis
        draws[:, k] = (
            (air - errors[:, analysis.inside]) * np.exp(powers * level / unit) / pressures[k]
        )
    curves = zip(*compute_losses(draws, peep).curves, strict=True)
    changes = np.array([find_crossing(peep, *pair) - crossing for pair in curves])
    return float(np.sqrt(np.mean(changes**2) + _BLUR**2))
