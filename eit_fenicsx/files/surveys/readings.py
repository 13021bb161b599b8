"""A measurement from a survey's rows of source, sink, plus and minus."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.interpretation.layout import BARE_LIST
from eit_fenicsx.problem.acquisition.measurement import RESISTANCES, Measurement, add_notes
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.checks import LARGEST
from eit_fenicsx.problem.electrodes import MAX_ELECTRODES


def build_measurement(
    format: str,
    rows: Floats,
    values: Numbers | None,
    *,
    current: float | None = None,
    positions: Floats | None = None,
) -> Measurement:
    """Build the measurement of (N, 4) `rows`, whose electrodes keep their numbers.

    `values` is (N,) or (frames, N): in V at the `current` in A, and in Ω without one. It is None
    for a list of electrodes alone. `positions` is (electrodes, 2 or 3) in m.
    """
    highest = np.nan_to_num(rows).max()
    count = int(min(highest, 1e9)) if positions is None else len(positions)
    if positions is not None and highest > count:
        raise InputError(
            f"A reading uses electrode {highest:g}, but only {count} have positions. Check the "
            "list of electrodes."
        )
    rows, notes = _number_remote_electrodes(rows, count)
    total = count + len(notes)
    if total > MAX_ELECTRODES:
        raise InputError(
            f"It has {total} electrodes, and the limit is {MAX_ELECTRODES}. Number those in use "
            "from 1, or split the survey."
        )
    if positions is not None:
        positions = np.pad(positions, ((0, total - count), (0, 0)), constant_values=np.nan)
    protocol = Protocol.four_electrode(total, rows, current or 1.0)
    found = Measurement(np.full(len(rows), np.nan), protocol, format, notes, positions=positions)
    if values is None:
        return add_notes(replace(found, unknown=("current",)), BARE_LIST)
    return add_notes(replace(found, values=values), *([] if current else [RESISTANCES]))


def apply_milliradians(resistances: Floats, phases: Floats) -> Numbers:
    """Turn resistances by their phases in mrad. A missing phase makes a missing value."""
    is_usable = (np.abs(resistances) < LARGEST) & (np.abs(phases) < LARGEST)
    sizes, angles = np.where(is_usable, [resistances, 1e-3 * phases], np.nan)
    return sizes * (np.cos(angles) + 1j * np.sin(angles))


def _number_remote_electrodes(rows: Floats, count: int) -> tuple[Floats, tuple[str, ...]]:
    """Give numbers after `count` to the remote electrodes, which the files call 0.

    A bounded body has no point at infinity, so the setup must say where each one really was.
    """
    rows, notes = rows.copy(), list[str]()
    for pair, role in ((rows[:, :2], "current"), (rows[:, 2:], "voltage")):
        if (pair == 0).any():
            pair[pair == 0] = number = count + len(notes) + 1
            notes.append(
                f"The file's electrode 0 is a remote {role} electrode, and is electrode {number} "
                "here. Give it its place in the setup."
            )
    return rows, tuple(notes)
