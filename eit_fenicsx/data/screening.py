"""Which values to leave out, and which signs to restore."""

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.data import offsets
from eit_fenicsx.data.arrangement import Statement
from eit_fenicsx.data.detection import Match, is_clear
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.acquisition.conventions import NEIGHBOURS
from eit_fenicsx.problem.acquisition.patterns import is_single_ended, touching
from eit_fenicsx.problem.acquisition.protocol import Protocol


def screen_values(
    best: Match, statement: Statement, values: Floats, base: Floats | None, notes: list[str]
) -> Floats:
    """Return a factor for each value: 1, or −1 to restore its sign, or NaN to leave it out."""
    protocol, stated, expected = best.protocol, statement.stated, best.scale * best.expected
    driven, factor = touching(protocol, ("driven",)), np.ones(len(protocol))

    def leave_out(which: Booleans, reason: str) -> None:
        if count := np.isfinite(factor * values)[which].sum():
            notes.append(f"{count} value{'s are' if count > 1 else ' is'} left out: {reason}.")
        factor[which] = np.nan

    if NEIGHBOURS in stated.exclude:
        leave_out(touching(protocol, (NEIGHBOURS,)), "those on or next to driven electrodes")
    if numbers := tuple(k for k in stated.exclude if not isinstance(k, str)):
        listed = ", ".join(map(str, dict.fromkeys(numbers)))
        leave_out(touching(protocol, numbers), f"those that use electrode {listed}")
    is_paired = stated.measure not in (None, "electrodes") and stated.drive is not None
    is_wanted = (
        not (is_paired or statement.is_open)
        if stated.include_driven is None
        else stated.include_driven
    )
    if "driven" in stated.exclude or not is_wanted:
        leave_out(driven, "those on driven electrodes")
    if not is_single_ended(protocol):
        is_zero = (values == 0) if base is None else (values == 0) | (base == 0)
        leave_out(is_zero & is_clear(expected), "they are exactly zero, so were not measured")
    if best.is_magnitude:
        notes.append("The values are magnitudes. Their signs are restored from the model.")
        leave_out(_may_flip(values, expected), "they are so near zero that their sign is in doubt")
        factor *= np.where(expected < 0, -1, 1)
    if not np.isfinite(factor * values).any():
        raise InputError(f"No value is left to use. {notes[-1]} Check the data and `exclude=`.")
    if _are_clipped(factor * values, expected, driven, protocol):
        notes.append(
            "The readings on driven electrodes are smaller than the others allow, as if clipped. "
            "Leave them out with `exclude='driven'`."
        )
    return factor


def _may_flip(magnitudes: Floats, expected: Floats) -> Booleans:
    """Find the magnitudes that are so small that an object could have reversed their sign."""
    sizes = np.abs(expected)
    changes = np.abs(magnitudes - sizes)[(sizes <= np.median(sizes)) & np.isfinite(magnitudes)]
    if (expected > 0).all() or (expected < 0).all() or not len(changes):
        return np.zeros(len(sizes), dtype=bool)
    return (sizes < 0.25 * np.median(sizes)) & (sizes < changes.max()) | ~is_clear(expected)


def _are_clipped(values: Floats, expected: Floats, driven: Booleans, protocol: Protocol) -> bool:
    """Test whether readings on driven electrodes are too small: a contact can only add to them."""
    used = np.isfinite(values)
    if is_single_ended(protocol):
        values, expected = (
            offsets.centre_by_drive(v, protocol, used & ~driven) for v in (values, expected)
        )
    judged = used & driven & is_clear(expected)
    return bool(judged.any() and np.median(values[judged] / expected[judged]) < 0.6)
