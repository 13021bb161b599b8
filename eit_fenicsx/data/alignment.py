"""Putting values in order by what their files say of them."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.measurement import Measurement
from eit_fenicsx.problem.protocol import Protocol

# Measured currents that differ by less are the same one: the meter is noisier than the source.
_SAME_CURRENT = 0.02


def arranged(data: Measurement, protocol: Protocol) -> Floats:
    """The values in the protocol's order, if the file says what each one is."""
    if not data._labels or data.values.shape[-1] != len(protocol):
        return data.values
    expected = protocol._labels
    ours, theirs = (
        np.lexsort([labels[name] for name in reversed(expected) if name in data._labels])
        for labels in (expected, data._labels)
    )
    if not {"drive", "reading"} <= set(data._labels):  # too few labels to tell an order by
        ours = theirs = np.arange(len(protocol))
    for name, column in data._labels.items():
        differs = ~np.isclose(column[theirs], expected[name][ours], rtol=1e-3, atol=0)
        if differs.any():
            row, other = theirs[differs.argmax()], ours[differs.argmax()]
            raise InputError(
                f"Row {row + 1} of the data has {name} {column[row]:g} where the setup's "
                f"protocol has {expected[name][other]:g}. Use the setup that the file was "
                "made with."
            )
    return data.values[..., theirs[np.argsort(ours)]]


def aligned(reference: Measurement, data: Measurement, notes: list[str]) -> Measurement:
    """A reference in the order of the data and at their currents, if both state theirs."""
    if reference.protocol is None or data.protocol is None or reference.protocol == data.protocol:
        return reference
    (mine, amperes), (theirs, wanted) = map(_readings, (reference.protocol, data.protocol))
    if mine.shape != theirs.shape or len(mine) != reference.values.shape[-1]:
        index = None
    else:
        index = np.lexsort(mine.T)[np.argsort(np.lexsort(theirs.T))]
    if index is None or not np.allclose(mine[index], theirs, rtol=0, atol=1e-4):
        raise InputError(
            f"The data and the reference were taken with different patterns ({len(theirs)} and "
            f"{len(mine)} values). Use two frames of one protocol."
        )
    ratio = wanted / amperes[index]
    is_unknown = "current" in reference.unknown + data.unknown
    if is_unknown or np.abs(ratio - 1).max() < _SAME_CURRENT:
        return replace(reference, values=reference.values[..., index], _labels={})
    notes.append("The reference was taken at other currents, and is scaled to the data's.")
    return replace(reference, values=ratio * reference.values[..., index], _labels={})


def _readings(protocol: Protocol) -> tuple[Floats, Floats]:
    """Each value's unit drive and its measurement side by side, (N, 2L), and its current (N,)."""
    drive, reading = protocol.pairs.T
    currents = np.abs(protocol.drives).max(axis=1)
    units = protocol.drives / currents[:, None]
    return np.hstack([units[drive], protocol.measures[reading]]).round(5) + 0.0, currents[drive]
