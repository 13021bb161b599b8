"""When each pixel fills, and how fast it empties, in the mean of some breaths.

The delay follows Muders et al., Crit. Care Med. 40 (2012) 903, and the time constant Karagiannidis
et al., Crit. Care 22 (2018) 221.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from eit_fenicsx.arrays import Booleans, Floats, Integers

# A pixel is timed if its amplitude is this share of the largest. Fainter ones are mostly the blur
# of their neighbours.
_VENTILATED = 0.2
# A pixel whose correlation with the whole is below this is taken for the image's ringing.
_RINGING = -0.5
# Shares of a rise: at which inspiration has begun, at which a pixel's delay ends, and below which
# expiration is fitted.
_ONSET, _FILLED, _FITTED = 0.02, 0.4, 0.75
# A cycle starts this share of a breath before inspiration does.
_LEAD = 0.1
# A breath needs so many frames to be timed, and a fit of three unknowns so many.
_FEWEST_FRAMES, _FEWEST_FITTED = 10, 4
# The samples of a cycle, and the breaths that are averaged, at most.
_MOST_SAMPLES, _MOST_BREATHS = 256, 512
# So many time constants are tried, from half a frame to two breaths.
_CANDIDATES = 80


class Signal(NamedTuple):
    """The frames of a recording that have an image, with the pulse that is to be taken out."""

    times: Floats  # (n,)
    frames: Integers  # (n,): their rows in `coefficients`
    waveform: Floats  # (n,): the global one, without the pulse
    coefficients: Floats  # (F, k)
    beats: tuple[Floats, Floats]  # (F, m) and (m, k)
    basis: Floats  # (k, pixels)


class Timing(NamedTuple):
    """Times are in the unit of the signal's. Pixels without ventilation are NaN."""

    delay: Floats  # (pixels,)
    time_constants: Floats  # (pixels,)
    time_constant: float  # of the sum of the ventilated pixels
    delay_inhomogeneity: float
    pendelluft: float


def measure_timing(signal: Signal, turns: Floats) -> Timing | None:
    """Time the mean of the breaths whose turning points are at the times `turns` (breaths, 3).

    Returns None if a breath has too few frames.
    """
    turns = turns[:: -(-len(turns) // _MOST_BREATHS)]
    length, step = np.median(turns[:, 2] - turns[:, 0]), np.median(np.diff(signal.times))
    if length < _FEWEST_FRAMES * step:
        return None
    rising, falling = _find_halfway(signal, turns[:, :2]), _find_halfway(signal, turns[:, 1:])
    # The rest between two breaths has no sharp bottom, so their ends make the length uncertain.
    gaps = np.diff(rising)[turns[1:, 0] == turns[:-1, 2]]
    length = np.median(gaps) if len(gaps) else length
    count = min(round(length / step), _MOST_SAMPLES)
    offsets = np.linspace(0, length, count + 1)
    onset = _find_onset(signal, rising, np.median(rising - turns[:, 0]) + _LEAD * length, step)

    cycle = _average_breaths(signal, rising, onset - _LEAD * length + offsets)
    cycle = (cycle - np.outer(offsets / length, cycle[-1] - cycle[0]))[:-1]  # less any drift
    is_timed = _find_ventilated(cycle)
    if not is_timed.any():
        return None
    cycle = cycle[:, is_timed]
    delay, constants = np.full((2, len(is_timed)), np.nan)
    delay[is_timed] = _find_crossings(cycle, _FILLED) * length / count - _LEAD * length
    inspiration = offsets[cycle.sum(axis=1).argmax()] - _LEAD * length

    # Expiration is averaged about its own middle, and ends before most of the next breaths begin.
    inflated = np.median(falling - rising)
    end = length + onset - inflated - (np.quantile(np.abs(gaps - length), 0.75) if len(gaps) else 0)
    moments = np.arange(-inflated, end - step, length / count)
    if len(moments) >= _FEWEST_FITTED:
        emptying = _average_breaths(signal, falling, moments)[:, is_timed]
        curves = np.column_stack([emptying, emptying.sum(axis=1)])
        *constants[is_timed], whole = _fit_time_constants(
            moments, curves, np.geomspace(step / 2, 2 * length, _CANDIDATES)
        )
    else:
        whole = np.nan
    spread = np.std(delay[is_timed]) / inspiration if inspiration > 0 else np.nan
    return Timing(delay, constants, float(whole), float(spread), _measure_pendelluft(cycle))


def _find_halfway(signal: Signal, limbs: Floats) -> Floats:
    """Return the times (n,) at which the waveform is halfway along each limb (n, 2).

    This waveform has no pulse left, so it crosses that level once, and the crossing is interpolated
    as a pixel's delay is. `mark_halfway` must do with a waveform that still has its pulse.
    """
    times = limbs[:, :1] + np.diff(limbs) * np.linspace(0, 1, _MOST_SAMPLES)
    values = np.interp(times, signal.times, signal.waveform)
    values *= np.sign(values[:, -1:] - values[:, :1])
    return limbs[:, 0] + np.diff(limbs)[:, 0] * _find_crossings(values.T, 0.5) / (_MOST_SAMPLES - 1)


def _find_onset(signal: Signal, rising: Floats, reach: float, step: float) -> float:
    """Return when the mean inspiration begins, relative to its halfway time and so below 0."""
    offsets = np.arange(-reach, step / 8, step / 4)
    mean = np.interp(rising[:, None] + offsets, signal.times, signal.waveform).mean(axis=0)
    # These values end at half of the rise.
    return float(offsets[0] + _find_crossings(mean[:, None], 2 * _ONSET)[0] * step / 4)


def _average_breaths(signal: Signal, marks: Floats, offsets: Floats) -> Floats:
    """Average the pixels at `offsets` (n,) from each of the times `marks`. Returns (n, pixels)."""
    places = np.interp(offsets[:, None] + marks, signal.times, np.arange(len(signal.times)))
    below = places.astype(int).clip(max=len(signal.times) - 2)
    weights = np.hstack([1 - (places - below), places - below]) / len(marks)
    columns = signal.frames[np.hstack([below, below + 1])]
    entries = weights.ravel(), columns.ravel(), weights.shape[1] * np.arange(len(offsets) + 1)
    mean = sparse.csr_array(entries, (len(offsets), len(signal.coefficients)))
    return (mean @ signal.coefficients - (mean @ signal.beats[0]) @ signal.beats[1]) @ signal.basis


def _find_ventilated(cycle: Floats) -> Booleans:
    centred = cycle - cycle.mean(axis=0)
    whole, sizes = centred.sum(axis=1), np.linalg.norm(centred, axis=0)
    amplitudes = np.ptp(cycle, axis=0) * (
        whole @ centred > _RINGING * np.linalg.norm(whole) * sizes
    )
    return amplitudes > _VENTILATED * amplitudes.max()


def _find_crossings(curves: Floats, share: float) -> Floats:
    """Return the fractional sample at which each curve (n, m) last passes a share of its rise."""
    samples, columns = np.arange(len(curves))[:, None], np.arange(curves.shape[1])
    is_before = samples <= curves.argmax(axis=0)
    low = np.where(is_before, curves, np.inf).min(axis=0)
    level = low + share * (curves.max(axis=0) - low)
    last = (samples * (is_before & (curves <= level))).max(axis=0).clip(max=len(curves) - 2)
    below, above = curves[last, columns], curves[last + 1, columns]
    return last + ((level - below) / (above - below).clip(1e-300)).clip(0, 1)


def _fit_time_constants(times: Floats, curves: Floats, candidates: Floats) -> Floats:
    """Fit Z₀ exp(−t/τ) + c to the fall of each curve (n, m), and return τ, or NaN if none fits.

    For each candidate the other two unknowns are linear, so all curves are fitted at once.
    """
    is_after = np.arange(len(curves))[:, None] >= curves.argmax(axis=0)
    low = np.where(is_after, curves, np.inf).min(axis=0)
    is_low = is_after & (curves <= low + _FITTED * (curves.max(axis=0) - low))
    counts = len(curves) - is_low.argmax(axis=0)
    # Each curve is shifted so that its fit starts at the first sample.
    shifted = (np.arange(len(curves))[:, None] - counts) % len(curves)
    weights = 1.0 * (np.arange(len(curves))[:, None] < counts)
    values = np.take_along_axis(curves, shifted, axis=0)
    values = weights * (values - (weights * values).sum(axis=0) / counts)
    decays = np.exp(-np.minimum((times - times[0]) / candidates[:, None], 50))
    spreads = decays**2 @ weights - (decays @ weights) ** 2 / counts
    scores = decays @ values / np.sqrt(spreads.clip(1e-30))
    best = scores.argmax(axis=0)
    is_fitted = (best > 0) & (best < len(candidates) - 1) & (counts >= _FEWEST_FITTED)
    a, b, c = np.take_along_axis(scores, best.clip(1, len(candidates) - 2) + np.c_[-1:2], axis=0)
    vertex = (c - a) / (2 * (2 * b - a - c)).clip(1e-300)
    logs = np.interp(best + vertex, np.arange(len(candidates)), np.log(candidates))
    return np.where(is_fitted, np.exp(logs), np.nan)


def _measure_pendelluft(cycle: Floats) -> float:
    """Return the sum of the pixels' own amplitudes over that of their sum, less 1."""
    # Noise would raise each pixel's extremes more than the sum's.
    smooth = ndimage.gaussian_filter1d(cycle, len(cycle) / 64, axis=0, mode="wrap")
    return max(float(np.ptp(smooth, axis=0).sum() / np.ptp(smooth.sum(axis=1))) - 1, 0.0)
