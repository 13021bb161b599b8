"""Points from a text table: an outline's corners, or the electrodes' positions."""

import re
from pathlib import Path

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.formats.units import UNITS, in_metres
from eit_fenicsx.problem.checks import choice
from eit_fenicsx.storage.reading import decode, naming, read_bytes
from eit_fenicsx.storage.table import Table, parse_table

_LIMIT = 1 << 22  # bytes: far more than a polygon's most points take
_AXIS = re.compile(
    r"(?:points?|pos|position|coord)?[\s_:.]*([xyz])(?:[\s_/(\[]+(?:in )?([^\s)\]]+)[)\]]?)?"
)


def read_points(path: Path, unit: str | None, dim: int | None) -> Floats:
    """Read (n, 2) or (n, 3) points, in m. If `dim` is 2, a constant third coordinate is dropped."""
    text = decode(read_bytes(path, _LIMIT), str(path))
    text = re.sub(r'(?im)^"?(total|sum|mean|average)\b.*$', "", text)  # a spreadsheet's last row
    if re.search(r"(?im)^(label|name|id|electrode)\t", text):  # a space in a label splits nothing
        text = re.sub(r"(?m)^(\d+) (\d+)\t", r"E\1x\2\t", text)
    with naming(path):
        points, own = _choose_columns(parse_table([text]), dim)
        if own and unit and UNITS[own] != UNITS[choice("unit", unit, UNITS)]:
            raise InputError(f"Its header says {own}, and the setup {unit}. Correct one.")
        return in_metres(points, own or unit, path)


def _choose_columns(table: Table, dim: int | None) -> tuple[Floats, str | None]:
    """Find the coordinates among the columns, and any unit that the header gives them."""
    values, named = table.values, [_AXIS.fullmatch(name) for name in table.names or ()]
    axes = {match[1]: k for k, match in enumerate(named) if match}
    if len(axes) < sum(map(bool, named)):
        raise InputError("Two columns are named for one axis. Remove or rename one.")
    values = values[:, [axes[a] for a in sorted(axes)]] if len(axes) > 1 else values
    if table.names is None and len(values) == 2 and dim == 2:  # a row of x, and a row of y
        values = values.T if values.shape[1] > 2 else values
    if any(map(_AXIS.fullmatch, table.unread)):
        raise InputError("A column of coordinates holds text. Write plain numbers, without units.")
    if not np.isfinite(values).all():
        row = np.isfinite(values).all(axis=1).argmin() + 1
        raise InputError(f"Point {row} lacks a coordinate. Complete it or remove it.")
    # In 3D, three columns are x, y and z even if x counts up, as along a line on the ground.
    is_spare = len(axes) < 2 and values.shape[1] > (2 if dim == 2 else 3)
    if is_spare and (np.diff(values[:, 0]) == 1).all():
        values = values[:, 1:]  # the points' numbers
    if dim == 2 and values.shape[1] == 3 and (is_level := np.ptp(values, axis=0) == 0).any():
        values = np.delete(values, np.flatnonzero(is_level)[-1], axis=1)
    if values.shape[1] not in (2, dim or 3):
        wanted = "two columns, x and y" if dim == 2 else "three columns, x, y and z"
        raise InputError(
            f"These points need {wanted}, and the table has {values.shape[1]}. Keep those alone, "
            "under a header that names them."
        )
    units = {choice("unit", match[2], UNITS) for match in named if match and match[2]}
    if len(units) > 1:
        raise InputError("Its columns have different units. Give all in one.")
    return values, units.pop() if units else None
