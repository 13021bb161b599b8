"""A ventilator's pressure and flow: on a recording's frames, and in each of its breaths."""

import os
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.ventilator import VentilatorLog, read_ventilator
from eit_fenicsx.lungs.recording.recordings import Part, has_clock
from eit_fenicsx.problem.acquisition.measurement import start_time
from eit_fenicsx.problem.checks import real_array
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.clock import DAY

type Pressure = ArrayLike | PathLike

# The lungs follow the pressure with a time constant among these shares of a breath.
_TIME_CONSTANTS = (0.03, 0.06, 0.12, 0.24)
# Below this correlation the pressure does not drive these breaths.
_DRIVES = 0.6
# Clocks that agree within this share of a breath are left as they are.
_AGREES = 0.05
# Shifts are equally good if their scores differ by this share of what the best leaves unexplained.
_TIE = 0.3
# The plateau and the PEEP are read in this last share of the high and of the low pressure.
_LATE = 0.2
_SAMPLES = 200


class Ventilator(NamedTuple):
    pressure: Floats | None  # (F,), in cmH2O
    flow: Floats | None  # (F,), in L/s
    notes: list[str]


def gather_ventilator(
    parts: list[Part], given: Pressure | list[Pressure] | None, waveform: Floats, turns: Integers
) -> Ventilator:
    """Put the pressure that is `given`, or else the recordings' own, on the joined frames.

    `given` is an array with a value a frame or a file, or a list with one for each recording. One
    file may cover several recordings. The `waveform` (F,) and the breaths' `turns` align a file.
    """
    is_list = (
        isinstance(given, list | tuple)
        and len(given)
        and (_is_path(given[0]) or not np.isscalar(given[0]))
    )
    sources: list[Pressure | None] = list(given) if is_list else [given]  # type: ignore[arg-type, list-item]
    if len(sources) == 1 and (sources[0] is None or _is_path(sources[0])):
        sources *= len(parts)
    if len(sources) != len(parts):
        raise InputError(
            f"There are {len(parts)} recordings and {len(sources)} pressures. Give `pressure=` one "
            "for each recording, or one file that covers all."
        )
    logs = {path: read_ventilator(path) for path in sources if isinstance(path, str | os.PathLike)}
    signals = np.full((2, len(waveform)), np.nan)
    notes: list[str] = []
    for part, source in zip(parts, sources, strict=True):
        own = [part.source.pressure, part.source.flow]
        if isinstance(source, str | os.PathLike):
            is_within = (turns[:, 0] >= part.frames.start) & (turns[:, 0] < part.frames.stop)
            breaths = turns[is_within] - part.frames.start
            logged = _resample_log(logs[source], part, waveform[part.frames], breaths, notes)
            own = [old if new is None else new for old, new in zip(own, logged, strict=True)]
        elif source is not None:
            own[0] = real_array("`pressure`", source).ravel()
        for row, name, values in zip(signals, ("pressure", "flow"), own, strict=True):
            if values is not None and len(values) != len(part.timeline.times):
                raise InputError(
                    f"The {name} needs one value per frame: expected {len(part.timeline.times)}, "
                    f"found {len(values)}. Or give `pressure=` a file with a column of times."
                )
            row[part.frames] = (
                np.nan if values is None else np.where(np.isinf(values), np.nan, values)
            )
    pressure, flow = (row if np.isfinite(row).any() else None for row in signals)
    return Ventilator(pressure, flow, notes)


def measure_pressures(pressure: Floats, turns: Integers) -> tuple[Floats, Floats]:
    """Return each breath's PEEP at its end, and its plateau less that PEEP, in cmH2O.

    The plateau is the pressure just before expiration. `turns` (breaths, 3) are frames.
    """
    grid = np.linspace(0, 1, _SAMPLES)
    # From the middle of this inspiration to the middle of the next, wherever the breaths end.
    first = (turns[:, 0] + turns[:, 1]) / 2
    frames = np.rint(first[:, None] + (turns[:, 2] - turns[:, 0])[:, None] * grid).astype(int)
    values = pressure[frames.clip(max=len(pressure) - 1)]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of values all NaN
        top = np.nanquantile(np.where(frames <= turns[:, [1]], values, np.nan), 0.9, axis=1)
        is_high = values > (top + np.nanquantile(values, 0.2, axis=1))[:, None] / 2
        falls = (~is_high & is_high.cumsum(axis=1).astype(bool)).argmax(axis=1)[:, None] / _SAMPLES
        rises = np.where(is_high & (grid > falls), grid, 1).min(axis=1, keepdims=True)
        # A median leaves out the edges, which a pressure passes in a frame or two.
        is_plateau = (grid < falls) & (grid >= falls * (1 - 2 * _LATE))
        is_rest = (grid < rises) & (grid >= rises - 2 * _LATE * (rises - falls))
        plateau, peep = (
            np.nanmedian(np.where(m, values, np.nan), axis=1) for m in (is_plateau, is_rest)
        )
    return peep, plateau - peep


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _resample_log(
    log: VentilatorLog, part: Part, waveform: Floats, turns: Integers, notes: list[str]
) -> list[Floats | None]:
    """Return a log's pressure and flow at the frames of one recording, and add notes."""
    notes += log.notes
    if log.times is None:
        return [log.pressure, log.flow]
    rate, times = part.timeline.rate, part.timeline.times
    if not rate:
        raise InputError(
            "A ventilator's file can be aligned only at a known rate. Give `frame_rate=`."
        )
    shift = start_time(part.source) - log.times[0]  # the log's elapsed time at the first frame
    if has_clock(part.source) and log.times[0] > 1:
        shift = (shift + DAY / 2) % DAY - DAY / 2
    elif log.times[0] > log.times[-1] - log.times[0] or has_clock(part.source):
        shift = 0.0  # only one of the two has a clock
    elapsed = log.times - log.times[0]
    if len(turns) > 1:
        period = float(np.median(np.diff(times[turns[:, 1]])))
        found = _find_shift(log, elapsed, times, waveform, period, shift)
        if found is None:
            notes.append(
                "The ventilator's file does not follow these breaths, so only its clock aligns it."
            )
        elif abs(found - shift) > max(_AGREES * period, 1 / rate):
            notes.append(
                f"The ventilator's file is moved by {shift - found:+.2f} s to match the breaths. "
                "Where all breaths are alike, that may be wrong by whole breaths."
            )
            shift = found
    wanted = times + shift
    covered = np.mean((wanted >= -1 / rate) & (wanted <= elapsed[-1] + 1 / rate))
    if covered < 0.95:
        notes.append(f"The ventilator's file covers only {covered:.0%} of the recording.")
    return [
        None if v is None else np.interp(wanted, elapsed, v, np.nan, np.nan)
        for v in (log.pressure, log.flow)
    ]


def _find_shift(
    log: VentilatorLog,
    elapsed: Floats,
    times: Floats,
    waveform: Floats,
    period: float,
    stated: float,
) -> float | None:
    """Return the log's `elapsed` time at the first frame, or None if it does not drive the breaths.

    The breaths fix the shift within one of them. What differs from one breath to the next, such as
    a step of PEEP, fixes the rest. Of equally good shifts, the nearest to that `stated` is taken.
    """
    step = max(float(np.median(np.diff(times))), elapsed[-1] / 2**21)
    length = max(round(period / step), 2)

    def resample(t: Floats, values: Floats) -> Floats:
        return np.interp(
            np.arange(0, t[-1], step), t[np.isfinite(values)], values[np.isfinite(values)]
        )

    def split(values: Floats) -> tuple[Floats, Floats]:
        level = ndimage.uniform_filter1d(values, length)
        return values - level, np.gradient(ndimage.gaussian_filter1d(level, length / 4))

    def correlate(theirs: Floats, ours: Floats) -> Floats:
        # Only the part of a long log that lies beside the recording counts towards its size.
        sizes = signal.fftconvolve(theirs**2, np.ones(len(ours))).clip(0) * (ours @ ours)
        return signal.correlate(theirs, ours) / np.sqrt(sizes + 1e-6 * sizes.max() + 1e-300)

    if elapsed[-1] < 2 * period:
        return None
    ours = split(resample(times, waveform))
    if log.pressure is None:
        assert log.flow is not None
        flow = resample(elapsed, log.flow)
        volumes = [(flow - flow.mean()).cumsum()]
    else:
        pressure = resample(elapsed, log.pressure)
        decays = np.exp(-1 / (length * np.array(_TIME_CONSTANTS)))
        volumes = [signal.lfilter([0, 1 - d], [1, -d], pressure - pressure[0]) for d in decays]
    scores = [[correlate(a, b) for a, b in zip(split(v), ours, strict=True)] for v in volumes]
    within, between = max(scores, key=lambda pair: pair[0].max())
    least = max(_DRIVES, 0.8 * within.max())
    peaks = signal.find_peaks(within, height=least, distance=length / 2)[0]
    if not len(peaks):
        return None
    best = between[peaks].max()
    peaks = peaks[between[peaks] >= (best - _TIE * (1 - best) if best > _DRIVES else -1)]
    shifts = (peaks - len(ours[0]) + 1) * step
    return float(shifts[np.abs(shifts - stated).argmin()])
