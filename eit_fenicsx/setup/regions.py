"""A setup's regions as tables, in a TOML file or a saved result, and as plain outlines."""

from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any, NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats, Number
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import choice, real_array
from eit_fenicsx.problem.interior.layer import Layer
from eit_fenicsx.problem.interior.region import Layout, Region, area_of, boundary_of, is_placed
from eit_fenicsx.problem.interior.shapes import KINDS, Shape, Sphere, is_built_in, outline_triangles
from eit_fenicsx.setup.complex_text import as_text, from_text


class Outline(NamedTuple):
    name: str
    conductivity: Number  # S/m
    points: Floats  # (n, 2), in m


def outlines_of(setup: Layout) -> list[Outline]:
    """List the outlines of a 2D setup's regions, later ones on top; for a group, of each piece.

    Round a hole the outline runs the other way, and goes there and back along one line.
    """
    import shapely

    outlines = []
    for region in setup.regions:
        for piece in map(shapely.geometry.polygon.orient, shapely.get_parts(area_of(region))):
            outer, *holes = map(shapely.get_coordinates, shapely.get_rings(piece))
            points = np.vstack([outer, *(np.vstack([hole, outer[:1]]) for hole in holes)])[:-1]
            outlines.append(Outline(region.name, region.conductivity, points))
    return outlines


def table_of(region: Region) -> dict[str, Any]:
    table: dict[str, Any] = {"name": region.name, "conductivity": as_text(region.conductivity)}
    if region.anisotropy:
        table["anisotropy"] = as_text(list(map(list, region.anisotropy)))
    if isinstance(shape := region.outline, Shape) and not is_built_in(type(shape)):
        # A user's class may be unknown where the table is read, so its outline is kept instead.
        if shape.outline.shape[1] == 2:
            return table | {"points": shape.outline.tolist()}
        triangles = shape.outline[outline_triangles(shape)]
        return table | {"group": region.name, "boundary": triangles.tolist()}
    if isinstance(region.outline, Shape | Layer):
        values = {k: v for k, v in asdict(region.outline).items() if k != "sigma" and v is not None}
        return table | {"shape": region.outline.kind} | values
    if region.outline is not None:
        return table | {"points": [list(point) for point in region.outline]}
    boundary = {"boundary": boundary_of(region).tolist()} if is_placed(region) else {}
    return table | {"group": region.group} | boundary


def regions_of(tables: object) -> list[Region]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError("Begin each region with [[regions]], in double brackets.")
    return [_region(k, table) for k, table in enumerate(tables, start=1)]


def _region(number: int, table: Mapping[str, Any]) -> Region:
    given = {key.strip().lower(): value for key, value in table.items()}
    if len(given) < len(table):
        raise InputError(f"Region {number} has a key twice. Remove one.")
    kinds: dict[str, Any] = {"polygon": None, **KINDS, "layer": Layer}
    kind = kinds[choice("region's shape", given.pop("shape", "polygon"), kinds)]
    if kind is Sphere and not given.keys() & {"x", "y", "z"}:
        given |= {"x": 0.0, "y": 0.0, "z": 0.0}
    own = [field.name for field in fields(kind) if field.name != "sigma"] if kind else []
    places = own or ["points", "group", "mat_idx"]
    boundary = given.pop("boundary", None)
    for key in given:
        choice(
            f"key of region {number}", key, ["name", "conductivity", "anisotropy", "shape", *places]
        )
    for key in ("name", "conductivity", *own):
        if key not in given and not hasattr(kind, key):  # a class has its fields' defaults
            raise InputError(f"Region {number} has no '{key}'. Add it.")
    name = given.pop("name")
    conductivity = from_text(f"The conductivity of region {number}", given.pop("conductivity"))
    anisotropy = from_text(f"The anisotropy of region {number}", given.pop("anisotropy", None))
    if kind:
        outline = kind(**given, **({} if kind is Layer else {"sigma": 1.0}))
        return Region(name, conductivity, outline, anisotropy=anisotropy)
    if len(given) > 1:
        raise InputError(f"Region {number} has {' and '.join(given)}. Keep one.")
    group = given.get("group", given.get("mat_idx"))
    region = Region(name, conductivity, given.get("points"), group=group, anisotropy=anisotropy)
    return (
        region if boundary is None else replace(region, _boundary=real_array("boundary", boundary))
    )
