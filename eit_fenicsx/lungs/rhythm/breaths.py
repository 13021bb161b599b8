"""Breaths in a global waveform that rises as air enters. Time is counted in frames.

The spectrum gives a rough period, which sets what is smoothed away as noise and pulse, and what is
taken away as baseline. Of the turning points that remain, those stay that stand out from the line
between their neighbours. That height is blind to a sloping baseline, and to the length of a hold.
"""

import numpy as np
from scipy import ndimage, signal

from eit_fenicsx.arrays import Booleans, Floats, Integers, weighted_median

# A spectrum's segments, in s or else in frames, and the slowest rhythm to seek in it, in Hz.
_SEGMENT, _SEGMENT_FRAMES, _SLOWEST = 40.0, 1024, 5 / 60
# Deviations of Gaussian windows, in periods. The first keeps 93% of a breath and 29% of a pulse
# four times as fast; the second keeps nothing of a breath.
_SMOOTHING, _BASELINE = 1 / 16, 1.0
# Turning points below this share of the dominant height, as of the pulse in an apnoea, do not count
# towards the usual height. Below the second share of that they are no breath.
_RIPPLE, _SHALLOWEST = 0.07, 0.3
# Where the pulse is known, a breath lasts about so many beats, and is this many times as deep.
_BEATS, _DEEPER = 4, 1.5
# At an end of the recording, a breath is whole if its outer limb is this share of the other, and
# a quarter of the way to its peak it has risen by less than the second share of its depth.
_WHOLE, _REST = 0.7, 0.08
# A recording below this many seconds, at its rate or a typical one, may be part of one slow breath.
# It takes this many ripples on it to make them a rhythm of their own.
_SHORT, _TYPICAL_RATE, _RHYTHM = 15.0, 20.0, 25
# A gap longer than this share of a period could hide a turning point.
_GAP = 0.25
# A period within this factor of the median is a usual one. A longer one holds a pause or a gap.
_USUAL = 1.8
_SAMPLES = 128  # along a limb


def find_breaths(
    waveform: Floats, is_measured: Booleans, rate: float | None, beats: Integers | None = None
) -> Integers:
    """Return the frames (breaths, 3) at which each whole breath starts, is fullest, and ends.

    `beats` are rows of an earlier answer that were the pulse. Breaths must be deeper than those.
    """
    period, floor = _estimate_period(waveform, rate), 0.0
    if beats is not None:
        period = max(period, _BEATS * float(np.median(beats[:, 2] - beats[:, 0])))
        floor = _DEEPER * float(np.median(waveform[beats] @ [-0.5, 1, -0.5]))
    smooth = _smooth(waveform, _SMOOTHING * period)
    slope = np.diff(smooth - _smooth(smooth, _BASELINE * period)) > 0
    turns: Integers = np.flatnonzero(np.r_[True, slope[:-1] != slope[1:], True])
    signs = np.where(np.r_[slope, ~slope[-1]][turns], -1, 1)  # 1 at a peak
    least = np.inf
    # Ripples on a breath's limbs hide its height, so the threshold rises in stages.
    for _ in range(3):
        if len(heights := _heights(smooth, turns, signs).clip(0)):
            least = max(_SHALLOWEST * _usual_height(heights), floor)
            turns, signs = _drop_low_turns(smooth, turns, signs, least)
    peaks = 1 + np.flatnonzero(signs[1:-1] > 0)
    breaths = turns[peaks[:, None] + np.arange(-1, 2)]
    if not len(breaths):
        return breaths
    start, top, end = smooth[breaths].T
    is_short = len(waveform) < _SHORT * (rate or _TYPICAL_RATE) and len(breaths) < _RHYTHM
    if is_short and np.median(top - (start + end) / 2) < _SHALLOWEST * np.ptp(smooth):
        return breaths[:0]
    keep = ~_has_gap(breaths, is_measured, _GAP * period)
    longest = _USUAL * np.median(np.diff(breaths[:, 1])) if len(breaths) > 2 else np.inf
    keep[0] &= _starts_within(smooth, breaths[0], least, longest)
    keep[-1] &= _starts_within(smooth[::-1], len(smooth) - 1 - breaths[-1, ::-1], least, longest)
    return _nearest(np.flatnonzero(is_measured), _trim_pauses(smooth, breaths)[keep])


def amplify_weak_runs(waveform: Floats, breaths: Integers, weakest: float) -> Floats:
    """Raise runs of shallow breaths towards the depth of `breaths`, by at most 1 / `weakest`.

    Returns the waveform itself if no run is under half of that depth.
    """
    period = int(np.median(np.diff(breaths[:, 1])))
    baseline = _smooth(waveform, _BASELINE * period / 2)
    smooth = _smooth(waveform, _SMOOTHING * period) - baseline
    swings = ndimage.maximum_filter1d(smooth, period) - ndimage.minimum_filter1d(smooth, period)
    depths = ndimage.median_filter(swings, 3 * period, mode="mirror") / np.median(
        swings[breaths[:, 1]]
    )
    if depths.min() > 0.5:
        return waveform
    return baseline + (waveform - baseline) / _smooth(depths.clip(weakest, 1), period / 2)


def widest_swing(waveform: Floats, is_measured: Booleans) -> Integers:
    """Return the emptiest and the fullest moment as one breath, for want of a whole one."""
    measured = np.flatnonzero(is_measured)
    smooth = _smooth(waveform, _SMOOTHING * len(waveform) / 2)[measured]
    return measured[[[smooth.argmin(), smooth.argmax(), smooth.argmin()]]]


def mark_halfway(waveform: Floats, breaths: Integers) -> Integers:
    """Return the frames (breaths, 3) halfway up each breath, halfway down, and halfway up again.

    These tell a breath's phase better than its turning points, which the pulse draws to its own.
    With the pulse a limb may pass the level several times, so the mark is set by the share of the
    limb that is short of it, and not by one crossing as in `timing`.
    """
    if not len(breaths):
        return breaths
    marks = []
    for first, last in (breaths[:, :2].T, breaths[:, 1:].T):
        frames = np.linspace(first, last, _SAMPLES, axis=1)
        values = np.interp(frames, np.arange(len(waveform)), waveform)
        start, end = values[:, :1], values[:, -1:]
        is_before = (2 * values - start - end) * (start - end) > 0
        marks.append(np.rint(first + (last - first) * is_before.mean(axis=1)).astype(int))
    rising, falling = marks
    again = breaths[:, 2] + rising - breaths[:, 0]
    is_followed = breaths[1:, 0] == breaths[:-1, 2]
    again[:-1] = np.where(is_followed, rising[1:], np.minimum(again[:-1], rising[1:]))
    return np.column_stack([rising, falling, again])


def breath_periods(turns: Floats) -> Floats:
    """Return the periods of one or more breaths, from their turning points' times (breaths, 3)."""
    # A peak is sharper than the rest between two breaths, so periods run from peak to peak.
    return np.diff(turns[:, 1]) if len(turns) > 1 else turns[:, 2] - turns[:, 0]


def are_usual(lengths: Floats) -> Booleans:
    """Mark the lengths that are near their median."""
    median = np.quantile(lengths, 0.5, method="lower")
    return (lengths < _USUAL * median) & (lengths > median / _USUAL)


def _estimate_period(waveform: Floats, rate: float | None) -> float:
    """Return the period of the peak with most power per octave, which favours no slow drift."""
    length = min(len(waveform), max(round(_SEGMENT * rate), 64) if rate else _SEGMENT_FRAMES)
    f, power = signal.welch(waveform, nperseg=length, nfft=4 * length, detrend="linear")
    peaks = signal.find_peaks(power)[0]
    peaks = peaks[f[peaks] > max(1 / length, min(_SLOWEST / rate, 0.1) if rate else 0)]
    return 1 / f[peaks[np.argmax((f * power)[peaks])]] if len(peaks) else float(length)


def _smooth(values: Floats, deviation: float) -> Floats:
    return ndimage.gaussian_filter1d(values, deviation, mode="reflect", truncate=3)


def _heights(smooth: Floats, turns: Integers, signs: Integers) -> Floats:
    """Return how far each inner turning point lies beyond the chord between its neighbours."""
    y, share = smooth[turns], (turns[1:-1] - turns[:-2]) / (turns[2:] - turns[:-2])
    heights = signs[1:-1] * (y[1:-1] - y[:-2] - share * (y[2:] - y[:-2]))
    # A recording may start or end at rest, with no peak beyond its outermost valley.
    for outer, inner in ((0, 2), (-1, -3)) if len(heights) else ():
        if signs[outer] > 0:
            heights[outer] = max(heights[outer], y[inner] - y[1:-1][outer])
    return heights


def _usual_height(heights: Floats) -> float:
    """Return the median height of the turning points that are more than ripples."""
    if not heights.any():
        return np.inf
    dominant = weighted_median(heights, heights**2)
    return float(np.median(heights[heights > _RIPPLE * dominant]))


def _drop_low_turns(
    smooth: Floats, turns: Integers, signs: Integers, least: float
) -> tuple[Integers, Integers]:
    """Drop the turning points lower than `least`, lowest first, each with its lesser neighbour."""
    while len(turns) > 2 and (heights := _heights(smooth, turns, signs)).min() < least:
        rank = heights.argsort().argsort()
        is_lowest = rank == ndimage.minimum_filter1d(rank, 5, mode="nearest")
        low = 1 + np.flatnonzero(is_lowest & (heights < least))
        is_left = signs[low] * (smooth[turns[low - 1]] - smooth[turns[low + 1]]) > 0
        gone = np.r_[low, np.where(is_left, low - 1, low + 1)]
        turns, signs = np.delete(turns, gone), np.delete(signs, gone)
    return turns, signs


def _starts_within(smooth: Floats, breath: Integers, least: float, longest: float) -> bool:
    """Test whether a fall or a rest comes before the first breath, so that none of it is cut off.

    A peak that is more than `longest` frames into the recording follows a rest.
    """
    start, top, end = smooth[breath]
    if smooth[: breath[0] + 1].max() > start + least:
        return True
    is_resting = smooth[breath[1] // 4] - start < _REST * (top - start)
    is_resting |= breath[1] > longest
    return bool((is_resting or 2 * breath[0] > breath[1]) and top - start > _WHOLE * (top - end))


def _trim_pauses(smooth: Floats, breaths: Integers) -> Integers:
    """Start or end a breath beside an apnoea near its own limb, not at the apnoea's lowest."""
    # A lone breath has no period, but its shorter limb is about a third of one.
    periods = np.diff(breaths[:, 1]) if len(breaths) > 1 else 3 * np.diff(breaths).min(axis=1)
    period, trimmed = np.median(periods), breaths.copy()
    for k, side in np.argwhere(np.abs(breaths[:, ::2] - breaths[:, [1]]) > period) * [1, 2]:
        top, end = breaths[k, 1], breaths[k, side]
        limb = np.arange(top, end, np.sign(end - top))
        is_down = smooth[limb] - smooth[end] < _REST * (smooth[top] - smooth[end])
        if is_down.any():
            trimmed[k, side] = limb[min(is_down.argmax() + int(period / 8), len(limb) - 1)]
    return trimmed


def _has_gap(breaths: Integers, is_measured: Booleans, longest: float) -> Booleans:
    in_gap = ndimage.binary_opening(~is_measured, np.ones(int(longest) + 1)).cumsum()
    return in_gap[breaths[:, 2]] > in_gap[(breaths[:, 0] - 1).clip(0)]


def _nearest(choices: Integers, wanted: Integers) -> Integers:
    return choices[np.searchsorted((choices[1:] + choices[:-1]) / 2, wanted)]
