"""The rates that a subject can have, and what to say of others."""

from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.lungs.breaths import are_usual
from eit_fenicsx.lungs.timeline import Timeline


class Limits(NamedTuple):
    """The slowest and fastest rates of a subject, a minute. They catch a wrong frame rate."""

    breathing: tuple[float, float]
    pulse: tuple[float, float]
    least_frame_rate: float  # Hz: below it a pulse within the limits is often seen as a slower one


LIMITS = {
    "adult": Limits((4, 70), (40, 200), 5.0),
    "neonate": Limits((12, 130), (70, 250), 8.0),
    "pig": Limits((5, 100), (45, 240), 7.0),
}
# Of a high-frequency ventilator, a minute: 4 to 20 Hz.
_OSCILLATOR = 240, 1200
# With fewer frames to a breath, its ends are missed by a tenth of its depth or more.
_FEWEST_FRAMES = 6
# The share of a recording that may go without usual breaths, beyond a breath at each end.
_UNCOVERED = 0.1
# A pause is an apnoea if it lasts 10 s or two breaths, as in the scoring of adults' and children's
# sleep (Berry et al., J. Clin. Sleep Med. 8 (2012) 597). It must also outlast a breath that an end
# of the recording cuts off, and the pauses of up to 3 s that are part of normal breathing.
_APNOEA, _MISSED, _CUT_OFF, _NORMAL_PAUSE = 10.0, 2.0, 1.25, 3.0
_MOST_LISTED = 5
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
    turns: Floats, timeline: Timeline, limits: Limits, is_measured: Booleans | None = None
) -> tuple[float | None, list[str]]:
    """Return the breaths a minute, and notes, from the turning points' times (breaths, 3).

    `is_measured` (F,) marks the frames that are not lost; by default none is.
    """
    if not len(turns):
        return None, []
    # A peak is sharper than the rest between two breaths, so periods run from peak to peak.
    periods = np.diff(turns[:, 1]) if len(turns) > 1 else turns[:, 2] - turns[:, 0]
    usual, rate, notes = periods[are_usual(periods)], timeline.rate, []
    length, whole = float(usual.mean()), float(np.ptp(timeline.times))
    covered = min((usual.sum() + length * (len(turns) > 1)) / whole, 1)
    if covered < 1 - _UNCOVERED - 2 * length / whole or periods.max() > 3 * length:
        notes.append(
            f"Breaths of the usual length fill {covered:.0%} of the recording. The rest, such as "
            "breath holds, apnoeas or gaps, does not count towards the rate."
        )
    notes += _note_apnoeas(turns, length, timeline, is_measured)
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


def _note_apnoeas(
    turns: Floats, length: float, timeline: Timeline, is_measured: Booleans | None
) -> list[str]:
    """Describe each long stretch without a breath, including those at the two ends.

    `length` is that of a usual breath. Time in which nothing was measured counts for no apnoea.
    """
    times, rate, peaks = timeline.times, timeline.rate, turns[:, 1]
    inspiration = float(np.median((peaks - turns[:, 0]).clip(max=length / 2)))
    starts = np.r_[times[0], peaks + length - inspiration]
    ends = np.r_[peaks - inspiration, times[-1]]
    measured = times if is_measured is None else times[is_measured]
    seen = (np.searchsorted(measured, ends) - np.searchsorted(measured, starts)) / (rate or 1)
    least = _MISSED * length
    if rate:
        least = max(min(least, _APNOEA), _CUT_OFF * length, _NORMAL_PAUSE)
    if not len(found := np.flatnonzero(seen >= least)):
        return []
    # Those at the ends are always listed, and then the longest.
    is_at_end = np.isin(found, (0, len(peaks)))
    listed = np.sort(found[np.lexsort((-seen[found], ~is_at_end))[:_MOST_LISTED]])
    stretches = []
    for k in listed:
        first, last = (timeline.moment(np.abs(times - t[k]).argmin()) for t in (starts, ends))
        span = f"{ends[k] - starts[k]:.0f} {'s' if rate else 'frames'}"
        first, last = "the start" if k == 0 else first, "the end" if k == len(peaks) else last
        stretches.append(f"for {span} from {first} to {last}")
    if len(found) > len(listed):
        stretches.append(f"in {len(found) - len(listed)} more stretches")
    return [f"No breath is found {', nor '.join(stretches)}, as in an apnoea or a breath hold."]
