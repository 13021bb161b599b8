"""The rates that a subject can have, and what to say of others."""

from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.lungs.recording.timeline import Timeline
from eit_fenicsx.lungs.rhythm.breaths import are_usual, breath_periods


class Limits(NamedTuple):
    """The slowest and fastest rates of a subject, a minute. They catch a wrong frame rate."""

    breathing: tuple[float, float]
    pulse: tuple[float, float]
    least_frame_rate: float  # Hz: below it a pulse within the limits is often seen as a slower one


LIMITS = {
    "adult": Limits((4, 70), (40, 200), 5.0),
    "child": Limits((8, 90), (55, 210), 7.0),
    "neonate": Limits((12, 130), (70, 250), 8.0),
    "pig": Limits((5, 100), (45, 240), 7.0),
}
# Of a high-frequency ventilator, a minute: 4 to 20 Hz.
_OSCILLATOR = 240, 1200
# With fewer frames to a breath, its ends are missed by a tenth of its depth or more.
_FEWEST_FRAMES = 6
# The share of a recording that may go without usual breaths, beyond a breath at each end.
_UNCOVERED = 0.1
UNKNOWN = (
    "The frame rate is unknown, so time is counted in frames, and there is no breathing rate and "
    "no pulse. Give `frame_rate=`."
)
NO_PULSE = "No pulse stands out."
IN_STEP = " One that keeps step with the breaths cannot be told from their harmonics."


def note_pulse(per_minute: float, frame_rate: float, limits: Limits) -> list[str]:
    """Return a note if the pulse is outside the subject's usual range."""
    low, high = limits.pulse
    if low <= round(per_minute) <= high:
        return []
    return [
        f"The pulse of {per_minute:.0f} a minute is {'slow' if per_minute < low else 'fast'} for "
        f"this subject, who would have {low} to {high}. If that is unexpected, check the frame "
        f"rate of {frame_rate:.4g} Hz."
    ]


def breathing_rate(
    turns: Floats, timeline: Timeline, limits: Limits
) -> tuple[float | None, list[str]]:
    """Return the breaths a minute, and notes, from the turning points' times (breaths, 3)."""
    if not len(turns):
        return None, []
    periods = breath_periods(turns)
    usual, rate, notes = periods[are_usual(periods)], timeline.rate, []
    length, whole = float(usual.mean()), float(np.ptp(timeline.times))
    covered = min((usual.sum() + length * (len(turns) > 1)) / whole, 1)
    if covered < 1 - _UNCOVERED - 2 * length / whole or periods.max() > 3 * length:
        notes.append(
            f"Breaths of the usual length fill {covered:.0%} of the recording. The rest, such as "
            "breath holds, apnoeas or gaps, does not count towards the rate."
        )
    if length * (rate or 1) < _FEWEST_FRAMES:
        notes.append(
            f"A breath lasts only {length * (rate or 1):.1f} frames, so its depth is understated."
        )
    if rate is None:
        return None, notes
    found, (low, high) = 60 / length, limits.breathing
    if _OSCILLATOR[0] <= found <= _OSCILLATOR[1]:
        notes.append(
            f"The breaths come at {found / 60:.1f} Hz, as from an oscillator. If there was none, "
            f"the frame rate of {rate:.4g} Hz is wrong: give `frame_rate=`."
        )
    elif not low <= found <= high:
        notes.append(
            f"{found:.3g} breaths a minute are implausible for this subject, who would take {low} "
            f"to {high}. The frame rate of {rate:.4g} Hz may be wrong: give `frame_rate=`."
        )
    return found, notes
