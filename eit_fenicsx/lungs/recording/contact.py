"""Electrodes that lose contact during a recording, and frames that hold nothing of the body.

A breath changes all readings by a few percent. A loose electrode changes those that use it by about
their own size, and leaves the others alone.
"""

import warnings
from collections.abc import Container
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.inverse.reference_state import homogeneous
from eit_fenicsx.lungs.recording.timeline import Timeline
from eit_fenicsx.problem.acquisition.patterns import find_involved

# A reading is wild if it changes by this share of its size, and this many times as much as the
# frame's lower quartile does. An electrode is loose if this share of its readings is wild: a fault
# of only its drive, or only its amplifier, reaches half of them.
_WILD, _STANDS_OUT, _LOOSE = 0.25, 10.0, 0.4
# A PEEP trial changes the readings beside a lung by as much, and hardly those at the spine. So a
# wild one also stands out from this share of all, which a loose electrode leaves sound, unless it
# changes by more than the last number.
_SOUND, _ABOVE_BULK, _BEYOND_LUNGS = 0.7, 2.5, 0.5
# A single wild reading is left out if it is this share above the median of so many frames
# around it, or has changed by more than filling the lungs ever does.
_SPIKE, _BRIEF, _ABSURD = 0.75, 7, 5.0
# A frame is lost if even its lower quartile changes by this share, which no breath does, or if
# more than this share of the electrodes are loose.
_LOST, _MOST_LOOSE = 0.6, 0.2
# In frames: contact fails before it shows, and a short return does not restore it.
_MARGIN, _RETURN = 5, 200
# The reference is from the first of so many stretches, unless another's log readings are nearer to
# the model's by this much on average. No reading counts as further than the last number.
_STRETCHES, _BETTER, _WORST = 16, 0.08, 2.0
_BATCH = 2048


class ScreenedFrames(NamedTuple):
    values: Floats  # (F, N), with NaN for what is left out
    reference: Floats  # (N,), from a time of good contact
    loose: tuple[int, ...]  # electrodes, from 1
    notes: list[str]


def screen_contacts(
    frames: Frames, timeline: Timeline, known: Container[int | str]
) -> ScreenedFrames:
    """Leave out loose electrodes, lost frames and spikes, and describe them.

    `known` are the electrodes that the user has left out, or that another note names.
    """
    values, reference = frames.values, _choose_reference(frames)
    used = np.isfinite(reference)
    every = np.logical_or(*find_involved(frames.model.setup.protocol))
    uses = every & used[:, None]
    judged = [
        _classify_changes(values[k : k + _BATCH, used], reference[used], uses[used])
        for k in range(0, len(values), _BATCH)
    ]
    is_lost, is_loose, is_spike = map(np.concatenate, zip(*judged, strict=True))
    is_loose = _extend_in_time(is_loose)
    is_lost |= is_loose.mean(axis=1) > _MOST_LOOSE
    if 2 * (~is_lost).sum() < np.count_nonzero(np.abs(values[:, used.argmax()]) > 0):
        note = "Most frames are unlike each other, so no loose electrode can be told."
        return ScreenedFrames(values, reference, (), [note])
    electrodes, notes = np.flatnonzero(is_loose.any(axis=0)), []
    if len(electrodes) or is_spike.any() or np.isfinite(values[is_lost]).any():
        values = values.copy()
        values[is_lost] = np.nan
    for k in electrodes:
        is_out = is_loose[:, k]
        values[np.ix_(is_out, uses[:, k])] = np.nan
        if k + 1 in known:
            continue
        first, last = np.flatnonzero(is_out)[[0, -1]]
        when = f"from {timeline.moment(first)} on"
        if not is_out[first:].all():
            when = f"in {is_out.sum()} frames from {timeline.moment(first)} to "
            when += timeline.moment(last)
        notes.append(f"Electrode {k + 1} has lost contact, so its values are left out {when}.")
    rows, columns = np.nonzero(is_spike)
    places = rows, np.flatnonzero(used)[columns]
    if spikes := np.isfinite(values[places]).sum():
        values[places] = np.nan
        notes.append(f"{spikes} single values jump far from their level, and are left out.")
    silent = [
        k for k in np.flatnonzero(every.any(axis=0) & ~uses.any(axis=0)) if k + 1 not in known
    ]
    notes += [f"Electrode {k + 1} gives no values in most or all of the recording." for k in silent]
    return ScreenedFrames(
        values, reference, tuple(sorted(int(k) + 1 for k in (*electrodes, *silent))), notes
    )


def _choose_reference(frames: Frames) -> Floats:
    """Return the median frame of a stretch of time in which the electrodes are on."""
    model, count = frames.model, min(_STRETCHES, len(frames.values))
    expected = model.simulate(homogeneous(model)(1.0))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of values all NaN
        stretches = np.array_split(frames.values, count)
        medians = np.array([np.nanmedian(s[:: 1 + len(s) // 32], axis=0) for s in stretches])
        used = np.isfinite(medians).any(axis=0)
        found, expected = medians[:, used], expected[used]
        scaled = found / np.nanmedian(found / expected, axis=1, keepdims=True)
        apart = np.arcsinh(scaled / _reading_sizes(expected) * 4) - np.arcsinh(
            expected / _reading_sizes(expected) * 4
        )
        misfits = np.fmin(np.abs(apart), _WORST).mean(axis=1)
    return medians[np.argmax(misfits < misfits.min() + _BETTER)]


def _reading_sizes(frame: Floats) -> Floats:
    """Return the readings' sizes with a floor, so that none near zero is judged against itself."""
    return np.maximum(np.abs(frame), np.median(np.abs(frame)) / 2 + 1e-300)


def _relative_changes(values: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """Return the relative changes (F, n), infinite where missing, and their lower quartile (F,)."""
    change = np.abs(values - reference) / _reading_sizes(reference)
    change[np.isnan(change)] = np.inf
    return change, np.partition(change, len(reference) // 4, axis=1)[:, len(reference) // 4]


def _classify_changes(values: Floats, reference: Floats, uses: Booleans) -> tuple[Booleans, ...]:
    """Mark the lost frames (F,), the loose electrodes (F, L), and the spikes (F, n)."""
    change, quartile = _relative_changes(values, reference)
    # A frame that is the reference times another gain is neither lost nor wild.
    rows = np.flatnonzero(np.isfinite(quartile) & (quartile > _WILD / _STANDS_OUT))
    gains = np.nanmedian(values[rows] / np.where(reference, reference, np.nan), axis=1)
    rows, gains = rows[gains > 0], gains[gains > 0]
    rescaled, left = _relative_changes(values[rows] / gains[:, None], reference)
    is_gain = left < np.minimum(np.abs(np.log(gains)), 1) / _STANDS_OUT
    change[rows[is_gain]], quartile[rows[is_gain]] = rescaled[is_gain], left[is_gain]
    is_lost, is_loose = quartile > _LOST, np.zeros((len(values), uses.shape[1]), dtype=bool)
    is_wild = change > np.maximum(_WILD, _STANDS_OUT * quartile)[:, None]
    rows, rank = np.flatnonzero(is_wild.any(axis=1)), int(_SOUND * len(reference))
    bulk = np.partition(change[rows], rank, axis=1)[:, [rank]]
    is_wild[rows] &= change[rows] > np.minimum(_ABOVE_BULK * bulk, _BEYOND_LUNGS)
    # Missing values are left out as it is, so they count only if all of an electrode's are.
    is_missing, counts = np.isinf(change), uses.sum(axis=0).clip(1)
    is_silent = is_missing @ uses.astype(float) == counts
    is_wild &= ~is_missing | (is_silent @ uses.T.astype(float) > 0)
    # Neighbours share half of their readings, so the worst electrode's are set aside in turn.
    rows = np.flatnonzero(is_wild.any(axis=1) & ~is_lost)
    while len(rows):
        shares = is_wild[rows] @ (uses / counts)
        is_found = shares.max(axis=1) >= _LOOSE
        rows, worst = rows[is_found], shares.argmax(axis=1)[is_found]
        is_loose[rows, worst] = True
        is_wild[rows] &= ~uses.T[worst]
    is_lost |= is_loose.mean(axis=1) > _MOST_LOOSE
    is_spike = is_wild & (change > _SPIKE) & ~is_missing
    some = is_spike.any(axis=0)
    usual = ndimage.median_filter(change[:, some].clip(max=_ABSURD), (_BRIEF, 1), mode="mirror")
    is_spike[:, some] &= change[:, some] > np.minimum(usual + _SPIKE, _ABSURD)
    return is_lost, is_loose & ~is_lost[:, None], is_spike


def _extend_in_time(is_loose: Booleans) -> Booleans:
    """Add a margin to each spell (F, L) of lost contact, and join spells that are close."""
    after = ndimage.maximum_filter1d(is_loose, 2 * (_RETURN // 2 + _MARGIN) + 1, axis=0)
    return ndimage.minimum_filter1d(after, 2 * (_RETURN // 2) + 1, axis=0)
