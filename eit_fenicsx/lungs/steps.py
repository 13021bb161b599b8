"""The steps of a PEEP trial among a recording's breaths, and the pressures at each."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.lungs.analysis import Analysis, Stretch
from eit_fenicsx.lungs.compare import list_states
from eit_fenicsx.problem.checks import real_array
from eit_fenicsx.result.chest.period import Period

_MOST_STEPS = 100
# No ventilator gives more, in cmH2O. A stated and a measured pressure differ by up to the second.
_HIGHEST, _AGREES = 100.0, 1.5
# Within a step, the level changes by under this share of the smallest change between steps.
_LESSER = 0.5
_MOST_LISTED = 16


def check_pressures(
    peep: ArrayLike | None, driving: ArrayLike | None
) -> tuple[Floats | None, Floats | None]:
    """Return the stated PEEPs and driving pressures as arrays, in cmH2O."""
    named, pressures = (
        None if value is None else real_array(name, value).ravel()
        for name, value in (("The PEEP", peep), ("The driving pressure", driving))
    )
    if named is not None:
        if not ((named >= 0) & (named <= _HIGHEST)).all():
            raise InputError(f"Each PEEP must be from 0 to {_HIGHEST:g} cmH2O. Check `peep=`.")
        if len(np.unique(named)) < 2 or len(named) > _MOST_STEPS:
            raise InputError(
                f"A titration needs from 2 to {_MOST_STEPS} steps of different PEEP. List each, as "
                "in `peep=24,22,20`."
            )
    if pressures is not None and not ((pressures > 0) & (pressures <= _HIGHEST)).all():
        raise InputError(f"A driving pressure must be above 0 and at most {_HIGHEST:g} cmH2O.")
    if named is not None:
        _check_counts(len(named), named, pressures)
    return named, pressures


def find_steps(analysis: Analysis, peep: Floats | None) -> tuple[list[Stretch], list[str]]:
    """Find the steps by the files, by the airway pressure or by the end-expiratory level."""
    parts, states = analysis.joined.parts, list_states(analysis)
    if not len(analysis.turns):
        return states, []
    if len(parts) > 1 and peep is not None and len(peep) == len(parts):
        return _take_one_state_each(states)
    if analysis.pressures is not None and np.isfinite(analysis.pressures[1]).any():
        steps = [s for k in range(len(parts)) for s in analysis.find_states(k, by_pressure=True)]
        if peep is None or len(peep) == len(steps):
            return steps, []
        states = steps
    elif peep is None:
        raise InputError(
            "The airway pressure shows no breaths. Name the steps, as in `peep=24,22,20`."
        )
    elif len(states) != len(peep) and len(parts) == 1:
        forced = analysis.find_states(0, len(peep))
        if len(forced) == len(peep) and _are_the_steps(analysis, forced, states, peep):
            states = forced
    if len(states) != len(peep):
        moment = analysis.joined.timeline.moment
        starts = ", ".join(moment(state.frames[0]) for state in states[:_MOST_LISTED])
        raise InputError(
            f"`peep=` has {len(peep)} values, but {len(states)} steps are found, from {starts}"
            f"{' and so on' * (len(states) > _MOST_LISTED)}. List a PEEP for each, or give the "
            "steps' times with `periods=`."
        )
    return states, []


def name_steps(
    periods: tuple[Period, ...], peep: Floats | None, driving: Floats | None, force: bool
) -> tuple[tuple[Period, ...], list[str]]:
    """Give each step its stated pressures, or else the measured ones. Also return notes.

    A stated PEEP that most steps contradict is refused, unless with `force`.
    """
    _check_counts(len(periods), peep, driving)
    notes, values = [], {}
    for name, label, stated in (
        ("peep", "PEEP", peep),
        ("driving_pressure", "driving pressure", driving),
    ):
        measured = np.array([getattr(period, name) for period in periods], dtype=float)
        values[name] = (
            measured.round(1) if stated is None else np.broadcast_to(stated, len(periods))
        )
        if (apart := np.abs(values[name] - measured) > _AGREES).any():
            k = int(apart.argmax())
            notes.append(
                f"The {label} of step {k + 1} is given as {values[name][k]:g} cmH2O, which is "
                f"used, but the airway pressure shows {measured[k]:.1f}."
            )
    if np.isnan(values["peep"]).any():
        raise InputError(
            "The airway pressure is missing in a step. Name all, as in `peep=24,22,20`."
        )
    if not (is_known := (values["driving_pressure"] > 0).all()):
        notes.append(
            "The driving pressure is taken to be the same at every step, as under pressure "
            "control. Otherwise give `driving_pressure=` for each."
        )
    levels = np.array([period.end_expiratory_level for period in periods], dtype=float)
    if len(against := np.flatnonzero(np.diff(levels) * np.diff(values["peep"]) < 0)):
        note = (
            f"The end-expiratory level moves against the PEEP into step "
            f"{', '.join(map(str, against + 2))}. Check the order of `peep=`, and of any files."
        )
        if peep is not None and not force and 2 * len(against) > max(len(periods) - 1, 2):
            raise InputError(f"{note} If it is right, add `force=True`.")
        notes.append(note)
    steps = (
        replace(period, peep=float(p), driving_pressure=float(d) if is_known else None)
        for period, p, d in zip(periods, *values.values(), strict=True)
    )
    return tuple(steps), notes


def _check_counts(steps: int, peep: Floats | None, driving: Floats | None) -> None:
    if peep is not None and len(peep) != steps:
        raise InputError(
            f"There are {steps} steps and {len(peep)} values of `peep=`. Give one for each."
        )
    if driving is not None and len(driving) not in (1, steps):
        raise InputError(
            f"There are {steps} steps and {len(driving)} values of `driving_pressure=`. Give one, "
            "or one for each."
        )


def _take_one_state_each(states: list[Stretch]) -> tuple[list[Stretch], list[str]]:
    """Keep the state with most breaths in each recording, or the later of two as long."""
    steps, notes = [], []
    for part in sorted({state.part for state in states}):
        own = [state for state in states if state.part == part]
        steps.append(max(reversed(own), key=lambda state: len(state.rows)))
        notes += [f"Recording {part + 1} is not steady, so only its longest period is used."] * (
            len(own) > 1
        )
    return steps, notes


def _are_the_steps(
    analysis: Analysis, steps: list[Stretch], states: list[Stretch], peep: Floats
) -> bool:
    """Test whether the level follows the PEEP from step to step, and moves far less within them."""
    ends = np.interp(analysis.turns[:, 2], analysis.signal.frames, analysis.signal.waveform)
    rises, changes = np.diff(peep), np.diff([np.median(ends[step.rows]) for step in steps])
    rises, changes = rises[rises != 0], changes[rises != 0]
    least = (changes / rises).min() * np.abs(rises).min()
    scatter = np.median([np.std(ends[step.rows]) for step in steps])

    def measure_range(step: Stretch) -> float:
        shared = (np.intersect1d(state.rows, step.rows) for state in states)
        return float(np.ptp([np.median(ends[rows]) for rows in shared if len(rows) > 1] or [0]))

    return bool(least > 2 * scatter and max(map(measure_range, steps)) < _LESSER * least)
