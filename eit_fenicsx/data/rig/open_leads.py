"""Electrodes with an open lead, found by tests that poor gains do not defeat.

Each takes the passive readings and the empty body's (L, L) transfer resistances, and returns
electrodes from 1.
"""

import itertools

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.rig.four_electrode import Resistances

# Saturated readings are within this share of one size, though they should differ by the factor.
# So many of an electrode's drives or readings must be.
PLATEAU, SHOULD_DIFFER, MOST = 0.05, 2.0, 0.8
# The chance that a sound rig has an electrode whose drives differ from their reciprocals as often.
BY_CHANCE = 1e-6
# Fewer readings than this may be level by chance.
FEWEST = 8


def find_saturated(passive: Resistances, transfer: Floats) -> tuple[int, ...]:
    """Find electrodes whose drives or readings all have one large size, as with an open lead.

    No body levels readings that are taken near and far, and poor gains do not hide that.
    """
    passive, found = passive.among(passive.values != 0), set[int]()
    sizes, expected = np.abs(passive.values), np.abs(passive.read(transfer))
    usual = np.median(sizes) if len(sizes) else 0
    for ends, k in itertools.product(np.hsplit(passive.rows, 2), range(len(transfer))):
        own = (ends == k).any(axis=1)
        if own.sum() < FEWEST or (level := np.median(sizes[own])) < usual:
            continue
        is_level = np.abs(sizes[own] - level) < PLATEAU * level
        if is_level.mean() >= MOST:
            low, high = np.quantile(expected[own][is_level], [0.1, 0.9])
            found |= {k + 1} if high > SHOULD_DIFFER * low else set()
    if len(found) > len(transfer) // 2:  # a limit of all channels, which is clipping
        return ()
    return tuple(sorted(found))


def find_one_sided(passive: Resistances, transfer: Floats) -> tuple[int, ...]:
    """Find an electrode whose drives nearly all give twice, or half, what their reciprocals do.

    This is a binomial test against the other electrodes, so it holds however poor the gains are.
    """
    if not len(passive.values):
        return ()
    expected, others = np.abs(passive.read(transfer)), passive.reciprocals()
    known = np.isfinite(others) & (expected > 0.1 * np.median(expected))
    pairs, sizes, others = passive.among(known), np.abs(passive.values[known]), abs(others[known])
    drives = (pairs.rows[:, :2, None] == np.arange(len(transfer))).any(axis=1)
    apart = ~(pairs.rows[:, :, None] == np.arange(len(transfer))).any(axis=1)
    is_off = np.array([sizes > SHOULD_DIFFER * others, others > SHOULD_DIFFER * sizes], float)
    usual = (is_off @ apart + 1) / (apart.sum(axis=0) + 2)
    counts, totals = is_off @ drives, drives.sum(axis=0)
    if not (is_mostly := 3 * counts > 2 * totals).any():  # a neighbour shares half of the drives
        return ()
    chances = np.where(is_mostly, scipy.special.bdtrc(counts - 1, totals, usual), 1)
    chances = chances.min(axis=0) * chances.size
    named = tuple((np.flatnonzero(chances < BY_CHANCE) + 1).tolist())
    return named if len(named) <= 2 else ()
