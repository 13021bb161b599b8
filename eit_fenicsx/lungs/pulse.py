"""The pulse in a series of images. Time is counted in frames.

A harmonic of breathing can be stronger than the pulse, and as fast. So whatever follows the global
waveform or the phase of the breath is first taken out of the images, by regression.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from eit_fenicsx.arrays import Floats, Integers

# A spectrum's segments, in s: short enough for a heart's rate to stay in one bin.
_SEGMENT = 12.0
# The harmonics of the breath's phase that are taken out.
_HARMONICS = 8
# A peak at one of them is its remnant, unless this share of its power survives the regression.
_SURVIVES = 0.25
# A pulse has this many times the power of the spectrum around it, plus what chance gives in a mean
# of few segments.
_STANDS_OUT, _CHANCE = 2.0, 6.0
# The beats lie within this share of the rate, and so many are needed.
_BAND, _FEWEST_BEATS = 0.15, 8


class Pulse(NamedTuple):
    frequency: float  # in cycles a frame
    beat: Floats  # (frames,): the pulse's waveform, of either sign, with a range of about 1


def find_pulse(
    series: Floats,
    waveform: Floats | None,
    breaths: Integers,
    rate: float,
    band: tuple[float, float],
) -> Pulse | None:
    """In `series` (frames, components), between two frequencies in Hz. None if none stands out.

    The global `waveform` is None where nothing breathes.
    """
    low, high = band[0] / rate, min(band[1] / rate, 0.45)
    if len(series) * low < _FEWEST_BEATS or low >= high:
        return None
    rest = series = _high_pass(series, 1 / low)
    if waveform is not None:
        regressors = _high_pass(_breathing_regressors(waveform, breaths), 1 / low)
        rest = series - regressors @ np.linalg.lstsq(regressors, series, rcond=1e-10)[0]
    length = min(len(series), round(_SEGMENT * rate))
    f, power = _spectrum(rest, length)
    around = ndimage.median_filter(power, 2 * round(2 * length * low) + 1, mode="mirror")
    least = _STANDS_OUT + _CHANCE * np.sqrt(length / len(series)) / 2
    peaks = signal.find_peaks(power, height=least * around)[0]
    peaks = peaks[(low <= f[peaks]) & (f[peaks] <= high)]
    if len(breaths) > 2:
        period = np.median(breaths[2:, 1] - breaths[:-2, 1]) / 2
        is_harmonic = np.abs((f * period + 0.5) % 1 - 0.5) < period / length
        is_remnant = is_harmonic & (power < _SURVIVES * _spectrum(series, length)[1])
        peaks = peaks[~is_remnant[peaks]]
    if not len(peaks):
        return None
    found = f[peaks[power[peaks].argmax()]]
    edges = found * (1 - _BAND), min(found * (1 + _BAND), 0.49)
    beats = signal.sosfiltfilt(signal.butter(2, edges, "bandpass", fs=1, output="sos"), rest, 0)
    beat = beats @ np.linalg.eigh(beats.T @ beats)[1][:, -1]
    near = (edges[0] < f) & (f < edges[1])
    frequency = np.average(f[near], weights=(power - around).clip(0)[near] ** 2)
    return Pulse(float(frequency), beat / (np.sqrt(8) * beat.std()))


def _spectrum(series: Floats, length: int) -> Floats:
    """The frequencies, and the mean power of the components at each."""
    return np.mean([signal.welch(v, nperseg=length, nfft=4 * length) for v in series.T], axis=0)


def _high_pass(series: Floats, slow: float) -> Floats:
    """Remove from each column what takes much longer than `slow` frames."""
    return series - ndimage.gaussian_filter1d(series, slow, axis=0, truncate=3)


def _breathing_regressors(waveform: Floats, breaths: Integers) -> Floats:
    """Return the waveforms (frames, n) that breathing can give a pixel."""
    centred = waveform - waveform.mean()
    regressors = [centred, centred**2, np.gradient(centred)]
    if len(breaths) > 2:
        moments, first = np.unique(breaths, return_index=True)
        phase = np.interp(np.arange(len(waveform)), moments, first // 3 + first % 3 / 2)
        # With an oscillator there are few harmonics below the Nyquist frequency.
        count = min(_HARMONICS, int(np.median(breaths[:, 2] - breaths[:, 0]) / 2))
        angles = 2 * np.pi * np.arange(1, count + 1)[:, None] * phase
        regressors += [*np.cos(angles), *np.sin(angles)]
    return np.column_stack(regressors)
