"""New triangles of the right sizes on a closed surface: a file's, or a shape's outline."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import SolverError
from eit_fenicsx.mesh.bisection import Refinement
from eit_fenicsx.mesh.formats.closed_surface import find_crossing, turn_outward
from eit_fenicsx.mesh.generation.plan import MeshPlan, Source, allowed_sizes
from eit_fenicsx.mesh.generation.session import (
    add_triangles,
    gmsh_model,
    read_elements,
    read_nodes,
    set_sizes,
)
from eit_fenicsx.mesh.nodes import REGULAR_CELL, number_sets
from eit_fenicsx.problem.bodies.facets import TriangleWall, measures, normals, triangle_edges
from eit_fenicsx.problem.bodies.solid import Units
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.shapes import Shape, outline_triangles

# Edges that turn by more than the first of these angles, in degrees, are kept. On a rough scan that
# would be most edges, so the next angle serves if together they are over so many scales long.
_SHARP, _CREASES = (20, 40, 80), 60.0
# A flat triangle's middle may lie this share of its size from the wall: a turn of about 0.2 rad.
_SAG = 0.03


def remesh_wall(points: Floats, triangles: Integers, plan: MeshPlan) -> Refinement:
    """Cover a closed surface with triangles of the plan's sizes, keeping its sharp edges.

    Where Gmsh cannot, the given triangles are halved instead.
    """
    with suppress(SolverError):
        sharp = _sharp_angle(points, triangles)
        new = _remesh(points, triangles, plan, sharp)
        if bends := _bend_sources(TriangleWall(points[triangles]), new, plan.size):
            new = _remesh(points, triangles, replace(plan, sources=plan.sources + bends), sharp)
        if find_crossing(new.points[new.cells]) is None:
            return new
    given = Refinement.of(points, triangles)
    return given.refine_to(lambda x: 2 * allowed_sizes(x, plan.size, plan.sources))


def mesh_outline(shape: Shape, plan: MeshPlan) -> Refinement:
    """Cover a shape's outline with triangles of the plan's sizes, in the plan's units."""
    new = _remesh(plan.units(shape.outline), outline_triangles(shape), plan, math.pi)
    return new._replace(points=project_on_outline(shape, plan.units, new.points))


def project_on_outline(shape: Shape, units: Units, points: Floats) -> Floats:
    """Move (n, 3) points along their rays from the shape's centre onto its outline."""
    outline = LevelSet(shape)
    rays = points - units(outline.centre)
    return units(outline.centre + rays / np.sqrt(outline.level(np, list(rays.T)))[:, None])


def _bend_sources(wall: TriangleWall, new: Refinement, interior: float) -> list[Source]:
    """Halve, once or twice, the new triangles that cut across a bend of the wall."""
    corners = new.points[new.cells]
    centres, sizes = corners.mean(axis=1), np.sqrt(measures(corners) / REGULAR_CELL[2])
    wanted = _SAG * sizes**2 / (np.abs(wall.distance(centres)) + 1e-12)
    halvings = np.round(np.log2(interior / wanted)).clip(0, 2) * (wanted < sizes)
    return [Source(centres[halvings == n], interior / 2**n, 0.3) for n in (1, 2) if n in halvings]


def _remesh(points: Floats, triangles: Integers, plan: MeshPlan, sharp: float) -> Refinement:
    with gmsh_model({"Mesh.MeshSizeMax": plan.size}) as model:
        add_triangles(model, points, triangles)
        model.mesh.classifySurfaces(sharp, True, True, min(2 * sharp, math.pi))
        model.mesh.createGeometry()
        set_sizes(model, plan.sources)
        model.mesh.generate(2)
        used, cells = np.unique(read_elements(model, 2), return_inverse=True)
        points = read_nodes(model)[used]
    if (np.bincount(labels := number_sets(triangle_edges(cells))) != 2).any():
        raise SolverError("Gmsh failed to close a surface. Try another size or quality.")
    return Refinement.of(points, turn_outward(points, cells, labels))


def _sharp_angle(points: Floats, triangles: Integers) -> float:
    """Choose the turn, in radians, beyond which an edge is kept."""
    outward, edges = normals(points[triangles]), triangle_edges(triangles)
    one, other = np.argsort(number_sets(edges)).reshape(-1, 2).T
    turns = np.arccos(np.sum(outward[one // 3] * outward[other // 3], axis=1).clip(-1, 1))
    lengths = np.linalg.norm(np.diff(points[edges[one]], axis=1), axis=2).ravel()
    return next((a for a in np.radians(_SHARP) if lengths @ (turns > a) < _CREASES), math.pi)
