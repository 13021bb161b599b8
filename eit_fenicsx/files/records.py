"""Binary recordings whose frames are records of one size."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.reading import size_of

_BATCH = 1 << 20  # bytes


def count_records(stream: BinaryIO, start: int, record: np.dtype[Any], format: str) -> int:
    count, rest = divmod(max(size_of(stream) - start, 0), record.itemsize)
    if rest or not count:
        raise InputError(
            f"The {format} file is truncated: it stops {rest} bytes into frame {count + 1}, of "
            f"{record.itemsize}. Copy it again, or cut those bytes off."
        )
    return count


def batches(
    stream: BinaryIO, start: int, record: np.dtype[Any]
) -> Iterator[tuple[slice, NDArray[Any]]]:
    """The records a few at a time, each batch with its place among all."""
    stream.seek(start)
    step, done = 1 + _BATCH // record.itemsize, 0
    while piece := stream.read(step * record.itemsize):
        batch = np.frombuffer(piece, record)
        yield slice(done, done + len(batch)), batch
        done += len(batch)
