"""Spare room in the arrays of fitted meshes.

Each phantom gets a fitted mesh of its own, a little unlike the last. Programs are compiled for
exact sizes, which takes as long as a whole fit, so such meshes are padded to common sizes.
"""

import math
from collections.abc import Callable, Hashable

import numpy as np
from numpy.typing import NDArray

from eit_fenicsx.backend.embedding import Fitted
from eit_fenicsx.backend.interface import Problem

# The padded length for the name of an axis and the length that it needs.
type Room = Callable[[Hashable, int], int]

_SPARE = 1.04
# A chest's many subjects have 3D meshes of first order, each a little unlike the last, up to this.
_SUBJECT_CELLS = 150_000
# The lengths last given out in this process. They change results by rounding error only.
_granted: dict[Hashable, int] = {}


def room_for(problem: Problem, depth: int) -> Room:
    """Choose the padding of a problem whose mesh is halved `depth` times."""
    mesh = problem.mesh
    is_subject = (mesh.dim, problem.order) == (3, 1) and len(mesh.cells) < _SUBJECT_CELLS
    if not (isinstance(problem.embedding, Fitted) or is_subject):
        return lambda _, needed: needed
    family = problem.mesh.dim, problem.order, len(problem.mesh.electrodes), depth

    def room(axis: Hashable, needed: int) -> int:
        length = _granted.get((family, axis), 0)
        if not needed <= length <= 2 * needed:
            length = _granted[family, axis] = _round_up(needed * _SPARE)
        return length

    return room


def pad_rows(array: NDArray, length: int, value: float | None = None) -> NDArray:
    """Fill the first axis of `array` up to `length`, with `value` or copies of its last row."""
    widths = [(0, length - len(array))] + [(0, 0)] * (array.ndim - 1)
    if value is None:
        return np.pad(array, widths, "edge")
    return np.pad(array, widths, constant_values=value)


def _round_up(length: float) -> int:
    """Round up to three binary digits, so that other processes often arrive at the same sizes."""
    step = 1 << max(0, int(length).bit_length() - 3)
    return step * math.ceil(length / step)
