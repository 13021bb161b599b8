"""The steady states among a recording's breaths, and the breaths in between.

Each state is a level that the breaths settle to. The best partition of the breaths into such states
is found by dynamic programming (Jackson et al., IEEE Signal Process. Lett. 12 (2005) 105). Two
neighbours stay apart only if they differ by more than breaths do, and by enough to matter.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, special

from eit_fenicsx.arrays import Booleans, Floats, Integers

# A state has at least so many breaths, and settles with a time constant of about so many.
_FEWEST, _SETTLING = 3, 1.5
# Two states are unlike if they are so many deviations of a single breath apart.
_APART = 3.0
# A feature is never trusted to better than this share of its least change that matters.
_FLOOR = 0.25
# At least this share of the breaths lie clear of any step, even where steps are short.
_CALM = 1 / 3
# So many breaths on each side of a boundary tell a step from a drift.
_BESIDE = 12
# Past so many breaths, neighbours are pooled, since the work grows with the square of their number.
_MOST = 1500


class Features(NamedTuple):
    """The numbers that describe each breath, in units of the least change that matters.

    The first `levels` columns are taken at the breath's end and may drift, as the end-expiratory
    level does. The rest, such as the depth, may not.
    """

    values: Floats  # (breaths, features)
    levels: int
    rises: Floats  # (breaths,): how far the level at a breath's end is above that at its start


class SteadyState(NamedTuple):
    breaths: Integers  # all from its first one on
    settled: Integers  # those that are in no transition


def find_states(features: Features, pooled: int = 1, count: int | None = None) -> list[SteadyState]:
    """Divide breaths into states, in order. So many breaths at a time are `pooled`.

    With a `count` there are so many states, however alike, or as many as there is room for.
    """
    total = len(features.values)
    size = max(pooled, -(-total // _MOST))
    if total < 2 * _FEWEST * size:
        return [SteadyState(np.arange(total), np.arange(total))][:total]
    starts = np.arange(0, total - size + 1, size)
    values = np.add.reduceat(features.values, starts) / np.diff(starts, append=total)[:, None]
    scatter = _estimate_scatter(values)
    # A median keeps the steps, and removes a sigh.
    smooth = ndimage.median_filter(values, (3, 1), mode="mirror")
    edges = _partition(smooth / np.maximum(scatter, _FLOOR), count)
    # Breaths that wander scatter more within a state than from one to the next. That shows more
    # and more as their stretches are joined.
    while count is None and len(edges) > 2:
        within = np.maximum(scatter, _measure_wander(values, edges))
        edges, before = _merge_alike(smooth, edges, within, features.levels), edges
        if edges == before:
            break
    bounds = np.r_[starts, total][edges]
    return [
        SteadyState(np.arange(a, b), a + np.flatnonzero(_are_settled(features.rises, a, b, size)))
        for a, b in pairwise(bounds)
    ]


def _estimate_scatter(values: Floats) -> Floats:
    """Estimate each column's deviation from breath to breath, blind to steps and slopes."""
    return _estimate_deviation(np.diff(values, 2, axis=0)) / np.sqrt(6)


def _estimate_deviation(misses: Floats) -> Floats:
    """Estimate each column's standard deviation robustly, from a low quantile of its sizes."""
    return np.quantile(np.abs(misses), _CALM, axis=0) / special.ndtri((1 + _CALM) / 2)


def _compute_misfits(values: Floats) -> Floats:
    """Return the squared misfit [a, b] of a settling state from breath a to before b.

    It is infinite for too few breaths.
    """
    total, values = len(values), values - values.mean(axis=0)
    misfits = np.full((total + 1, total + 1), np.inf)
    count = np.arange(1, total + 1)
    decay = np.exp(-np.minimum(count / _SETTLING, 50))
    sums = decay.cumsum()
    spread = ((decay**2).cumsum() - sums**2 / count).clip(1e-300)
    for a in range(total - _FEWEST + 1):
        y, n = values[a:], total - a
        level = y.cumsum(axis=0)
        along = (y * decay[:n, None]).cumsum(axis=0) - level * (sums / count)[:n, None]
        left = (y**2).sum(axis=1).cumsum() - (level**2).sum(axis=1) / count[:n]
        keep = slice(_FEWEST - 1, n)
        misfits[a, a + _FEWEST :] = left[keep] - (along[keep] ** 2).sum(axis=1) / spread[keep]
    return misfits


def _partition(values: Floats, count: int | None) -> list[int]:
    """Return the edges of the best `count` states, or of as many as Schwarz's criterion allows."""
    misfits, total = _compute_misfits(values), len(values)
    best, edges = np.r_[0, np.full(total, np.inf)], [total]
    if count is None:
        penalty, before = (2 * values.shape[1] + 1) * np.log(total), np.zeros(total + 1, int)
        for b in range(_FEWEST, total + 1):
            before[b] = (costs := best + misfits[:, b]).argmin()
            best[b] = costs[before[b]] + penalty
        while edges[-1]:
            edges.append(int(before[edges[-1]]))
        return edges[::-1]
    choices = []
    for _ in range(min(count, total // _FEWEST)):
        choices.append((table := best[:, None] + misfits).argmin(axis=0))
        best = table.min(axis=0)
    for choice in reversed(choices):
        edges.append(int(choice[edges[-1]]))
    return edges[::-1]


def _measure_wander(values: Floats, edges: list[int]) -> Floats:
    """Estimate each column's deviation from a line through each state's later breaths."""
    misses = [
        signal.detrend(values[a + 1 : b], axis=0) * np.sqrt((b - a - 1) / (b - a - 3))
        for a, b in pairwise(edges)
        if b - a > _FEWEST
    ]
    return _estimate_deviation(np.vstack(misses)) if misses else 0 * values[0]


def _merge_alike(values: Floats, edges: list[int], scatter: Floats, levels: int) -> list[int]:
    """Drop the weakest boundary in turn, until all that remain are between unlike states."""
    # Few breaths tell their scatter poorly, and Student's quantile allows for that.
    apart = special.stdtrit(len(values) / 2, special.ndtr(_APART))
    # The largest of so many normal numbers, since the boundaries were chosen where it is largest.
    largest = np.sqrt(2 * np.log(values.size))

    def measure_contrast(k: int) -> float:
        before, after = values[edges[k - 1] : edges[k]], values[edges[k] : edges[k + 1]]
        doubt = np.sqrt(1 / len(before) + 1 / len(after))
        # The later breaths of a state are the more settled.
        before, late = before[len(before) // 3 :], after[len(after) // 3 :]
        changes = np.abs(np.median(late, axis=0) - np.median(before, axis=0))
        ratios = changes / np.maximum(1, (apart + largest * doubt) * scatter)
        # A level must have changed, and by a step.
        steps, doubt = _measure_steps(before[-_BESIDE:, :levels], after[:_BESIDE, :levels])
        ratios[:levels] = np.minimum(
            changes[:levels] / np.maximum(1, apart * scatter[:levels]),
            steps / np.maximum(1, max(apart, largest * doubt) * scatter[:levels]),
        )
        return float(ratios.max())

    edges = list(edges)
    contrasts = [np.inf, *map(measure_contrast, range(1, len(edges) - 1)), np.inf]
    while min(contrasts) < 1:
        k = int(np.argmin(contrasts))
        del edges[k], contrasts[k]
        for beside in (k - 1, k):
            if 0 < beside < len(edges) - 1:
                contrasts[beside] = measure_contrast(beside)
    return edges


def _measure_steps(before: Floats, after: Floats) -> tuple[Floats, float]:
    """Return each column's settled step beyond any steady drift, and its error at unit scatter."""
    values, places = np.vstack([before, after]), np.arange(-len(before), len(after))
    is_after = places >= 0
    decay = is_after * np.exp(-np.abs(places) / _SETTLING)
    design = np.column_stack([places**0, places, is_after, decay])
    weights = np.linalg.pinv(design)[2]
    return np.abs(weights @ values), float(np.linalg.norm(weights))


def _are_settled(rises: Floats, first: int, end: int, size: int) -> Booleans:
    """Mark the breaths `first` to `end` that are clear of the transitions into and out of them.

    `rises` are those of all breaths. The later half of a state is kept, however slowly it settles.
    """
    own = rises[first:end]
    late = own[len(own) // 2 :]
    usual = np.median(late)
    limit = max(_APART * 1.4826 * float(np.median(np.abs(late - usual))), 2 * _FLOOR)
    is_moving, is_settled = np.abs(own - usual) > limit, np.ones(len(own), bool)
    if first:
        is_moving[:size] = True
        is_settled[: np.r_[is_moving[: len(own) // 2], False].argmin()] = False
    if end < len(rises):
        is_settled[-size:] = ~is_moving[-size:] if size == 1 else False
    return is_settled
