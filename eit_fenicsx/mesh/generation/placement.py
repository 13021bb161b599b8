"""A setup's electrodes on a mesh that has none. Its cells are split to make room for them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.bisection import Refinement, edges_of
from eit_fenicsx.mesh.formats.simplices import TaggedCells
from eit_fenicsx.mesh.generation.plan import allowed_sizes
from eit_fenicsx.mesh.generation.slivers import without_slivers
from eit_fenicsx.mesh.generation.solid_plan import electrode_sources, mesh_scale
from eit_fenicsx.mesh.topology import wall_facets
from eit_fenicsx.problem.bodies.domain import move_to_wall
from eit_fenicsx.problem.bodies.facets import measures, normals
from eit_fenicsx.problem.bodies.pads import FACING, Pad, overhang_error
from eit_fenicsx.problem.bodies.planar import electrode_ends, outline_within, wall_of
from eit_fenicsx.problem.bodies.solid import place_pads
from eit_fenicsx.problem.bodies.surface import Surface
from eit_fenicsx.problem.electrodes import Electrodes, inner_electrodes
from eit_fenicsx.problem.quality import quality_named

# Halving leaves edges from a half to the whole of their bound, so that is above Gmsh's mean size.
_SLACK, _GROWTH = 2.0, 1.0
# An electrode's rim moves to a vertex that is within this share of an edge, which avoids slivers.
_SNAP = 0.05
# An electrode must keep this share of its area, or it reaches over an edge. One of fewer facets
# than this is a rough polygon within its rim, and need keep only half as much.
_LEAST_AREA, _FEW = 0.8, 40

# How far (n, dim) points lie outside each electrode, (n, L); negative on it.
type Footprint = Callable[[Floats], Floats]
# A mesh, and the vertices of each electrode's facets.
type Placed = tuple[Refinement, list[Integers]]


def place_on_triangles(body: TaggedCells, electrodes: Electrodes) -> Placed:
    """Place electrodes on a 2D mesh, which gets about as fine as the default quality's."""
    if inner_electrodes(electrodes, 2)[0].size:
        raise InputError(
            'On a given 2D mesh electrodes go on the wall. For others use shape = "polygon" with '
            "the same file, which meshes its outline anew."
        )
    points, cells = body.points, body.cells
    quality, scale = quality_named("default"), np.ptp(points[np.unique(cells)], axis=0).max() / 2
    mesh = Refinement.of(points, cells)
    members = [np.isin(mesh.parents, own) for own in (mesh.parents, *body.groups.values())]
    labels = np.unique(members, axis=1, return_inverse=True)[1].ravel()
    mesh = without_slivers(mesh, labels, quality.size * scale)
    mesh = mesh.refine_to(lambda _: _SLACK * quality.size * scale)

    outline = outline_within(mesh.points[wall_facets(mesh.cells)])[0]
    # On a long body electrodes have a height, of which a 2D mesh knows nothing.
    electrodes = move_to_wall(outline, replace(electrodes, height=None))
    wall, ends = wall_of(outline), electrode_ends(outline, electrodes)
    ring, around = shapely.LineString(wall.ring), wall.perimeter
    stops = np.sort(ends.ravel() % around)
    feature = min(np.diff(stops, append=stops[0] + around).min(), 0.2 * outline.scale)
    tree, least = KDTree(wall.at(stops)), _SLACK * (quality.end_size or 1) * feature
    mesh = mesh.refine_to(lambda x: least + _GROWTH * tree.query(x)[0])

    def beyond(x: Floats) -> Floats:
        places = shapely.line_locate_point(ring, shapely.points(x))
        apart = wall.separations(places, ends.mean(axis=1))
        is_in_hole = np.linalg.norm(wall.at(places) - x, axis=1) > 1e-5 * around
        return apart - np.diff(ends).ravel() / 2 + around * is_in_hole[:, None]

    mesh = _cut_along_rims(mesh, wall_facets(mesh.cells), beyond)
    facets = wall_facets(mesh.cells)
    is_on = _at_vertices(mesh, facets, beyond).mean(axis=1) < 0
    return mesh, _claim_facets(mesh, facets, is_on, np.diff(ends).ravel())


def place_on_tetrahedra(domain: Surface, electrodes: Electrodes, is_used: Booleans) -> Placed:
    """Place electrodes on the domain's mesh, and grade it towards those that are used.

    Elsewhere only cells that are over twice as large as the default quality's are split.
    """
    if inner_electrodes(electrodes, 3)[0].size:
        raise InputError(
            "Probes cannot be placed in a given mesh of tetrahedra. Give the body's closed surface "
            "instead, or tag the probes in the mesh."
        )
    pads, quality = place_pads(domain, electrodes), quality_named("default", 3)
    # An unused electrode gets just enough cells to cut its rim.
    sources = [
        source._replace(size=_SLACK * source.size, growth=_GROWTH)
        if source.growth < _GROWTH
        else source._replace(size=1.3 * source.size, growth=3 * _GROWTH)
        for source in electrode_sources(domain, pads, is_used, quality)
    ]
    interior = 2 * _SLACK * quality.size * mesh_scale(domain)
    mesh = Refinement.of(domain.mesh.points, domain.mesh.cells)
    return cut_pads(mesh.refine_to(lambda x: allowed_sizes(x, interior, sources)), pads)


def cut_pads(mesh: Refinement, pads: Sequence[Pad]) -> Placed:
    """Cut tetrahedra, or a closed surface's triangles, along the pads' rims. Probes get nothing."""

    def wall(cells: Integers) -> Integers:
        return cells if cells.shape[1] == 3 else wall_facets(cells)

    def beyond(x: Floats) -> Floats:
        return np.column_stack([pad.beyond(x) for pad in pads])

    mesh = _cut_along_rims(mesh, wall(mesh.cells), beyond)
    facets = wall(mesh.cells)
    outward, is_band = normals(mesh.points[facets]), [pad.form == "band" for pad in pads]
    is_facing = outward @ np.transpose([pad.normal for pad in pads]) > FACING
    is_facing[:, is_band] = np.abs(outward[:, 2:]) < 0.99
    is_on = is_facing & (_at_vertices(mesh, facets, beyond).mean(axis=1) < 0)
    areas = np.array([pad.area * (pad.form != "probe") for pad in pads])
    return mesh, _claim_facets(mesh, facets, is_on, areas)


def _cut_along_rims(mesh: Refinement, facets: Integers, beyond: Footprint) -> Refinement:
    edges = edges_of(facets)
    start, end = _at_vertices(mesh, edges, lambda x: beyond(x).min(axis=1)).T
    shares = np.divide(start, start - end, out=0 * start, where=start * end < 0)
    is_cut = np.abs(shares - 0.5) < 0.5 - _SNAP
    return mesh.split_edges(edges[is_cut], shares[is_cut])


def _at_vertices(mesh: Refinement, simplices: Integers, function: Footprint) -> Floats:
    vertices, index = np.unique(simplices, return_inverse=True)
    return function(mesh.points[vertices])[index.reshape(simplices.shape)]


def _claim_facets(
    mesh: Refinement, facets: Integers, is_on: Booleans, areas: Floats
) -> list[Integers]:
    """Give each electrode the facets that are on it, which must make up most of its area."""
    is_rough = (is_on.sum(axis=0) < _FEW) & (facets.shape[1] == 3)
    is_short = measures(mesh.points[facets]) @ is_on < _LEAST_AREA * areas / (1 + is_rough)
    if is_short.any():
        raise overhang_error(int(is_short.argmax()) + 1)
    return [facets[own] for own in is_on.T]
