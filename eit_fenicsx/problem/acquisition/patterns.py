"""What follows from a protocol's patterns: which electrodes each value uses, and its variants."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.problem.acquisition.conventions import DRIVEN, NEIGHBOURS
from eit_fenicsx.problem.acquisition.protocol import (
    Protocol,
    coefficients,
    conventions,
    largest_current,
)
from eit_fenicsx.problem.checks import whole


def value_labels(protocol: Protocol) -> dict[str, Floats]:
    """Label each value by (N,) columns. All count from 1, and 0 stands for no electrode.

    `current` is the largest of the drive, in A. Drives and readings that involve more than two
    electrodes have their number only.
    """
    drive, reading = protocol.pairs.T
    (source, sink), (plus, minus) = _ends(protocol.drives), _ends(protocol.measures)
    columns = {"drive": drive + 1, "reading": reading + 1}
    columns |= {"source": source[drive], "sink": sink[drive]}
    columns |= {"plus": plus[reading], "minus": minus[reading]}
    return columns | {"current": np.abs(protocol.drives).max(axis=1)[drive]}


def is_single_ended(protocol: Protocol) -> bool:
    return bool((np.count_nonzero(protocol.measures, axis=1) == 1).all())


def find_involved(protocol: Protocol) -> tuple[Booleans, Booleans]:
    """Mark the electrodes (N, L) that drive each value, if two do, and those that read it."""
    drives, measures = (
        np.abs(rows) > 1e-9 * np.abs(rows).max(axis=1, keepdims=True)
        for rows in (protocol.drives, protocol.measures)
    )
    drives &= drives.sum(axis=1, keepdims=True) == 2
    return drives[protocol.pairs[:, 0]], measures[protocol.pairs[:, 1]]


def touching(protocol: Protocol, electrodes: tuple[int | str, ...]) -> Booleans:
    """Mark the values (N,) that use any of these electrodes, which count from 1.

    "driven" stands for each value's own, and "neighbours" for those and the ones next to them.
    """
    drives, measures = find_involved(protocol)
    index = [k - 1 for k in electrodes if not isinstance(k, str)]
    touched = (drives | measures)[:, index].any(axis=1)
    if NEIGHBOURS in electrodes:
        drives = drives | np.roll(drives, 1, axis=1) | np.roll(drives, -1, axis=1)
    is_relative = DRIVEN in electrodes or NEIGHBOURS in electrodes
    return touched | (drives & measures).any(axis=1) if is_relative else touched


def without_reciprocals(ring: Protocol) -> Protocol:
    """Keep the first of each two reciprocal readings, where drives and readings share pairs."""
    return Protocol(ring.drives, ring.measures, ring.pairs[ring.pairs[:, 1] > ring.pairs[:, 0]])


def adapt_protocol(
    protocol: Protocol,
    *,
    current: float | None = None,
    electrodes: int = 0,
    keep: Booleans | None = None,
) -> Protocol:
    """Adapt the readings to another largest current or more electrodes, or keep some of them."""
    padding = ((0, 0), (0, max(electrodes - protocol.electrodes, 0)))
    pairs = protocol.pairs if keep is None else protocol.pairs[keep]
    drives = (
        protocol.drives
        if current is None
        else protocol.drives / largest_current(protocol) * current
    )
    stated = replace(conventions(protocol), current=current or conventions(protocol).current)
    drives, measures = np.pad(drives, padding), np.pad(protocol.measures, padding)
    return Protocol(drives, measures, pairs, _conventions=stated)


def rewire_protocol(protocol: Protocol, swapped: tuple[int, ...]) -> Protocol:
    """Give what a rig does if the wires of these electrodes are exchanged, pair after pair."""
    if not swapped:
        return protocol
    order = np.arange(protocol.electrodes)
    numbers = [whole("An electrode to swap", k, 1, len(order)) - 1 for k in swapped]
    for j, k in zip(numbers[::2], numbers[1::2], strict=True):
        order[[j, k]] = order[[k, j]]
    drives, measures = (rows[:, order.argsort()] for rows in (protocol.drives, protocol.measures))
    return Protocol(drives, measures, protocol.pairs, _conventions=conventions(protocol))


def read_values(protocol: Protocol, transfer: Any) -> Any:
    """Read the values (..., N) off NumPy or JAX transfer resistances (..., L − 1, L − 1)."""
    drives, measures = coefficients(protocol)
    return (drives @ transfer @ measures.T)[..., protocol.pairs[:, 0], protocol.pairs[:, 1]]


def _ends(patterns: Floats) -> Integers:
    """The one positive and the one negative electrode of each pattern, (2, n)."""
    signs = np.array([patterns, -patterns]) > 1e-9 * np.abs(patterns).max(axis=1, keepdims=True)
    is_simple = (signs.sum(axis=2) <= 1).all(axis=0)
    return np.where(is_simple & signs.any(axis=2), signs.argmax(axis=2) + 1, 0)


def stimulation_protocol(drives: Sequence[Any], blocks: Sequence[Any]) -> Protocol:
    """Make a protocol from EIDORS's drives (L,), and the (readings, L) measurements of each."""
    measures, reading = np.unique(np.vstack(blocks), axis=0, return_inverse=True)
    drive = np.repeat(np.arange(len(drives)), [len(block) for block in blocks])
    return Protocol(drives, measures, np.column_stack([drive, reading.ravel()]))
