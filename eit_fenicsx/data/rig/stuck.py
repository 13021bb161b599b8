"""Electrodes and channels whose readings repeat exactly, while the rest of a recording changes.

Noise alone changes a live reading from frame to frame, unless the device rounds it away. How often
the other readings repeat gives the chance of that, so a coarse device raises no alarm.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Integers, Numbers
from eit_fenicsx.problem.acquisition.patterns import find_involved, is_single_ended
from eit_fenicsx.problem.acquisition.protocol import Protocol

# The chance that a live electrode repeats its readings for as long as a stuck one must.
_BY_CHANCE = 1e-9
_BATCH = 2048


class Stuck(NamedTuple):
    electrodes: tuple[int, ...]  # from 1: one, or the two of a single drive or channel
    readings: Booleans  # (N,): those that repeat
    frames: Booleans  # (F,): when they do


def find_stuck(protocol: Protocol, frames: Numbers, used: Booleans) -> list[Stuck]:
    """Find stuck electrodes, then other stuck pairs, in the `used` (N,) values of frames (F, N)."""
    repeats = frames[1:] == frames[:-1]
    repeats &= used & (frames[1:] != 0)  # a zero was not measured
    if not repeats.any():
        return []
    is_live = used & np.isfinite(frames) & (frames != 0)
    is_compared = is_live[1:] & is_live[:-1]
    names, groups = zip(*reading_groups(protocol), strict=True)
    same, compared = (_count_by_group(marks, np.array(groups)) for marks in (repeats, is_compared))
    all_same, all_compared = repeats.sum(axis=1), is_compared.sum(axis=1)
    is_repeating, found = (same == compared) & (compared > 2), list[Stuck]()
    for k in np.flatnonzero(is_repeating.any(axis=0)):
        # A group counts as one reading, as its members may be quiet for a common reason.
        chances = (all_same - same[:, k] + 1) / (all_compared - compared[:, k] + 1)
        when = _find_unlikely_runs(is_repeating[:, k], chances)
        known = [s for s in found if set(s.electrodes) & set(names[k]) and s.frames[when].all()]
        if when.any() and (groups[k] & ~np.any([s.readings for s in known], axis=0)).any():
            found.append(Stuck(names[k], groups[k], when))
    return found


def leave_out_stuck(
    found: list[Stuck], protocol: Protocol, frames: Numbers, factor: Floats
) -> tuple[Numbers, Floats]:
    """Put NaN in the `factor` (N,) for what is mostly stuck, and in frames (F, N) for the rest.

    Single-ended readings must be the same ones in every frame, since their mean is the ground.
    """
    brief = [s for s in found if s.frames.mean() < 0.5 and not is_single_ended(protocol)]
    frames, factor = frames.copy() if brief else frames, factor.copy()
    for stuck in found:
        if any(stuck is other for other in brief):
            frames[np.ix_(stuck.frames, stuck.readings)] = np.nan
        else:
            factor[stuck.readings] = np.nan
    return frames, factor


def note_stuck(found: list[Stuck], times: Floats | None) -> list[str]:
    """Write a note for each stuck electrode or pair. `times` (F,) are in s."""
    notes = []
    for electrodes in dict.fromkeys(stuck.electrodes for stuck in found):
        frames = np.any([s.frames for s in found if s.electrodes == electrodes], axis=0)
        first, last = (
            f"frame {k + 1}" if times is None else f"{times[k] - times[0]:.1f} s"
            for k in np.flatnonzero(frames)[[0, -1]]
        )
        when = "" if frames.all() else f" in {frames.sum()} frames from {first} to {last}"
        subject = "Electrode {}" if len(electrodes) == 1 else "The pair of electrodes {} and {}"
        notes.append(
            f"{subject.format(*electrodes)} seems stuck: its readings stay exactly constant{when} "
            "while the others change, so they are left out. Check its lead and its channel."
        )
    return notes


def reading_groups(protocol: Protocol) -> Iterator[tuple[tuple[int, ...], Booleans]]:
    """Yield the readings (N,) that each electrode drives, or reads, and then those of each pair."""
    roles = find_involved(protocol)
    for role in roles:
        yield from (((k + 1,), role[:, k]) for k in range(protocol.electrodes))
    for role, patterns in zip(roles, protocol.pairs.T, strict=True):
        for pattern, first in zip(*np.unique(patterns, return_index=True), strict=True):
            if role[first].sum() == 2:
                yield tuple((np.flatnonzero(role[first]) + 1).tolist()), patterns == pattern


def _count_by_group(marks: Booleans, groups: Booleans) -> Integers:
    """Count the marks (F, N) of each frame within each of the groups (G, N)."""
    batches, members = np.array_split(marks, 1 + len(marks) // _BATCH), groups.T.astype(np.float32)
    return np.vstack([(batch @ members).astype(np.int32) for batch in batches])


def _find_unlikely_runs(is_repeating: Booleans, chances: Floats) -> Booleans:
    """Mark the frames (F,) in runs of repeats (F − 1,) that are too long for their `chances`."""
    runs = np.cumsum(~is_repeating)
    log_chances = np.bincount(runs, is_repeating * np.log(chances))
    is_stuck = is_repeating & (log_chances[runs] < np.log(_BY_CHANCE))
    return np.r_[is_stuck, False] | np.r_[False, is_stuck]
