"""Straight triangles or tetrahedra from cells of any kind, with the tags that a file gives them.

A solid is split from its lowest-numbered vertex, and so is each face, which makes neighbours agree:
Dompierre, Labbé, Vallet and Camarero, 8th International Meshing Roundtable (1999) 195.
"""

import re
from typing import NamedTuple

import meshio
import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.nodes import number_sets
from eit_fenicsx.mesh.topology import (
    count_pieces,
    indices,
    orient_cells,
    signed_volumes,
    wall_facets,
)

_CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexa": 8}
# Of each solid, by its number of corners, in VTK's order.
_FACES = {
    5: [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    6: [[0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    8: [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}
# The names under which formats keep a number for each cell.
_TAGS = ("electrode", "gmsh:physical", "medit:ref", "su2:tag", "netgen:index", "cellentityids")
# STL and PLY files hold single precision.
_FLAT = 1e-6


class TaggedCells(NamedTuple):
    """Cells of positive volume, and the wall's `facets` that have `tags` above 0."""

    points: Floats
    cells: Integers
    groups: dict[str | int, Integers]
    facets: Integers
    tags: Integers


def body_of(content: meshio.Mesh) -> TaggedCells:
    dim = max([0, *(block.dim for block in content.cells if len(block))])
    if dim < 2:
        raise InputError("It holds no triangles, polygons or solids. Mesh the body, and save that.")
    if not np.isfinite(content.points).all():
        raise InputError("Some of its points are not finite. Save it again.")
    points = content.points if dim == 3 else _in_plane(content.points)
    cells, tags, sets = _gather_simplices(content, points, dim)
    facets, facet_tags, _ = _gather_simplices(content, points, dim - 1)
    is_tagged = facet_tags > 0
    facets, facet_tags = facets[is_tagged], facet_tags[is_tagged]
    if count_pieces(cells) > 1:  # as where each face has points of its own
        first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)[1:]
        cells, facets = first[same.ravel()][cells], first[same.ravel()][facets]

    # Exporters leave flat cells, and Gmsh repeats a cell for each of its groups.
    volumes = signed_volumes(points[cells])
    is_solid = np.abs(volumes) > 1e-13 * np.ptp(points[cells], axis=1).max(axis=1) ** dim
    if not is_solid.any():
        raise InputError("All of its cells are flat. Mesh the body again.")
    cells = orient_cells(points, cells)
    _, first, cell = np.unique(number_sets(cells[is_solid]), return_index=True, return_inverse=True)
    cell, cells = np.argsort(np.argsort(first))[cell], cells[is_solid][np.sort(first)]
    members = {int(tag): tags == tag for tag in np.unique(tags[tags > 0])} | sets
    groups = {key: cell[own[is_solid]] for key, own in members.items()}
    for name, value in content.field_data.items():
        if np.shape(value) == (2,) and value[1] == dim and value[0] in groups:
            groups.setdefault(name, groups[value[0]])

    # Our own files for ParaView number the electrodes' vertices.
    if not len(facets) and np.shape(marks := content.point_data.get("electrode")) == (len(points),):
        wall = wall_facets(cells)
        facets = wall[(marks[wall] == marks[wall[:, :1]]).all(axis=1) & (marks[wall[:, 0]] > 0)]
        facet_tags = marks[facets[:, 0]].astype(int)
    return TaggedCells(points, cells, groups, facets, facet_tags)


def surface_triangles(content: meshio.Mesh) -> Integers | None:
    """Give the triangles (n, 3) of a file that holds a surface which is not flat, and no solids."""
    dim, points = max([0, *(block.dim for block in content.cells if len(block))]), content.points
    if dim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
        return None
    is_flat = np.ptp(points, axis=0).min() <= _FLAT * np.abs(points).max()
    return None if is_flat else _gather_simplices(content, points, 2)[0]


def _in_plane(points: Floats) -> Floats:
    """Drop the coordinate that all points share."""
    if points.shape[1] == 2:
        return points
    extents = np.ptp(points, axis=0)
    if extents.min() > _FLAT * np.abs(points).max():
        raise InputError(
            "It is a surface that does not lie in a plane of constant x, y or z. Export one flat "
            'face as a 2D body; or, if it is closed, set shape = "mesh" to fill it.'
        )
    return np.delete(points, 2 - extents[::-1].argmin(), axis=1)


def _gather_simplices(
    content: meshio.Mesh, points: Floats, dim: int
) -> tuple[Integers, Integers, dict[str | int, np.ndarray]]:
    """Gather all simplices of a dimension, the tag of each, and which are in each named set."""
    by_name = {name.lower(): data for name, data in content.cell_data.items()}
    numbers: list = next((by_name[name] for name in _TAGS if name in by_name), [])
    simplices, tags = [np.empty((0, dim + 1), dtype=int)], [np.empty(0, dtype=int)]
    sets = {name: [np.empty(0, bool)] for name in content.cell_sets if not name.startswith("gmsh:")}
    for k, block in enumerate(content.cells):
        if block.dim == dim and len(block):
            own, parents = _split(block, points)
            simplices.append(own)
            has_tags = len(numbers) == len(content.cells)
            tags.append(abs(np.ravel(numbers[k]).astype(int))[parents] if has_tags else 0 * parents)
            for name, parts in sets.items():
                listed = content.cell_sets[name][k : k + 1]
                parts.append(np.isin(parents, [] if not listed or listed[0] is None else listed[0]))
    return (
        np.vstack(simplices),
        np.concatenate(tags),
        {n: np.concatenate(p) for n, p in sets.items()},
    )


def _split(block: meshio.CellBlock, points: Floats) -> tuple[Integers, Integers]:
    """Split a block's cells into simplices, and give the cell that each is part of."""
    kind = re.search("|".join([*_CORNERS, "curve", "polygon"]), block.type.lower())
    if kind is None:
        raise InputError(f"Cells of the kind {block.type!r} cannot be used. Mesh with tetrahedra.")
    count = _CORNERS.get(kind[0], 2 if kind[0] == "curve" else block.data.shape[1])
    corners = indices("Its cells", block.data[:, :count], count, len(points))
    if count == block.dim + 1:
        return corners, np.arange(len(corners))
    if block.dim == 2:
        first = corners.argmin(axis=1) if points.shape[1] == 3 else _best_apex(points, corners)
        return _fan(corners, first).reshape(-1, 3), np.arange(len(corners)).repeat(count - 2)
    faces = np.hstack([_fan(corners[:, f], corners[:, f].argmin(axis=1)) for f in _FACES[count]])
    apex = corners.min(axis=1)
    cell, face = np.nonzero((faces != apex[:, None, None]).all(axis=2))
    return np.column_stack([apex[cell], faces[cell, face]]), cell


def _fan(polygons: Integers, first: Integers) -> Integers:
    """Fan out triangles (n, corners − 2, 3) from each polygon's `first` corner."""
    count = polygons.shape[1]
    steps = np.array([[0, k, k + 1] for k in range(1, count - 1)])
    return polygons[np.arange(len(polygons))[:, None, None], (first[:, None, None] + steps) % count]


def _best_apex(points: Floats, polygons: Integers) -> Integers:
    """Choose the corner whose fan's smallest triangle is largest."""
    least = []
    for first in range(polygons.shape[1]):
        fans = _fan(polygons, np.full(len(polygons), first))
        areas = signed_volumes(points[fans.reshape(-1, 3)]).reshape(len(polygons), -1)
        least.append((areas / (areas.sum(axis=1, keepdims=True) + 1e-300)).min(axis=1))
    if np.max(least, axis=0).min() < -1e-9:
        raise InputError("One of its polygons is far from convex. Export it as triangles.")
    return np.argmax(least, axis=0)
