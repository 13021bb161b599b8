"""A body as a table of plain values, in a setup file or a saved result."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh, domain_of
from eit_fenicsx.problem.bodies.anatomies import ANATOMIES, chest
from eit_fenicsx.problem.bodies.ball import Ball
from eit_fenicsx.problem.bodies.cylinder import Cylinder
from eit_fenicsx.problem.bodies.domain import Domain, is_long
from eit_fenicsx.problem.bodies.half_space import HalfSpace
from eit_fenicsx.problem.bodies.imported import Imported
from eit_fenicsx.problem.bodies.planar import Disk, Oval, Polygon
from eit_fenicsx.problem.bodies.surface import Surface
from eit_fenicsx.problem.bodies.upright import Box, Prism
from eit_fenicsx.problem.checks import choice
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.setup.keys import build_from_table, pop_key

_OUTLINES: dict[str, Callable[..., Domain]] = {d.kind: d for d in (Disk, Oval, Polygon)}
_SOLIDS: dict[str, Callable[..., Domain]] = {d.kind: d for d in (Cylinder, Box, Ball, HalfSpace)}
_FROM_FILES: dict[str, Callable[..., Domain]] = {d.kind: d for d in (Imported, Surface)}


def table_of_body(domain: Domain) -> dict[str, Any]:
    """Describe a body by lists, numbers and text. JSON has no infinity, so that is "inf"."""
    names = [field.name for field in fields(domain) if field.name not in ("mesh", "_view")]
    values = {name: value for name in names if (value := getattr(domain, name)) is not None}
    table = table_of_body(values.pop("outline")) if "outline" in values else {"shape": domain.kind}
    table |= {name: np.asarray(value).tolist() for name, value in values.items()}
    if "height" in table:
        table.pop("depth", None)
    return table | ({"height": "inf"} if is_long(domain) else {})


def body_of_table(table: Mapping[str, Any]) -> Domain:
    """Make the body that `table_of_body` described."""
    given = dict(table)
    shape = given.pop("shape")
    height = None if shape in _SOLIDS else given.pop("height", None)
    return _with_height((_OUTLINES | _SOLIDS | _FROM_FILES)[shape](**given), height)


def read_body(
    table: Mapping[str, Any], folder: Path, electrodes: Callable[[], Electrodes | None]
) -> tuple[Domain, str | None]:
    """Make the body of a setup file's [domain], and name the anatomy that it implies, if any.

    Files are looked for in `folder`. `electrodes` gives those to place on a mesh that has none.
    """

    def read_mesh(file: str, depth: float = 1.0, unit: str | None = None) -> Domain:
        from eit_fenicsx.mesh.loading import read_mesh_or_surface

        found = read_mesh_or_surface(folder / str(file), Mesh, electrodes(), unit)
        return replace(domain_of(found), depth=depth) if isinstance(found, Mesh) else found

    def read_polygon(
        points: Any = None, depth: float = 1.0, file: str | None = None, unit: str | None = None
    ) -> Polygon:
        if (points is None) == (file is None) or (unit is not None and file is None):
            raise InputError("A polygon takes either points in m, or a file and perhaps its unit.")
        if file is None:
            return Polygon(points, depth)
        from eit_fenicsx.setup.outline import read_outline

        return read_outline(folder / str(file), depth, unit)

    makers: dict[str, Any] = _OUTLINES | _SOLIDS | {"polygon": read_polygon, "mesh": read_mesh}
    makers |= {name: partial(chest, name) for name in ANATOMIES}
    given = dict(table)
    shape = choice("shape", pop_key(given, "shape", "disk"), makers)
    height = None if shape in _SOLIDS else pop_key(given, "height")
    if height is not None and pop_key(given, "depth") is not None:
        raise InputError("A body with a height has no depth. Remove one of the two.")
    if shape == "cylinder" and _is_infinite(pop_key(dict(given), "height")):
        shape, height = "disk", pop_key(given, "height")
    elif shape == "disk" and height is not None and not _is_infinite(height):
        shape, given["height"], height = "cylinder", height, None
    domain = _with_height(build_from_table("domain", makers[shape], given), height)
    return domain, shape if shape in ANATOMIES and height is None else None


def _with_height(domain: Any, height: object) -> Domain:
    """Make a 2D body long, or raise it to a prism."""
    if height is None:
        return domain
    if domain.dim == 3:
        raise InputError("This mesh is 3D, and has its own height. Remove the setup's.")
    if _is_infinite(height):
        return replace(domain, depth=1.0, height=math.inf)
    if domain.kind not in _OUTLINES:
        raise InputError('To give a flat mesh a finite height, set shape = "polygon".')
    return Prism(replace(domain, depth=1.0), height)  # type: ignore[arg-type]


def _is_infinite(value: object) -> bool:
    return str(value).strip().lower() in ("inf", "+inf", "infinite", "infinity", "∞")
