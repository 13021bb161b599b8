"""Faults that show in the values themselves: gaps, rails, silence and exact repeats.

These are the tests of `data.rig`, at its thresholds, in a form that is quick enough for each frame
of a stream. They compare a frame with a `base`, which may be the rig's reference or only the model.
"""

import math

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.data.rig.faults import CUT, FAINT, SILENT
from eit_fenicsx.data.rig.open_leads import BY_CHANCE, FEWEST, MOST, PLATEAU, SHOULD_DIFFER
from eit_fenicsx.live.rig import Group, RigModel
from eit_fenicsx.live.verdict import Verdict
from eit_fenicsx.problem.checks import LARGEST

# A frame that is the base times more than this, or less than its inverse, is not the body's doing.
_RESCALED = 10.0
# Two readings are about this much likelier to tie for the extreme than one is to repeat, since
# many are near it.
_TIES = 10.0
# A reading that has not repeated yet may still do so this many times as readily as most.
_RARER = 10.0
# Without noise, a symmetric body ties readings. But it does not tie so many that should differ,
# nor this many times more at the extreme than at any other value.
_SYMMETRIC = 5
# Beside metal that silences a pair, another group's readings fall below this share.
_NEAR_METAL = 0.7
_WITHIN = 2.5  # standard deviations, which the root mean square of a group's noise stays within


class Symptoms:
    """The tests for one rig, whose noise and rounding are learnt from `frames` (F, N).

    `base` (n,) holds the readings in use of a sound frame.
    """

    def __init__(self, rig: RigModel, base: Floats, frames: Floats) -> None:
        self._rig, self._base, sizes = rig, base, np.abs(base)
        self._variances = estimate_noise(rig.convert(frames), rig.sizes) ** 2
        # A group's sum of squares is silent below this, if it is clear of the noise otherwise.
        squares, noise = rig.members @ base**2, _WITHIN**2 * rig.members @ self._variances
        self._silence = np.where(
            FAINT[0] ** 2 * squares > noise, SILENT[0] ** 2 * squares + noise, -1
        )
        ends = np.array([np.quantile(sizes[g.readings], [0.1, 0.9]) for g in rig.groups])
        should_differ = ends.reshape(-1, 2) @ [-SHOULD_DIFFER, 1] > 0
        most = np.where(rig.counts < FEWEST, rig.counts, MOST * rig.counts)
        self._plateau_counts = np.where(should_differ, most, np.inf)
        self._repeat_logs, self._tie_chance = _estimate_repeats(frames[:, rig.places])
        self._previous = np.full(len(base), np.nan)
        self._rails, self._rail_counts = [math.nan, math.nan], [0, 0]

    def find(self, frame: Floats) -> tuple[Verdict | None, Floats]:
        """Test the rig's next frame (N,), and return its readings in use (n,) too."""
        stored = frame[self._rig.places]
        previous, self._previous = self._previous, stored
        if not (is_present := np.abs(stored) < LARGEST).all():
            return Verdict("incomplete", self._name(~is_present)), stored
        values = self._rig.convert(frame)
        verdict = (
            self._find_rescaling(values)
            or self._find_plateau(values)
            or self._find_repeat(stored, previous)
            or self._find_clipping(stored)
            or self._find_silence(values)
            or self._find_stuck(stored, previous)
        )
        return verdict, values

    def _find_largest(self, is_found: Booleans) -> Group | None:
        """Find the largest of the groups that are marked."""
        if not is_found.any():
            return None
        return self._rig.groups[int(np.argmax(is_found * self._rig.counts))]

    def _name(self, marks: Booleans) -> tuple[int, ...]:
        """Name the electrodes of a group that most of the marked readings (n,) nearly fill."""
        counts = self._rig.members @ marks
        group = self._find_largest((counts >= MOST * self._rig.counts) & (2 * counts > marks.sum()))
        return group.electrodes if group else ()

    def _find_rescaling(self, values: Floats) -> Verdict | None:
        gain = values @ self._base / (self._base @ self._base)
        if 1 / _RESCALED < gain < _RESCALED:
            return None
        if np.abs(values).max() < np.abs(self._base).max() / _RESCALED:
            return Verdict("lost_drive" if np.ptp(values) else "dead")
        rest = np.linalg.norm(values - gain * self._base)
        return Verdict("rescaled") if rest < CUT * np.linalg.norm(values) else None

    def _find_plateau(self, values: Floats) -> Verdict | None:
        """Find a group whose readings are level with the frame's largest, but should differ."""
        sizes = np.abs(values)
        is_level = sizes > (1 - 2 * PLATEAU) * sizes.max()
        group = self._find_largest(self._rig.members @ is_level >= self._plateau_counts)
        if group is None:
            return None
        if 2 * is_level[~group.readings].sum() > (~group.readings).sum():
            return Verdict("saturated")
        return Verdict("open" if len(group.electrodes) == 1 else "saturated", group.electrodes)

    def _find_clipping(self, stored: Floats) -> Verdict | None:
        """Find more readings at the very same extreme than rounding explains, now or of late."""
        extremes, verdict = (stored.max(), stored.min()), None
        for side, rail in enumerate(extremes):
            is_tied = stored == rail
            count = np.count_nonzero(is_tied)
            self._rail_counts[side] = count + self._rail_counts[side] * (rail == self._rails[side])
            self._rails[side] = rail
            is_peak = self._rig.is_single_ended or 2 * abs(rail) > max(map(abs, extremes))
            if self._rail_counts[side] == 1 or not is_peak:
                continue
            is_unlikely = self._tie_chance ** (self._rail_counts[side] - 1) < BY_CHANCE
            if count >= _SYMMETRIC and not is_unlikely:
                should_differ = np.ptp(self._base[is_tied]) > CUT * np.abs(self._base).max()
                others = np.unique(stored[~is_tied], return_counts=True)[1].max(initial=0)
                is_unlikely = bool(should_differ or count > _SYMMETRIC * others)
            if is_unlikely:
                electrodes = self._name(np.abs(stored) == abs(rail))
                word = "saturated" if rail else "dead" if len(electrodes) == 1 else "lost_drive"
                verdict = Verdict(word, electrodes)
        return verdict

    def _find_silence(self, values: Floats) -> Verdict | None:
        members = self._rig.members
        group = self._find_largest(is_silent := members @ values**2 <= self._silence)
        if group is None:
            return None
        # Metal at the wall silences electrodes too, but leaves the readings of others faint.
        others = members * (is_silent @ members == 0)
        floor = _NEAR_METAL**2 * others @ self._base**2 - _WITHIN**2 * others @ self._variances
        if (others @ values**2 < floor).any() and values[group.readings].any():
            return None
        return Verdict("lost_drive" if group.kind == "drive" else "dead", group.electrodes)

    def _find_repeat(self, stored: Floats, previous: Floats) -> Verdict | None:
        is_repeat = (stored == previous).all() and self._repeat_logs.sum() < math.log(BY_CHANCE)
        return Verdict("repeated") if is_repeat else None

    def _find_stuck(self, stored: Floats, previous: Floats) -> Verdict | None:
        is_same, rig = stored == previous, self._rig
        if np.count_nonzero(is_same) < 3:
            return None
        others = (is_same.sum() - rig.counts + 1).clip(1) / (len(stored) - rig.counts + 1)
        chances = np.maximum(rig.members @ self._repeat_logs, rig.counts * np.log(others))
        is_unlikely = chances < math.log(BY_CHANCE / max(len(rig.groups), 1))
        group = self._find_largest((rig.members @ is_same == rig.counts) & is_unlikely)
        return group and Verdict("stuck", group.electrodes)


def estimate_noise(frames: Floats, sizes: Floats) -> Floats:
    """Estimate each reading's deviation (n,) from the steps between frames (F, n), some bad.

    Few frames give that roughly, so it is taken to be no less than is usual among the readings,
    absolutely or relative to their `sizes`.
    """
    steps = np.abs(np.diff(frames[np.isfinite(frames).all(axis=1)], axis=0)) / math.sqrt(2)
    if not (steps := steps[steps.any(axis=1)]).size:
        return np.zeros(len(sizes))
    own = np.median(steps, axis=0) / 0.6745  # the median of a normal's size
    least = max(np.median(own), estimate_rounding(frames))
    return np.maximum(own.clip(least), sizes * np.median(own / sizes))


def estimate_rounding(frames: Floats) -> float:
    """Estimate the deviation that rounding gives a value, from the least step between frames."""
    steps = np.abs(np.diff(frames, axis=0))
    return float(steps[steps > 0].min() / math.sqrt(12)) if (steps > 0).any() else 0.0


def _estimate_repeats(frames: Floats) -> tuple[Floats, float]:
    """Estimate from frames (F, n) the log of each reading's chance to repeat exactly, and the
    chance that a reading ties with the largest. Frames that are mostly the same have no noise."""
    is_same = frames[1:] == frames[:-1]
    if 2 * len(changing := is_same[~is_same.all(axis=1)]) <= len(is_same):
        return np.zeros(frames.shape[1]), 1.0
    sizes = np.nan_to_num(np.abs(frames[1:][~is_same.all(axis=1)]))
    is_free = sizes < sizes.max(axis=1, keepdims=True)  # of a rail
    large = changing[is_free & (sizes >= np.quantile(np.r_[sizes[is_free], 0], 0.75))]
    usual = (changing.sum() + 1) / (changing.size + 1)
    chances = (changing.sum(axis=0) + _RARER * usual) / (len(changing) + 1)
    return np.log(chances.clip(usual, 1)), min(_TIES * (large.sum() + 1) / (large.size + 1), 1.0)
