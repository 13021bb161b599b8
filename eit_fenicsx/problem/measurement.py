"""One frame of voltages, as a file holds it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.protocol import Protocol


@dataclass(frozen=True, eq=False)
class Measurement:
    """`values` is (N,) in V, NaN where missing. Without a `protocol`, the setup's applies."""

    values: Floats
    protocol: Protocol | None = None
    format: str = "array"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)
