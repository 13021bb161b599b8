"""Which currents are driven and which voltages are read."""

import re
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.acquisition.conventions import (
    DRIVEN,
    NEIGHBOURS,
    UNSTATED,
    Conventions,
    Excluded,
)
from eit_fenicsx.problem.checks import LARGEST, choice, positive, positive_array, real_array, whole
from eit_fenicsx.problem.electrodes import MAX_ELECTRODES

# Patterns stored with a few digits do not cancel exactly. The remainder is spread evenly.
_BALANCE_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False, init=False)
class Protocol:
    """Value i of a data vector is `measures[pairs[i, 1]] @ U` under `drives[pairs[i, 0]]`.

    `drives` is (D, L) in A, positive into the body, each row summing to zero. `measures` is
    (M, L) and acts on electrode voltages U that sum to zero. `pairs` is (N, 2) and counts from 0;
    by default every measurement is taken under every drive, drive by drive.
    """

    drives: Floats
    measures: Floats
    pairs: Integers
    _conventions: Conventions = field(repr=False)  # what its maker stated; no part of its value

    def __init__(
        self,
        drives: ArrayLike,
        measures: ArrayLike,
        pairs: ArrayLike | None = None,
        *,
        _conventions: Conventions = UNSTATED,
    ) -> None:
        drives, measures = _patterns("drive", drives), _patterns("measurement", measures)
        if drives.shape[1] != measures.shape[1]:
            raise InputError(
                f"The drives span {drives.shape[1]} electrodes but the measurements "
                f"{measures.shape[1]}. Give both one column per electrode."
            )
        excess = np.abs(drives.sum(axis=1)) > _BALANCE_TOLERANCE * np.abs(drives).sum(axis=1)
        if excess.any():
            k = int(excess.argmax())
            raise InputError(
                f"The currents of drive {k + 1} sum to {drives[k].sum():.3g} A, not to zero. "
                "All current that enters must leave: correct that pattern."
            )
        sizes = (len(drives), len(measures))
        index = np.indices(sizes).reshape(2, -1).T if pairs is None else real_array("pairs", pairs)
        valid = (index >= 0) & (index % 1 == 0)
        if index.shape[1:] != (2,) or not (index.size and (valid & (index < sizes)).all()):
            raise InputError(
                "A protocol needs at least one (drive, measurement) pair of indices from 0, below "
                f"{sizes}. With few electrodes, include the driven ones."
            )
        index = index.astype(np.int64)
        index.flags.writeable = False
        for number in set(_conventions.exclude) - {DRIVEN, NEIGHBOURS}:
            whole("An electrode to exclude", number, 1, drives.shape[1])
        vars(self).update(drives=drives, measures=measures, pairs=index, _conventions=_conventions)

    @classmethod
    def standard(
        cls,
        electrodes: int,
        drive: str | ArrayLike = "adjacent",
        measure: str | ArrayLike = "adjacent",
        current: float = 1.0,
        *,
        include_driven: bool | None = None,
        order: str | None = None,
        polarity: str | None = None,
        exclude: Excluded = (),
    ) -> Self:
        """Build a protocol for that many `electrodes`, from the keys of a setup's `[protocol]`.

        `drive` is "adjacent", "opposite", "skip-n", "trigonometric" or a matrix (D, L), which
        `current` (A) multiplies. `measure` is "adjacent", "opposite", "skip-n", "electrodes" for
        single-ended readings, or a matrix (M, L). The trigonometric drives are cos jθₖ for j = 1 to
        L/2, and then sin jθₖ, with θₖ = 2π(k − 1)/L.

        Pair k of "adjacent", "opposite" or "skip-n" joins electrode k to a later one. Current
        enters at k, and a reading is the later electrode minus k, so passive adjacent readings are
        positive. Under a pair drive, pair readings skip the driven electrodes unless
        `include_driven`. Single-ended readings include them by default.

        Readings go round from the source if `order` is "rotating", and up from electrode 1 if it is
        "fixed". `polarity` is "normal", "reversed" or, if the rig records no signs, "magnitude".
        Left open, they are normal and, for pairs, rotating, unless the data show otherwise. Fits
        and images ignore readings on the electrodes in `exclude`, which may hold "driven", or
        "neighbours" for those and the electrodes next to them. The data may hold the values of
        driven and excluded electrodes, or not.
        """
        count = whole("The electrode count", electrodes, 2, MAX_ELECTRODES)
        amplitude = positive("The current", current, "A")
        stated = Conventions.checked(
            drive, measure, amplitude, include_driven, order, polarity, exclude
        )
        drives, paired_drive = _make_patterns("drive", drive, count, "trigonometric")
        measures, paired_measure = _make_patterns("measure", measure, count, "electrodes")
        pairs = np.indices((len(drives), len(measures))).reshape(2, -1).T
        paired = paired_drive and paired_measure
        if stated.order == "rotating" or (paired and stated.order is None):
            if not (paired_drive and stated.measure):
                raise InputError(
                    "Readings can rotate only with a named pair drive and a named measure. "
                    "Leave the order out."
                )
            pairs[:, 1] = pairs.sum(axis=1) % len(measures)
        if not (not paired if include_driven is None else include_driven):
            pairs = pairs[(np.abs(drives) @ np.abs(measures).T)[*pairs.T] == 0]
        flips = paired_measure != (stated.polarity == "reversed")
        drives, measures = amplitude * drives, 0.0 - measures if flips else measures
        stated = replace(stated, current=float(np.abs(drives).max(initial=0)))
        return cls(drives, measures, pairs, _conventions=stated)

    @classmethod
    def four_electrode(cls, electrodes: int, rows: ArrayLike, current: ArrayLike = 1.0) -> Self:
        """Build a protocol for that many `electrodes`, with one value for each of the `rows`.

        `rows` is (N, 4): source, sink, plus and minus, counting from 1, with the rows in any order.
        `current` (A, one value or one per row) enters at the source, and the value is the voltage
        of plus less that of minus. A minus of 0 makes a reading single-ended.
        """
        count = whole("The electrode count", electrodes, 2, MAX_ELECTRODES)
        table = real_array("The rows", rows)
        if table.shape[1:] != (4,) or not len(table):
            raise InputError(
                f"Each row needs four electrodes: source, sink, plus and minus. Found an array of "
                f"shape {table.shape}."
            )
        valid = np.isin(table, np.arange(count + 1)).all(axis=1) & table[:, :3].all(axis=1)
        valid &= (table[:, ::2] != table[:, 1::2]).all(axis=1)
        if not valid.all():
            k = int(valid.argmin())
            raise InputError(
                f"Row {k + 1} ({', '.join(f'{n:g}' for n in table[k])}) must join two different "
                f"electrodes of 1 to {count} in its drive and in its reading. Correct it."
            )
        currents = positive_array("The current", current, len(table), "row")
        driven = np.column_stack([table[:, :2], currents])
        (drives, d), (measures, m) = (
            np.unique(part, axis=0, return_inverse=True) for part in (driven, table[:, 2:])
        )
        eye = np.eye(count + 1)[:, 1:]
        unit, read = (np.subtract(*eye[ends[:, :2].T.astype(int)]) for ends in (drives, measures))
        return cls(drives[:, 2:] * unit, read, np.column_stack([d.ravel(), m.ravel()]))

    def __len__(self) -> int:
        return len(self.pairs)

    def __eq__(self, other: object) -> bool:
        """Whether both give the same values in the same order."""
        if not isinstance(other, Protocol):
            return NotImplemented
        return (len(self), self.electrodes) == (len(other), other.electrodes) and all(
            np.allclose(a[i], b[j], rtol=0, atol=1e-9 * np.abs(a).max())
            for a, b, i, j in zip(
                coefficients(self), coefficients(other), self.pairs.T, other.pairs.T, strict=True
            )
        )

    def __hash__(self) -> int:
        return hash((len(self), self.electrodes))

    @property
    def electrodes(self) -> int:
        """The number of electrodes, L."""
        return self.drives.shape[1]


def conventions(protocol: Protocol) -> Conventions:
    """The conventions that the protocol's maker stated."""
    return protocol._conventions


def coefficients(protocol: Protocol) -> tuple[Floats, Floats]:
    """Drives (D, L − 1) and measurements (M, L − 1) in the basis e_k − e_L.

    A backend solves for these L − 1 currents only. They span every drive and, because the
    problem is symmetric, the adjoint of every measurement.
    """
    return centre_rows(protocol.drives)[:, :-1], centre_rows(protocol.measures)[:, :-1]


def centre_rows(patterns: Floats) -> Floats:
    """Subtract each pattern's mean, so that it sums to zero and needs no ground."""
    return patterns - patterns.mean(axis=-1, keepdims=True)


def largest_current(protocol: Protocol) -> float:
    """The largest current through any electrode, in A."""
    return float(np.abs(protocol.drives).max())


def restate_protocol[P: Protocol](protocol: P, stated: Conventions) -> P:
    """Put the same readings under other conventions, of which the polarity changes their sign."""
    flips = (stated.polarity == "reversed") != (protocol._conventions.polarity == "reversed")
    measures = 0.0 - protocol.measures if flips else protocol.measures
    return type(protocol)(protocol.drives, measures, protocol.pairs, _conventions=stated)


def _patterns(kind: str, value: ArrayLike) -> Floats:
    rows = real_array(f"The {kind} patterns", value)
    if rows.ndim != 2 or not len(rows) or not 2 <= rows.shape[1] <= MAX_ELECTRODES:
        raise InputError(
            f"The {kind} patterns must be a matrix with one row a pattern and one column for each "
            f"of 2 to {MAX_ELECTRODES} electrodes, not of shape {rows.shape}."
        )
    usable = (np.abs(rows) <= LARGEST).all(axis=1) & rows.any(axis=1)
    if not usable.all():
        raise InputError(
            f"The {kind} pattern {usable.argmin() + 1} is all zero or not finite. "
            "Correct or remove it."
        )
    return rows


def _make_patterns(
    key: str, value: str | ArrayLike, count: int, unpaired: str
) -> tuple[Floats, bool]:
    """Make named unit patterns (n, L), and say whether they are a ring of electrode pairs."""
    if not isinstance(value, str):
        return _patterns(key, value), False
    eye = np.eye(count)
    if skip := re.fullmatch(r"skip[-_ ]?(\d{1,9})", value.strip().lower()):
        step = 1 + whole(f"The n of {key} 'skip-n'", int(skip[1]), 0, count - 2)
    else:
        match choice(key, value, (unpaired, "adjacent", "opposite", "skip-n")):
            case "electrodes":
                return eye, False
            case "trigonometric":
                phase = np.outer(np.arange(1, count // 2 + 1), 2 * np.pi * np.arange(count) / count)
                return np.vstack([np.cos(phase), np.sin(phase[: (count - 1) // 2])]), False
            case "adjacent":
                step = 1
            case "opposite" if count % 2 == 0:
                step = count // 2
            case _:
                raise InputError(
                    f"{key} {value!r} does not name pairs of {count} electrodes. "
                    "Say how many to skip, as in 'skip-2'."
                )
    return eye - np.roll(eye, step, axis=1), True
