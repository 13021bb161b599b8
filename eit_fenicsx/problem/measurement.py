"""Frames of voltages, as a file holds them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.conventions import Conventions, Excluded, numbered
from eit_fenicsx.problem.protocol import Protocol

MAX_FRAMES, MAX_VALUES = 1_000_000, 1 << 28
REAL_PART = "The values are complex, and their real part is used."


@dataclass(frozen=True, eq=False)
class Measurement:
    """`values` is (N,) or (frames, N) in V, NaN where missing.

    Without a `protocol`, the setup's applies. `reference` is a frame of the empty body that the
    same file holds. `unknown` names what the file leaves open, of "current" and "unit".
    """

    values: Floats
    protocol: Protocol | None = None
    format: str = "array"
    notes: tuple[str, ...] = ()  # what the reader assumed or left out
    reference: Floats | None = None
    unknown: tuple[str, ...] = ()
    _stated: Conventions = field(default=Conventions(), repr=False)
    _labels: Mapping[str, Floats] = field(default_factory=dict, repr=False)  # as `Protocol._labels`

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def _noting(self, *notes: str) -> Self:
        return replace(self, notes=self.notes + notes)

    def _selected(self, frames: Excluded | None) -> Self:
        """Some of the frames, counting from 1."""
        if frames is None:
            return self
        values = np.atleast_2d(self.values)
        index = np.array(numbered("A frame's number", frames, len(values)), dtype=int) - 1
        if not len(index):
            raise InputError("The list of frames is empty. Write one such as 1-4,7.")
        return replace(self, values=values[index if len(index) > 1 else index[0]])


def check_size(frames: int, values: int) -> None:
    """Refuse a recording past the limits, before it is in memory."""
    if frames > MAX_FRAMES or frames * values > MAX_VALUES:
        raise InputError(
            f"It holds more than the limit of {MAX_FRAMES:,} frames or {MAX_VALUES:,} values. "
            "Split the recording."
        )
