"""A polygon from a file: a table of its points, or the wall of a flat mesh."""

import re
from pathlib import Path

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.foreign import format_of, read_content
from eit_fenicsx.mesh.placement import outline_of
from eit_fenicsx.mesh.point_electrodes import wall_facets
from eit_fenicsx.mesh.simplices import body_of
from eit_fenicsx.mesh.units import UNITS, in_metres
from eit_fenicsx.problem.bodies.planar import Polygon
from eit_fenicsx.problem.checks import choice
from eit_fenicsx.storage.reading import decode, naming, read_bytes
from eit_fenicsx.storage.table import Table, parse_table

_LIMIT = 1 << 22  # bytes: far more than a polygon's most points take
_AXIS = re.compile(
    r"(?:points?|pos|position|coord)?[\s_:.]*([xyz])(?:[\s_/(\[]+(?:in )?([^\s)\]]+)[)\]]?)?"
)


def read_outline(path: Path, depth: float, unit: str | None) -> Polygon:
    if format_of(path) not in (None, "tecplot"):  # a .dat file is more often a table
        return _of_mesh(path, depth, unit)
    text = decode(read_bytes(path, _LIMIT), str(path))
    with naming(path):
        points, own = _columns(parse_table([text]))
        if own and unit and UNITS[own] != UNITS[choice("unit", unit, UNITS)]:
            raise InputError(f"Its header says {own}, and the setup {unit}. Correct one.")
        return Polygon(in_metres(points, own or unit, path).tolist(), depth)


def _columns(table: Table) -> tuple[Floats, str | None]:
    """The points, and any unit that the header gives them."""
    values, named = table.values, [_AXIS.fullmatch(name) for name in table.names or ()]
    axes = {match[1]: k for k, match in enumerate(named) if match}
    if len(axes) < sum(map(bool, named)):
        raise InputError("Two columns are named for one axis. Remove or rename one.")
    values = values[:, [axes[a] for a in sorted(axes)]] if len(axes) > 1 else values
    if table.names is None and len(values) == 2:  # a row of x, and a row of y
        values = values.T
    if table.unread and len(axes) < 2 and any(map(_AXIS.fullmatch, table.unread)):
        raise InputError("A column of coordinates holds text. Write plain numbers, without units.")
    if not np.isfinite(values).all():
        row = np.isfinite(values).all(axis=1).argmin() + 1
        raise InputError(f"Point {row} lacks a coordinate. Complete it or remove it.")
    if values.shape[1] > 2 and len(axes) < 2 and (np.diff(values[:, 0]) == 1).all():
        values = values[:, 1:]  # the points' numbers
    if values.shape[1] == 3 and (is_level := np.ptp(values, axis=0) == 0).any():
        values = np.delete(values, np.flatnonzero(is_level)[-1], axis=1)
    if values.shape[1] != 2:
        raise InputError(
            f"An outline needs two columns, x and y, and this has {values.shape[1]}. Keep those "
            "two alone, under the header x,y."
        )
    units = {choice("unit", match[2], UNITS) for match in named if match and match[2]}
    if len(units) > 1:
        raise InputError("Its columns have different units. Give both in one.")
    return values, units.pop() if units else None


def _of_mesh(path: Path, depth: float, unit: str | None) -> Polygon:
    content = read_content(path, unit)
    with naming(path):
        body = body_of(content)
        if body.points.shape[1] == 2:
            outline, holes = outline_of(body.points[wall_facets(body.cells)], depth)
            if not holes:
                return outline
        raise InputError('A polygon is flat and has no holes. Set shape = "mesh" for this body.')
