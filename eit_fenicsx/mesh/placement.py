"""A setup's electrodes on a mesh that has none. Its cells are split to make room for them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.bisection import Refinement, edges_of
from eit_fenicsx.mesh.point_electrodes import wall_facets
from eit_fenicsx.mesh.simplices import Body
from eit_fenicsx.mesh.slivers import without_slivers
from eit_fenicsx.problem.bodies.domain import (
    move_to_wall,
)
from eit_fenicsx.problem.bodies.facets import measures, normals, signed_distance
from eit_fenicsx.problem.bodies.planar import MAX_CORNERS, Polygon, electrode_ends, wall_of
from eit_fenicsx.problem.bodies.wall import check_on_wall
from eit_fenicsx.problem.electrodes import Electrodes, centres_of, flattened
from eit_fenicsx.problem.quality import quality_named

# Halving leaves edges from a half to the whole of their bound, so that is above Gmsh's mean size.
_SLACK, _GROWTH = 2.0, 1.0
# An electrode's rim moves to a vertex that is within this share of an edge, which avoids slivers.
_SNAP = 0.05
# An electrode does not reach round an edge of the body to a face whose normal has a lower cosine
# with its own. It must keep this share of its area.
_FACING, _LEAST_AREA = 0.3, 0.8


class Footprints(NamedTuple):
    """`beyond` gives how far (n, dim) points of the wall lie outside each electrode, (n, L)."""

    beyond: Callable[[Floats], Floats]
    rims: Floats  # (n, dim) points along them
    feature: float  # the narrowest electrode or gap, in m
    areas: Floats  # (L,); in 2D, widths
    normals: Floats | None = None  # (L, 3)


def with_electrodes(body: Body, electrodes: Electrodes) -> tuple[Refinement, list[Integers]]:
    """A mesh about as fine as the default quality's, or finer, and each electrode's facets."""
    points, cells = body.points, body.cells
    dim, corners = points.shape[1], points[np.unique(cells)]
    quality, scale = quality_named("default", dim), np.ptp(corners, axis=0)[:2].max() / 2
    mesh = Refinement(points, cells, np.arange(len(cells)))
    if dim == 2:
        members = [np.isin(mesh.parents, own) for own in (mesh.parents, *body.groups.values())]
        labels = np.unique(members, axis=1, return_inverse=True)[1].ravel()
        mesh = without_slivers(mesh, labels, quality.size * scale)
    mesh = mesh.graded(lambda _: _SLACK * quality.size * scale)
    wall = mesh.points[wall_facets(mesh.cells)]
    prints = _on_outline(wall, electrodes) if dim == 2 else _on_surface(wall, electrodes, scale)
    tree, least = KDTree(prints.rims), _SLACK * (quality.end_size or 1) * prints.feature
    mesh = mesh.graded(lambda x: least + _GROWTH * tree.query(x)[0])

    def levels(simplices: Integers) -> Floats:
        vertices, index = np.unique(simplices, return_inverse=True)
        return prints.beyond(mesh.points[vertices])[index.reshape(simplices.shape)]

    edges = edges_of(wall_facets(mesh.cells))
    start, end = levels(edges).min(axis=2).T
    shares = np.divide(start, start - end, out=0 * start, where=start * end < 0)
    is_cut = np.abs(shares - 0.5) < 0.5 - _SNAP
    mesh = mesh.bisected(edges[is_cut], shares[is_cut])

    facets = wall_facets(mesh.cells)
    is_on = levels(facets).mean(axis=1) < 0
    if prints.normals is not None:
        is_on &= normals(mesh.points[facets]) @ prints.normals.T > _FACING
    if (short := measures(mesh.points[facets]) @ is_on < _LEAST_AREA * prints.areas).any():
        raise InputError(
            f"Electrode {short.argmax() + 1} reaches over an edge of the body. Move it or make it "
            "smaller."
        )
    return mesh, [facets[own] for own in is_on.T]


def outline_of(segments: Floats, depth: float = 1.0) -> tuple[Polygon, int]:
    """What lies within the outermost of (n, 2, 2) segments, and how many holes are left out."""
    area: Any = shapely.build_area(shapely.multilinestrings(segments))
    if area.geom_type != "Polygon" or area.is_empty:
        raise InputError(
            "The mesh's wall is not one closed line: it is in pieces, or its cells overlap. Export "
            "one connected face; in 3D, give the electrodes' positions as points."
        )
    ring, tolerance = area.exterior, 1e-9 * area.length
    while len((simple := ring.simplify(tolerance)).coords) > MAX_CORNERS:
        tolerance *= 2
    return Polygon(list(simple.coords), depth), len(area.interiors)


def _on_outline(segments: Floats, electrodes: Electrodes) -> Footprints:
    outline = outline_of(segments)[0]
    # On a long body electrodes have a height, of which a 2D mesh knows nothing.
    electrodes = move_to_wall(outline, replace(electrodes, height=None))
    wall, ends = wall_of(outline), electrode_ends(outline, electrodes)
    ring, around, widths = shapely.LineString(wall.ring), wall.perimeter, np.diff(ends).ravel()
    stops = np.sort(ends.ravel() % around)
    feature = min(np.diff(stops, append=stops[0] + around).min(), 0.2 * outline.scale)

    def beyond(x: Floats) -> Floats:
        places = shapely.line_locate_point(ring, shapely.points(x))
        apart = np.abs((places[:, None] - ends.mean(axis=1) + around / 2) % around - around / 2)
        is_in_hole = np.linalg.norm(wall.at(places) - x, axis=1) > 1e-5 * around
        return apart - widths / 2 + around * is_in_hole[:, None]

    return Footprints(beyond, wall.at(stops), feature, widths)


def _on_surface(triangles: Floats, electrodes: Electrodes, scale: float) -> Footprints:
    widths, is_round = np.full(electrodes.count, electrodes.width), electrodes.height is None
    heights = widths if is_round else np.full(electrodes.count, electrodes.height)
    feature = min(widths.min(), heights.min(), 0.4 * scale)

    def outward(points: Floats, step: float) -> Floats:
        probes = points[:, None, None] + step * np.array([-np.eye(3), np.eye(3)])
        below, above = (
            signed_distance(triangles, probes.reshape(-1, 3)).reshape(-1, 2, 3).swapaxes(0, 1)
        )
        return (below - above) / (np.linalg.norm(below - above, axis=1, keepdims=True) + 1e-300)

    centres = centres_of(electrodes)
    if centres.shape[1] == 2:
        raise InputError("On a 3D mesh a position is [x, y, z], or an angle. Add each z.")
    centres = centres if centres.size else _in_rings(triangles, electrodes)
    check_on_wall(np.abs(depths := signed_distance(triangles, centres)), scale)
    centres = centres + depths[:, None] * outward(centres, 1e-4 * feature)
    out = outward(centres, feature / 4)
    # The width is level, and on a lid it is along x.
    across = np.where(np.abs(out[:, 2:]) > 0.99, np.cross([0, 1, 0], out), np.cross([0, 0, 1], out))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    up = np.cross(out, across)

    def beyond(x: Floats) -> Floats:
        squares = np.sum((x[:, None] - centres) ** 2, axis=2)
        if is_round:
            return np.sqrt(squares) - widths / 2
        rise = x @ up.T - np.sum(centres * up, axis=1)
        return np.maximum(
            np.sqrt((squares - rise**2).clip(0)) - widths / 2, abs(rise) - heights / 2
        )

    turn = np.exp(2j * np.pi * np.arange(128) / 128)[:, None, None] / 2
    turn = turn if is_round else turn / np.maximum(abs(turn.real), abs(turn.imag)) / 2
    rims = centres + turn.real * widths[:, None] * across + turn.imag * heights[:, None] * up
    areas = widths * heights * (np.pi / 4 if is_round else 1)
    return Footprints(beyond, rims.reshape(-1, 3), feature, areas, out)


def _in_rings(triangles: Floats, electrodes: Electrodes) -> Floats:
    """The centres (L, 3), each ring laid out on the body's section at its height."""
    low, high, centres = triangles[..., 2].min(), triangles[..., 2].max(), []
    levels = electrodes.rings or [(low + high) / 2]
    for z, ring in zip(levels, flattened(electrodes), strict=True):
        if min(z - low, high - z) < (0.5 - 1e-6) * np.max(electrodes.height or ring.width):
            raise InputError(
                f"The electrodes at z = {z:g} m reach the end of the mesh, which spans z = {low:g} "
                f"to {high:g} m. Move them or make them smaller."
            )
        edges = np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2).reshape(-1, 2, 3)
        edges = edges[np.diff(edges[..., 2] < z).ravel()]
        # From its lower end, so that both triangles of an edge get exactly the same point.
        start, end = np.take_along_axis(edges, edges[..., 2:].argsort(axis=1), 1).swapaxes(0, 1)
        share = (end[:, 2:] - z) / (end - start)[:, 2:]
        section = outline_of((end - share * (end - start))[:, :2].reshape(-1, 2, 2))[0]
        xy = wall_of(section).at(electrode_ends(section, ring).mean(axis=1))
        centres.append(np.insert(xy, 2, z, axis=1))
    return np.vstack(centres)
