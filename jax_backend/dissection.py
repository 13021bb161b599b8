"""The index maps of nested dissection, worked out once for a mesh.

A *front* is the dense matrix of one part of the mesh. Its *pivots* are the unknowns that no other
part touches, and its *border* is the rest. Eliminating the pivots leaves a matrix on the border,
and a few of those add up to a front of the next level. A level's fronts are padded to one size.
Vectors have a *slot* for each pivot, level by level and front by front.
"""

from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Integers
from eit_fenicsx.problem.interior.shapes import Value
from jax_backend.padding import Room

# Halvings that one level undoes. Two keep the programs short and move less data than one.
_STRIDE = 2


class Level(NamedTuple):
    """The index maps of one level of fronts. A border's padding meets only zeros, at entry 0."""

    padding: Value  # (fronts, pivots): True where there is no unknown
    border: Value  # (fronts, border): slots, counted from the first one of the next level
    in_parent: Value  # (fronts, border): rows of the parent front

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the stack of the level's fronts."""
        size = self.padding.shape[1] + self.border.shape[1]
        return len(self.padding), size, size


class Fronts(NamedTuple):
    """The unknowns in the fronts of one level, sorted by front and then by unknown."""

    front: Integers
    unknown: Integers
    row: Integers  # in its front; the border follows the padded pivots
    shape: tuple[int, int, int]  # fronts, pivots, border

    def find(self, front: Integers, unknown: Integers) -> Integers:
        """Find the rows of these unknowns in these fronts."""
        span = self.unknown.max() + 1
        return self.row[np.searchsorted(self.front * span + self.unknown, front * span + unknown)]

    def entries(self, front: Integers, rows: Integers, columns: Integers) -> Integers:
        """Locate blocks (k, n, n) on the unknowns (k, n) of fronts (k, 1) in the flat level."""
        size = sum(self.shape[1:])
        starts = (front * size + self.find(front, rows)) * size
        return starts[:, :, None] + self.find(front, columns)[:, None, :]


class Dissection(NamedTuple):
    levels: tuple[Level, ...]
    slots: Integers  # of each unknown
    leaves: Fronts


def dissect(leaf: Integers, unknown: Integers, depth: int, kept: int, room: Room) -> Dissection:
    """Order the elimination for cells with unknowns (cells, n) in leaves (cells, 1) of 2**depth.

    The last `kept` unknowns remain on the border of the root, and take the last slots in their own
    order.
    """
    count = unknown.max() + 1
    tiers = _find_fronts(leaf, unknown, depth, count - kept, room)
    starts = np.cumsum([0, *(tier.shape[0] * tier.shape[1] for tier in tiers)])
    slots = np.empty(count, dtype=np.int64)
    slots[count - kept :] = starts[-1] + np.arange(kept)
    for (front, unknown, row, (_, pivots, _)), start in zip(tiers, starts, strict=False):
        slots[unknown[row < pivots]] = (start + front * pivots + row)[row < pivots]
    steps = zip(tiers, [*tiers[1:], None], starts[1:], strict=True)
    levels = (_level(tier, parents, slots - start) for tier, parents, start in steps)
    return Dissection(tuple(levels), slots, tiers[0])


def _find_fronts(
    front: Integers, unknown: Integers, depth: int, first_kept: int, room: Room
) -> list[Fronts]:
    """Find the fronts of each level, from the leaves to the root."""
    tiers, span = [], unknown.max() + 1
    while True:
        front, unknown = np.divmod(np.unique(front * span + unknown), span)
        is_pivot = (np.bincount(unknown)[unknown] == 1) & (unknown < first_kept)
        inner, outer = _ranks(front[is_pivot]), _ranks(front[~is_pivot])
        pivots, border = (int(ranks.max(initial=0)) + 1 for ranks in (inner, outer))
        pivots = room(("pivots", depth), pivots)
        border = room(("border", depth), border) if depth else border
        row = np.empty_like(front)
        row[is_pivot], row[~is_pivot] = inner, pivots + outer
        tiers.append(Fronts(front, unknown, row, (1 << depth, pivots, border)))
        if depth == 0:
            return tiers
        stride = min(_STRIDE, depth)
        front, unknown, depth = front[~is_pivot] >> stride, unknown[~is_pivot], depth - stride


def _level(tier: Fronts, parents: Fronts | None, slots: Integers) -> Level:
    fronts, pivots, width = tier.shape
    is_pivot = tier.row < pivots
    padding = np.ones((fronts, pivots), dtype=bool)
    padding[tier.front[is_pivot], tier.row[is_pivot]] = False
    front, unknown, row = (a[~is_pivot] for a in (tier.front, tier.unknown, tier.row - pivots))
    border, in_parent = np.zeros((2, fronts, width), dtype=np.int32)
    border[front, row] = slots[unknown]
    if parents is not None:
        in_parent[front, row] = parents.find(front // (fronts // parents.shape[0]), unknown)
    return Level(padding, border, in_parent)


def _ranks(groups: Integers) -> Integers:
    """Number each entry among its equals, for sorted `groups`."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)
