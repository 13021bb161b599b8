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
# Measured currents that differ by less are the same one: the meter is noisier than the source.
_SAME_CURRENT = 0.02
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

    def _arranged(self, protocol: Protocol) -> Floats:
        """The values in the protocol's order, if the file says what each one is."""
        if not self._labels or self.values.shape[-1] != len(protocol):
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
        return self.values[..., theirs[np.argsort(ours)]]

    def _aligned(self, data: "Measurement", notes: list[str]) -> Self:
        """This reference in the order of the data and at their currents, if both state theirs."""
        if self.protocol is None or data.protocol is None or self.protocol == data.protocol:
            return self
        (mine, amperes), (theirs, wanted) = map(_readings, (self.protocol, data.protocol))
        if mine.shape != theirs.shape or len(mine) != self.values.shape[-1]:
            index = None
        else:
            index = np.lexsort(mine.T)[np.argsort(np.lexsort(theirs.T))]
        if index is None or not np.allclose(mine[index], theirs, rtol=0, atol=1e-4):
            raise InputError(
                f"The data and the reference were taken with different patterns ({len(theirs)} and "
                f"{len(mine)} values). Use two frames of one protocol."
            )
        ratio = wanted / amperes[index]
        is_unknown = "current" in self.unknown + data.unknown
        if is_unknown or np.abs(ratio - 1).max() < _SAME_CURRENT:
            return replace(self, values=self.values[..., index], _labels={})
        notes.append("The reference was taken at other currents, and is scaled to the data's.")
        return replace(self, values=ratio * self.values[..., index], _labels={})


def _readings(protocol: Protocol) -> tuple[Floats, Floats]:
    """Each value's unit drive and its measurement side by side, (N, 2L), and its current (N,)."""
    drive, reading = protocol.pairs.T
    currents = np.abs(protocol.drives).max(axis=1)
    units = protocol.drives / currents[:, None]
    return np.hstack([units[drive], protocol.measures[reading]]).round(5) + 0.0, currents[drive]


def check_size(frames: int, values: int) -> None:
    """Refuse a recording past the limits, before it is in memory."""
    if frames > MAX_FRAMES or frames * values > MAX_VALUES:
        raise InputError(
            f"It holds more than the limit of {MAX_FRAMES:,} frames or {MAX_VALUES:,} values. "
            "Split the recording."
        )
