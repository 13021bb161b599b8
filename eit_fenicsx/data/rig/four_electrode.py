"""A frame of any protocol as transfer resistances between two pairs of electrodes.

In that form a fault of one electrode shows in its own readings only.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.problem.acquisition.patterns import is_single_ended, value_labels
from eit_fenicsx.problem.acquisition.protocol import Protocol, centre_rows

# Superposed values are small differences of large ones. They err as a reading would that has this
# share of the voltage across a driven pair.
_CANCELLING = 0.1


class Resistances(NamedTuple):
    """Transfer resistances, each with its four electrodes."""

    rows: Integers  # (n, 4): source, sink, plus and minus, from 0
    values: Floats  # (n,), in Ω
    floor: float = 0.0  # in Ω: a smaller value is as noisy as one of this size

    @classmethod
    def of(cls, protocol: Protocol, values: Floats) -> Self:
        """Convert (N,) voltages, NaN where missing. The result is empty if they determine none."""
        labels, count = value_labels(protocol), protocol.electrodes
        ends = [labels[name] for name in ("source", "sink", "plus", "minus")]
        rows: Integers = np.column_stack(ends).astype(int) - 1
        drive, reading = protocol.pairs.T
        ohms = values / labels["current"] / np.abs(protocol.measures).max(axis=1)[reading]
        is_paired = (rows[:, :2] >= 0).all(axis=1)
        if 2 * is_paired.sum() < len(rows):
            rows, ohms = _superpose_adjacent(protocol, values)
            return cls(
                rows, ohms, _CANCELLING * np.median(abs(ohms[:: count + 1])) if len(ohms) else 0
            )
        if is_single_ended(protocol):
            table = np.full((len(protocol.drives), count), np.nan)
            table[drive, rows[:, 2:].max(axis=1)] = np.where(rows[:, 2] >= 0, ohms, -ohms)
            rows[:, 3] = rows[:, 2:].max(axis=1)
            rows[:, 2] = (rows[:, 3] + 1) % count
            ohms = table[drive, rows[:, 2]] - table[drive, rows[:, 3]]
        keep = (rows >= 0).all(axis=1) & np.isfinite(ohms)
        return cls(rows[keep], ohms[keep])

    def among(self, keep: Booleans) -> Self:
        """Select the resistances that the (n,) mask keeps."""
        return self._replace(rows=self.rows[keep], values=self.values[keep])

    def using(self, electrodes: tuple[int, ...]) -> Booleans:
        """Mark the resistances that use any of these electrodes, which count from 0."""
        return np.isin(self.rows, electrodes).any(axis=1)

    @property
    def is_passive(self) -> Booleans:
        """Whether each is read away from the driven electrodes."""
        return (self.rows[:, :2, None] != self.rows[:, None, 2:]).all(axis=(1, 2))

    def read(self, transfer: Floats) -> Floats:
        """Compute the (..., n) values of these rows from (..., L, L) transfer resistances."""
        a, b, m, n = self.rows.T
        return transfer[..., a, m] - transfer[..., a, n] - transfer[..., b, m] + transfer[..., b, n]

    def reciprocity_residual(self, weights: Floats) -> Floats:
        """Compute the part of the weighted values that no reciprocal body can explain.

        The function of this name in `reciprocity` takes a protocol. These rows need not make one:
        the test for a short circuit gives two electrodes one number, even within a pair.
        """
        ends = np.sort(self.rows[:, [[0, 2], [0, 3], [1, 2], [1, 3]]]) @ [1 << 8, 1]
        places = np.arange(ends.size) // 4, np.unique(ends, return_inverse=True)[1].ravel()
        A = scipy.sparse.csc_array(
            (np.outer(weights / weights.max(), [1, -1, -1, 1]).ravel(), places)
        )
        normal = A.T @ A + 1e-12 * scipy.sparse.eye_array(A.shape[1], format="csc")
        return weights * self.values - A @ scipy.sparse.linalg.spsolve(
            normal, A.T @ (weights * self.values)
        )

    def reciprocals(self) -> Floats:
        """Find each row's value with drive and reading exchanged, or NaN if it was not measured."""
        signs = np.sign(self.rows[:, ::2] - self.rows[:, 1::2]).prod(axis=1)
        pairs = np.sort(self.rows.reshape(-1, 2, 2)) @ [1 << 8, 1]
        own, other = pairs @ [1 << 16, 1], pairs @ [1, 1 << 16]
        order = np.argsort(own)
        index = order[np.searchsorted(own[order], other).clip(None, len(own) - 1)]
        return np.where(own[index] == other, signs * (signs * self.values)[index], np.nan)


def _superpose_adjacent(protocol: Protocol, values: Floats) -> tuple[Integers, Floats]:
    """Derive all adjacent rows and resistances from a whole table of patterns that span them."""
    count = protocol.electrodes
    table = np.full((len(protocol.drives), len(protocol.measures)), np.nan)
    table[*protocol.pairs.T] = values
    is_whole = np.isfinite(table).all(axis=1)
    drives, measures = protocol.drives[is_whole], centre_rows(protocol.measures)
    if not is_whole.any() or any(
        np.linalg.matrix_rank(rows, rtol=1e-3) < count - 1 for rows in (drives, measures)
    ):
        return np.empty((0, 4), dtype=int), np.empty(0)
    transfer = np.linalg.pinv(drives, 1e-3) @ table[is_whole] @ np.linalg.pinv(measures, 1e-3).T
    a, n = np.indices((count, count)).reshape(2, -1)
    rows = np.column_stack([a, (a + 1) % count, (n + 1) % count, n])
    return rows, Resistances(rows, np.empty(0)).read(transfer)


def disk_transfer(count: int) -> Floats:
    """Approximate the (L, L) transfer resistances of a disk of 1 S, in Ω.

    Its electrodes are evenly spaced, and cover a quarter of the wall.
    """
    places = np.exp(2j * np.pi * np.arange(count) / count)
    return -np.log(np.abs(places[:, None] - places) + np.eye(count) * np.pi / 8 / count) / np.pi
