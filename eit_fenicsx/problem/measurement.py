"""One frame of voltages, as a file holds it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.protocol import Protocol


@dataclass(frozen=True, eq=False)
class Measurement:
    """`values` is (N,) in V, NaN where missing. Without a `protocol`, the setup's applies."""

    values: Floats
    protocol: Protocol | None = None
    format: str = "array"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)


def common_protocol(*frames: object) -> Protocol | None:
    """The protocol that those frames which are measurements with their own agree on."""
    own = [f.protocol for f in frames if isinstance(f, Measurement) and f.protocol is not None]
    if any(protocol != own[0] for protocol in own[1:]):
        raise InputError(
            f"The data and the reference were taken with different patterns or currents "
            f"({len(own[0])} and {len(own[-1])} values). Use two frames of one protocol."
        )
    return own[0] if own else None
