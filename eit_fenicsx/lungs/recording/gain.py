"""Changes of a device's gain or current during a recording, told from changes of the chest.

A gain multiplies all readings by one factor. Air raises some readings far more than others, so the
pattern of a change across the readings tells how much of its mean is due to the chest. The rest of
the mean is taken for a gain only where it far exceeds all that the chest's patterns leave over.
"""

import numpy as np
from scipy import ndimage

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.lungs.recording.timeline import Timeline

# A change is uniform if its mean over the readings is this many times its deviation among them.
# For air the ratio is about 2, since readings near the wall hardly see the lungs.
_UNIFORM = 9.0
# A smaller change of the log gain is about a tenth of a quiet breath, and is left alone.
_SMALLEST = 0.003
# So many patterns stand for breathing, its regional delays and the pulse.
_PATTERNS = 3
# So many readings are compared, which bounds the memory. With fewer than the second number, a
# change may be uniform by chance.
_READINGS, _FEWEST = 104, 12
_MOST_LISTED = 5


def remove_gain_changes(
    values: Floats, reference: Floats, timeline: Timeline
) -> tuple[Floats, list[str]]:
    """Return frames (F, N) at the gain of the `reference` (N,), and a note on any change."""
    rows, logs, sizes = _log_ratios(values, reference)
    if len(rows) < 2 or logs.shape[1] < _FEWEST:
        return values, []
    level, leftover = _split_off_chest(logs, sizes)
    del logs
    steps = _find_gain_steps(level, leftover)
    del leftover
    if not steps.any():
        return values, []
    gains = np.r_[0, steps.cumsum()]
    factors = np.ones(len(values))
    factors[rows] = np.exp(gains + np.median(level - gains))
    spells = [spell for (spell,) in ndimage.find_objects(ndimage.label(steps != 0)[0])]
    changes = []
    for spell in spells[:_MOST_LISTED]:
        first, last = timeline.moment(rows[spell.start]), timeline.moment(rows[spell.stop])
        when = f"at {last}" if spell.stop == spell.start + 1 else f"between {first} and {last}"
        net, span = np.expm1([steps[spell].sum(), np.ptp(gains[spell.start : spell.stop + 1])])
        share = f"up to {span:.1%}" if np.log1p(span) > 1.25 * abs(np.log1p(net)) else f"{net:+.1%}"
        changes.append(f"by {share} {when}")
    more = f", and {len(spells) - len(changes)} more times" * (len(spells) > len(changes))
    return values / factors[:, None], [
        f"All readings change by one share, {', '.join(changes)}{more}. That is a change of the "
        "device's gain or current, not of air, and is taken out."
    ]


def _log_ratios(values: Floats, reference: Floats) -> tuple[Integers, Floats, Floats]:
    """Return the sound frames, the logs of some readings over the reference, and their sizes.

    The readings are clear of zero, and present in nearly all of those frames. A value that is
    missing takes its frame's median.
    """
    is_present, sizes = np.isfinite(values), np.abs(reference)
    is_common = is_present.sum(axis=0) > 0.9 * is_present.any(axis=1).sum()
    columns = np.flatnonzero(is_common & (sizes > np.nanmedian(sizes) / 4))
    columns = np.random.default_rng(0).permutation(columns)[:_READINGS]
    ratios = values[:, columns] / reference[columns]
    rows = np.flatnonzero(2 * (ratios > 0).sum(axis=1) > len(columns))
    logs = ratios[rows]
    logs[logs <= 0] = np.nan
    np.log(logs, out=logs)
    if (gappy := np.isnan(logs).any(axis=1)).any():
        typical = np.nanmedian(logs[gappy], axis=1, keepdims=True)
        logs[gappy] = np.where(np.isnan(logs[gappy]), typical, logs[gappy])
    return rows, logs, sizes[columns]


def _split_off_chest(logs: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Take the chest's main patterns out of log ratios (F, n), with the mean that each brings.

    Returns what is left of the mean (F,), and of the departures from the mean (F, n).
    """
    # Weak readings have the noisiest logs, and a correction would pass that on to strong ones.
    mean = np.average(logs, axis=1, weights=sizes**2)
    # Single precision halves the several arrays of this size, which set a long recording's memory.
    departures = np.subtract(logs, mean[:, None], dtype=np.float32)
    changes, rises = np.diff(departures, axis=0), np.diff(mean)
    # A step of the gain is no sample of what the chest does.
    is_chest = np.abs(rises) < _UNIFORM * changes.std(axis=1)
    changes, rises = changes[is_chest], rises[is_chest]
    patterns = np.linalg.eigh(changes.T @ changes)[1][:, -_PATTERNS:]
    slopes = np.linalg.lstsq(changes @ patterns, rises)[0]
    amounts = departures @ patterns
    return mean - amounts @ slopes, departures - amounts @ patterns.T


def _find_gain_steps(level: Floats, leftover: Floats) -> Floats:
    """Return the change (F − 1,) of the log gain from each frame to the next, 0 where none shows.

    Frames are compared over ever longer lags, so that steps are found first, and then slow drifts.
    """
    rises, steps, lag = np.diff(level), np.zeros(len(level) - 1), 1
    while lag < len(level):
        starts = np.arange(0, len(level) - lag, max(lag // 8, 1))
        # Means over half a lag keep noise from hiding a small change.
        rest, others = (
            ndimage.uniform_filter1d(series, max(lag // 2, 1), axis=0, mode="nearest")
            for series in (np.r_[0, (rises - steps).cumsum()], leftover)
        )
        change = np.abs(rest[starts + lag] - rest[starts])
        scatter = (others[starts + lag] - others[starts]).std(axis=1)
        for start in starts[change > np.maximum(_UNIFORM * scatter, _SMALLEST)]:
            # A drift is seen only where the chest is quiet, but goes on to either side.
            span = slice(max(start - lag + 1, 0), start + 2 * lag - 1)
            steps[span] = rises[span]
        lag *= 2
    # A gain that changes most of the time is not steady in between.
    return rises if np.mean(steps != 0) > 0.5 else steps
