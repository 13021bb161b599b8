"""A ventilator's pressure and flow, in the columns of a recording or in a file of their own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.interpretation.stamps import is_time, seconds_per_unit
from eit_fenicsx.files.interpretation.ventilator import find_signals
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.reading import naming, opened, text_blocks
from eit_fenicsx.storage.table import Table, parse_table

# No ventilator is logged less often than this, in s. A larger step without a unit is in ms.
_SLOWEST = 1.0


class VentilatorLog(NamedTuple):
    times: Floats | None  # in s by its own clock, rising; without them there is a row a frame
    pressure: Floats | None  # cmH2O
    flow: Floats | None  # L/s
    notes: list[str]


def read_ventilator(path: PathLike) -> VentilatorLog:
    """Read a text table with a column of pressure, of flow or both, and perhaps one of times."""
    with opened(path) as stream, naming(path):
        table = parse_table(text_blocks(stream, "It"))
        if table.names is None and table.values.shape[1] <= 2:
            names = ("time", "pressure")[table.clock is not None or table.values.shape[1] == 1 :]
            table = replace(table, names=names if len(names) == table.values.shape[1] else None)
        signals, _, notes = find_signals(table)
        if not signals:
            raise InputError(
                "It has no column of numbers named 'pressure' or 'flow'. Give it a header such as "
                "time (s), pressure (cmH2O), flow (L/min)."
            )
        times = _read_times(table, notes)
    rows = slice(None) if times is None else np.isfinite(times)
    pressure, flow = (signals[n][rows] if n in signals else None for n in ("pressure", "flow"))
    return VentilatorLog(None if times is None else times[rows], pressure, flow, notes)


def _read_times(table: Table, notes: list[str]) -> Floats | None:
    """Return each row's time in s, or NaN. Rows that share a stamp are spread out."""
    named = [
        (name, table.values[:, k]) for k, name in enumerate(table.names or ()) if is_time(name)
    ]
    named += [] if table.clock is None else [("time (s)", table.clock)]
    if not named and any(map(is_time, table.unread)):
        raise InputError(
            "Its column of times holds text. Give plain numbers, or times such as 13:05:09.25."
        )
    if not named:
        return None
    name, stamps = named[0]
    rows = np.flatnonzero(np.isfinite(stamps))
    steps = np.diff(stamps[rows])
    if (steps < 0).any() or not steps.any():
        raise InputError(
            "Its times do not rise from row to row. Sort it by time, and keep one run."
        )
    if (unit := seconds_per_unit(name)) is None:
        unit = 1.0 if steps.mean() < _SLOWEST else 1e-3
        notes += ["The ventilator's times have no unit, and are taken to be in ms."] * (unit < 1)
    ticks = rows[np.r_[True, steps > 0]]
    times = np.full(len(stamps), np.nan)
    if len(ticks) < len(rows):  # a clock coarser than the samples
        rows = rows[(rows >= ticks[1 if len(ticks) > 2 else 0]) & (rows <= ticks[-1])]
    times[rows] = unit * np.interp(rows, ticks, stamps[ticks])
    return times
