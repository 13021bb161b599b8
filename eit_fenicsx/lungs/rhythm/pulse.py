"""The pulse in a series of images. Time is counted in frames.

A harmonic of breathing can be stronger than the pulse, and as fast. So whatever follows the global
waveform or the phase of the breath is first taken out of the images, by regression. The pulse is
the strongest line that is left in the spectrum, or the fundamental of which that is a harmonic.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, sparse, special

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.lungs.rhythm.breaths import mark_halfway

# A spectrum's segments, in s: short enough for a heart's rate to stay in one bin.
_SEGMENT = 12.0
# The search reaches from this multiple of the slowest usual rate to this multiple of the fastest.
# A pulse outside the search would be found by its harmonics or sidebands, at a wrong rate.
_SLOWER, _FASTER = 1 / 3, 1.5
# The chance that noise alone makes a line anywhere in the search.
_FALSE_LINE = 0.01
# However long the recording, a line has this many times the power of the spectrum around it.
_STANDS_OUT = 2.0
# The phase of the breath is known well enough to remove so many of its harmonics. A line at one of
# them is its remnant, unless this share of its power survives the regression.
_HARMONICS, _SURVIVES = 8, 0.25
# The most knots of the function of the breath's phase that is taken out.
_KNOTS = 64
# A beat is one smooth swing, so its fundamental has at least this share of any harmonic's power.
# The two are at least this coherent.
_FUNDAMENTAL, _COHERENT = 0.25, 0.8
# A line is in doubt if a half or a third of its frequency has this share of its power.
_HIDDEN = 0.5
# A pulse is about a tenth as deep as a breath. A line with under this share of the breath's power,
# in the heart's own pixels, is more likely an aliased harmonic.
_FAINTEST = 1e-3
# The beats lie within this share of the rate, and so many are needed.
_BAND, FEWEST_BEATS = 0.15, 8


class Pulse(NamedTuple):
    frequency: float  # in cycles a frame
    beat: Floats  # (frames,): the pulse's waveform, of either sign, with a range of about 1


def find_pulse(
    series: Floats,
    waveform: Floats | None,
    breaths: Integers,
    rate: float,
    usual: tuple[float, float],
) -> Pulse | None:
    """Find the pulse in `series` (frames, components). Returns None if none stands out.

    `usual` are the subject's slowest and fastest usual rates in Hz; the search goes beyond both.
    The global `waveform` is None where nothing breathes.
    """
    slow, high = usual[0] / rate, min(_FASTER * usual[1] / rate, 0.45)
    if len(series) * slow < FEWEST_BEATS or slow >= high:
        return None
    rest = series = high_pass(series, 1 / slow)
    if waveform is not None:
        rest = _remove_breathing(series, waveform, breaths, 1 / slow)
    length = min(len(series), round(_SEGMENT * rate))
    f, power = _spectrum(rest, length)
    around = ndimage.median_filter(power, 2 * round(slow / f[1]) + 1, mode="mirror")
    least = _least_ratio(len(series) / length, _FALSE_LINE / (high * length))
    raw = _spectrum(series, length)[1]
    is_line, survives = (power > least * around) & (f <= high), power >= _SURVIVES * raw
    if len(breaths) > 2:
        period = float(np.median(breaths[2:, 1] - breaths[:-2, 1])) / 2
        shares = power / np.interp(1 / period, f, raw)
        is_line &= (shares > _FAINTEST) & ~_are_remnants(f, shares, survives, period, length)
    peaks = signal.find_peaks(power)[0]
    peaks = peaks[f[peaks] >= _SLOWER * slow]
    # Uneven breaths leave slow lines anywhere.
    lines = peaks[(is_line & ((f >= slow) | survives))[peaks]]
    if not len(lines):
        return None
    line = lines[power[lines].argmax()]
    strong = peaks[power[peaks] >= _FUNDAMENTAL * power[line]]
    found = _find_fundamental(rest, f[line], f[strong], 0.5 / length)
    # The line may still be a harmonic of something that hides under noise or under the breath.
    below = found / np.array([2, 3])
    below = below[below >= [_SLOWER * slow, slow]]
    nearby = ndimage.maximum_filter1d(power, 5)  # within the tolerance
    if (np.interp(below, f, nearby) > _HIDDEN * np.interp(found, f, power)).any():
        return None
    if waveform is not None:
        rest = _remove_breathing(series, waveform, mark_halfway(waveform, breaths), 1 / slow)
    near, beat = np.abs(f - found) < _BAND * found, _band_pass(rest, found)
    frequency = np.average(f[near], weights=(power - around).clip(1e-100)[near] ** 2)
    return Pulse(float(frequency), beat / (np.sqrt(8) * beat.std()))


def _least_ratio(segments: float, chance: float) -> float:
    """Return the ratio to its median that the spectrum of noise exceeds with this `chance`.

    The recording is so many `segments` long. They overlap by half, and the mean of their powers is
    χ² with about two degrees of freedom for each (Welch, IEEE Trans. Audio 15 (1967) 70).
    """
    freedom = 2 * (2 * segments - 1)
    return max(float(special.chdtri(freedom, chance) / special.chdtri(freedom, 0.5)), _STANDS_OUT)


def _are_remnants(
    f: Floats, shares: Floats, survives: Booleans, period: float, length: int
) -> Booleans:
    """Mark the frequencies at which a line may be what is left of a harmonic, or a sideband.

    `shares` is the power over that of the breath's fundamental. Harmonic k of a breath has at most
    1/k² of that, as a sawtooth's has.
    """
    order = np.rint(f * period)
    is_harmonic = (order > 0) & (np.abs(f - order / period) < 1 / length)
    is_remnant = is_harmonic & (shares * order**2 < 1) & ~(survives & (order <= _HARMONICS))
    # Breathing modulates any line, which puts weaker ones a breathing rate away on either side.
    beside = f + np.array([[-1], [1]]) / period
    carriers = np.interp(beside, f, shares) * (beside * period > 1.5)
    return is_remnant | (carriers.max(axis=0) > shares)


def _find_fundamental(series: Floats, line: float, peaks: Floats, tolerance: float) -> float:
    """Return the lowest of the frequencies `peaks` of which `line` is a harmonic, or else `line`.

    Harmonic k keeps its phase to k times the fundamental's, which an unrelated rhythm does not.
    """
    for order in (4, 3, 2):
        for peak in peaks[np.abs(peaks - line / order) < tolerance]:
            low, high = (signal.hilbert(_band_pass(series, f)) for f in (peak, line))
            products = low * np.exp(1j * (order - 1) * np.angle(low)) * high.conj()
            if abs(products.sum()) > _COHERENT * np.abs(products).sum():
                return float(peak)
    return line


def _band_pass(series: Floats, frequency: float) -> Floats:
    """Return the strongest waveform (frames,) in `series` near a frequency."""
    edges = frequency * (1 - _BAND), min(frequency * (1 + _BAND), 0.49)
    near = signal.sosfiltfilt(signal.butter(2, edges, "bandpass", fs=1, output="sos"), series, 0)
    return near @ np.linalg.eigh(near.T @ near)[1][:, -1]


def _spectrum(series: Floats, length: int) -> Floats:
    """Return the frequencies, and the mean power of the components at each."""
    return np.mean([signal.welch(v, nperseg=length, nfft=4 * length) for v in series.T], axis=0)


def high_pass(series: Floats, slow: float) -> Floats:
    """Remove from each column what takes much longer than `slow` frames."""
    return series - ndimage.gaussian_filter1d(series, slow, axis=0, truncate=3)


def _remove_breathing(series: Floats, waveform: Floats, breaths: Integers, slow: float) -> Floats:
    """Remove from each column what follows the global waveform or repeats with every breath."""
    centred = waveform - waveform.mean()
    regressors = high_pass(np.column_stack([centred, centred**2, np.gradient(centred)]), slow)
    # One fit of both would take the pulse too: it is all of a steady waveform that does not repeat.
    rest = series - regressors @ np.linalg.lstsq(regressors, series, rcond=1e-10)[0]
    return remove_repeating(rest, breaths)


def remove_repeating(series: Floats, breaths: Integers) -> Floats:
    """Remove from each column of `series` (frames, n) what repeats with every breath."""
    if len(breaths) < 3:
        return series
    hats = _phase_basis(breaths, len(series))
    gram = (hats.T @ hats).toarray()
    return series - hats @ (np.linalg.pinv(gram, hermitian=True) @ (hats.T @ series))


def _phase_basis(breaths: Integers, count: int) -> sparse.csr_array:
    """Return periodic hat functions of the breath's phase at `count` frames, (frames, knots)."""
    period = int(np.median(breaths[:, 2] - breaths[:, 0]))
    # The recording may start and end within a breath.
    breaths = np.vstack(
        [breaths[0] - np.ptp(breaths[0]), breaths, breaths[-1] + np.ptp(breaths[-1])]
    )
    moments, first = np.unique(breaths, return_index=True)
    knots = min(max(period, 2), _KNOTS)
    place = knots * np.interp(np.arange(count), moments, first // 3 + first % 3 / 2)
    columns = (place.astype(int)[:, None] + [0, 1]) % knots
    weights = np.column_stack([1 - place % 1, place % 1])
    entries = weights.ravel(), columns.ravel(), 2 * np.arange(count + 1)
    return sparse.csr_array(entries, (count, knots))
