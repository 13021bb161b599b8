"""Binary recordings whose frames are records of one size."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.acquisition.measurement import Measurement
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.storage.memory import check_size
from eit_fenicsx.storage.reading import size_of

BEDSIDE_BYTES = 1 << 32  # the limit for a bedside device's file, which is mostly not values
_BATCH = 1 << 20  # bytes


def count_records(
    stream: BinaryIO, start: int, record: np.dtype[Any], format: str
) -> tuple[int, tuple[str, ...]]:
    """Count the whole frames from byte `start` on, and give a note if a part of one follows."""
    count, rest = divmod(max(size_of(stream) - start, 0), record.itemsize)
    check_size(count, 1)
    return count, note_cut_frame(count, format) if rest or not count else ()


def note_cut_frame(count: int, format: str) -> tuple[str]:
    """Say that a file ends within the frame after `count` whole ones. With none, refuse it."""
    if not count:
        raise InputError(f"The {format} file is truncated within its first frame. Copy it again.")
    return (f"The file is truncated within frame {count + 1}. The frames before it are read.",)


def read_batches(
    stream: BinaryIO, start: int, record: np.dtype[Any]
) -> Iterator[tuple[slice, NDArray[Any]]]:
    """Read the whole records a few at a time, and give each batch with its place among all."""
    stream.seek(start)
    step, done = 1 + _BATCH // record.itemsize, 0
    while piece := stream.read(step * record.itemsize):
        batch = np.frombuffer(piece, record, len(piece) // record.itemsize)
        yield slice(done, done + len(batch)), batch
        done += len(batch)


def attach_currents(found: Measurement, unit: Protocol, *candidates: Floats) -> Measurement:
    """Attach the `unit` protocol at the first of the candidate currents that is sensible.

    A candidate has a current in A for each drive. A fast mode records none for its last drives,
    which then get the mean of the others.
    """
    for currents in candidates:
        is_used = currents != 0
        if is_used.mean() > 0.75 and ((currents > 1e-7) & (currents < 0.1))[is_used].all():
            amperes = np.where(is_used, currents, currents[is_used].mean())
            protocol = Protocol(amperes[:, None] * unit.drives, unit.measures, unit.pairs)
            return replace(found, protocol=protocol)
    return replace(found, protocol=unit, unknown=("current", *found.unknown))
