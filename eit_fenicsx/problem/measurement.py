"""One frame of voltages, as a file holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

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
    notes: tuple[str, ...] = ()  # what the reader assumed or left out
    _labels: Mapping[str, Floats] = field(default_factory=dict, repr=False)  # as `Protocol._labels`

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def _arranged(self, protocol: Protocol) -> Floats:
        """The values in the protocol's order, if the file says what each one is."""
        if not self._labels or len(self.values) != len(protocol):
            return self.values
        expected = protocol._labels
        ours, theirs = (
            np.lexsort([labels[name] for name in reversed(expected) if name in self._labels])
            for labels in (expected, self._labels)
        )
        if not {"drive", "reading"} <= set(self._labels):  # too few labels to tell an order by
            ours = theirs = np.arange(len(protocol))
        for name, column in self._labels.items():
            differs = ~np.isclose(column[theirs], expected[name][ours], rtol=1e-3, atol=0)
            if differs.any():
                row, other = theirs[differs.argmax()], ours[differs.argmax()]
                raise InputError(
                    f"Row {row + 1} of the data has {name} {column[row]:g} where the setup's "
                    f"protocol has {expected[name][other]:g}. Use the setup that the file was "
                    "made with."
                )
        return self.values[theirs[np.argsort(ours)]]


def common_protocol(*frames: object) -> Protocol | None:
    """The protocol that those frames which are measurements with their own agree on."""
    own = [f.protocol for f in frames if isinstance(f, Measurement) and f.protocol is not None]
    if any(protocol != own[0] for protocol in own[1:]):
        raise InputError(
            f"The data and the reference were taken with different patterns or currents "
            f"({len(own[0])} and {len(own[-1])} values). Use two frames of one protocol."
        )
    return own[0] if own else None
