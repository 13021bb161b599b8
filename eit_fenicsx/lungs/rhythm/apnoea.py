"""Long stretches without a breath, anywhere in a recording.

The limits follow the scoring of sleep in adults and children (Berry et al., J. Clin. Sleep Med. 8
(2012) 597): an apnoea lasts 10 s or two breaths, and loses nine tenths of the breaths' depth.
"""

import numpy as np
from scipy import ndimage

from eit_fenicsx.arrays import Floats
from eit_fenicsx.lungs.recording.timeline import Timeline
from eit_fenicsx.lungs.rhythm.breaths import are_usual, breath_periods

_SECONDS, _BREATHS, _DEPTH = 10.0, 2.0, 0.1
# It must also outlast a breath that an end of the recording cuts off, in breaths, and the pauses
# that are part of fast breathing, in s.
_CUT_OFF, _NORMAL_PAUSE = 1.25, 5.0
_MOST_LISTED = 5


def note_apnoeas(turns: Floats, waveform: Floats, timeline: Timeline) -> list[str]:
    """Describe the apnoeas, and the stretches whose breaths are too shallow to be counted.

    `turns` (breaths, 3) are the turning points' times. The global `waveform` (F,) is NaN in a lost
    frame. Time in which nothing was measured counts for no apnoea.
    """
    if not len(turns):
        return []
    periods, times, rate = breath_periods(turns), timeline.times, timeline.rate
    period = float(periods[are_usual(periods)].mean())
    inspiration = min(float(np.median(turns[:, 1] - turns[:, 0])), period / 2)
    starts = np.r_[times[0], turns[:, 1] + period - inspiration]
    ends = np.r_[turns[:, 1] - inspiration, times[-1]]
    least = _BREATHS * period
    if rate:
        least = max(min(least, _SECONDS), _CUT_OFF * period, _NORMAL_PAUSE)
    is_measured = np.isfinite(waveform)
    first, last = np.searchsorted(times[is_measured], [starts, ends])
    if not len(pauses := np.flatnonzero(last - first >= least * (rate or 1))):
        return []
    half = max(round(period * (rate or 1) / 2), 1)
    swings = _swings(waveform[is_measured], half)
    usual = np.median(swings[np.searchsorted(times[is_measured], turns[:, 1])])
    # Over a sine, the upper quartile of the swings is 0.92 of their peak.
    depths = [np.quantile(swings[first[k] + half - 1 : last[k] - half + 1], 0.75) for k in pauses]
    is_still = np.array(depths) < _DEPTH * usual
    texts = {
        "No breath is found {}, as in an apnoea or a breath hold.": pauses[is_still],
        "The breaths are too shallow or too uneven to be counted {}.": pauses[~is_still],
    }
    return [
        text.format(_list_stretches(starts[k], ends[k], timeline))
        for text, k in texts.items()
        if len(k)
    ]


def _swings(waveform: Floats, half: int) -> Floats:
    """Return how far the smoothed waveform is from the line between `half` frames to each side."""
    smooth = np.pad(ndimage.gaussian_filter1d(waveform, half / 4), half, mode="edge")
    return np.abs(smooth[half:-half] - (smooth[: -2 * half] + smooth[2 * half :]) / 2)


def _list_stretches(starts: Floats, ends: Floats, timeline: Timeline) -> str:
    """List stretches of time in words: those at the recording's ends, and the longest others."""
    times, words = timeline.times, []
    is_first, is_last = starts == times[0], ends == times[-1]
    for k in np.sort(np.lexsort((starts - ends, ~(is_first | is_last)))[:_MOST_LISTED]):
        start, end = (timeline.moment(np.abs(times - t[k]).argmin()) for t in (starts, ends))
        start, end = "the start" if is_first[k] else start, "the end" if is_last[k] else end
        unit = "s" if timeline.rate else "frames"
        words.append(f"for {ends[k] - starts[k]:.0f} {unit} from {start} to {end}")
    if len(starts) > len(words):
        words.append(f"in {len(starts) - len(words)} more stretches")
    return ", and ".join(words)
