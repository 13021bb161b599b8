"""Tetrahedra in a 3D body, by Gmsh."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.mesh.generation.placement import cut_pads
from eit_fenicsx.mesh.generation.plan import SolidPlan
from eit_fenicsx.mesh.generation.remeshing import mesh_outline, project_on_outline, remesh_wall
from eit_fenicsx.mesh.generation.session import (
    add_triangles,
    gmsh_model,
    read_elements,
    read_nodes,
    set_sizes,
)
from eit_fenicsx.mesh.nodes import lattice
from eit_fenicsx.mesh.topology import MeshArrays, from_elements
from eit_fenicsx.problem.bodies.solid import draw_solid, triangles_of
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.shapes import Shape, Sphere

# Cells grow by this share of their distance from the domain's bounds, where a body goes on.
_GROWTH = 0.8
# A curved side strays from the flat one by at most this share of its length, or cells might fold.
_BULGE = 0.15


def mesh_solid(plan: SolidPlan) -> MeshArrays:
    """Mesh a 3D body, in the plan's units."""
    given = triangles_of(plan.domain)
    return _mesh_drawn_body(plan) if given is None else _fill_surface(plan, *given)


def _mesh_drawn_body(plan: SolidPlan) -> MeshArrays:
    """Mesh a body that can draw itself. Spheres are drawn too, and other shapes are triangles."""
    units, others = plan.units, [shape for shape in plan.shapes if type(shape) is not Sphere]
    spheres = [LevelSet(shape) for shape in plan.shapes if type(shape) is Sphere]
    outlines = [mesh_outline(shape, plan) for shape in others]
    with gmsh_model({}) as model:
        occ = model.occ
        body, pads = draw_solid(occ, plan.domain, units, plan.pads)
        inner = [(3, occ.addSphere(*units(s.centre), s.size / units.scale)) for s in spheres]
        for level in plan.levels:
            plane = occ.addRectangle(-100, -100, units([0, 0, level])[2], 200, 200)
            inner += occ.intersect([(2, plane)], body, removeTool=False)[0]
        children = iter(occ.fragment(body, [part for pad in pads for part in pad] + inner)[1][1:])
        pads = [[child for _ in pad for child in next(children)] for pad in pads]
        occ.synchronize()
        faces = [model.getBoundary(pad, oriented=False) if pad[0][0] == 3 else pad for pad in pads]
        occ.remove([part for pad in pads for part in pad if part[0] == 3])
        occ.synchronize()
        volumes, curved = [tag for _, tag in model.getEntities(3)], []
        for shape, (points, triangles, _) in zip(others, outlines, strict=True):
            host = next(tag for tag in volumes if model.isInside(3, tag, points[0]))
            curved.append((shape, add_triangles(model, points, triangles)))
            model.mesh.embed(2, [curved[-1][1]], 3, host)
        x, cells = _generate(model, plan, plan.order, curved)
        facets = [read_elements(model, 2, [tag for _, tag in own])[:, :3] for own in faces]
    return from_elements(x, cells, facets)


def _fill_surface(plan: SolidPlan, points: Floats, triangles: Integers) -> MeshArrays:
    """Mesh a closed surface anew, cut the electrodes into it, and fill it."""
    units, pads = plan.units, plan.pads
    wall = remesh_wall(units(points), triangles, plan)
    wall, facets = cut_pads(wall._replace(points=units.origin + units.scale * wall.points), pads)
    probes = {k: p for k, p in enumerate(pads) if p.form == "probe"}
    balls = [Sphere(p.width / 2, *p.centre, sigma=1.0) for p in probes.values()]  # type: ignore[misc]
    shapes: list[Shape] = [*balls, *plan.shapes]
    outlines = [mesh_outline(shape, plan) for shape in shapes]
    with gmsh_model({"Mesh.Renumber": 0}) as model:
        outer = add_triangles(model, units(wall.points), wall.cells)  # its nodes count from 1
        tags = [add_triangles(model, points, triangles) for points, triangles, _ in outlines]
        loops = [model.geo.addSurfaceLoop([tag]) for tag in (outer, *tags[: len(probes)])]
        volume = model.geo.addVolume(loops)
        model.geo.synchronize()
        if plan.shapes:
            model.mesh.embed(2, tags[len(probes) :], 3, volume)
        curved = list(zip(shapes, tags, strict=True))
        x, cells = _generate(model, plan, plan.order if shapes else 1, curved)
        facets = [own + 1 for own in facets]
        for k, tag in zip(probes, tags, strict=False):
            facets[k] = read_elements(model, 2, [tag])[:, :3]
    return from_elements(x, cells, facets)


def _generate(
    model: Any, plan: SolidPlan, order: int, curved: Sequence[tuple[Shape, int]]
) -> tuple[Floats, Integers]:
    """Make the nodes and the cells, and bend each `curved` surface's triangles onto its shape."""
    set_sizes(model, plan.sources, (plan.units(plan.domain.bounds), plan.size, _GROWTH))
    model.mesh.generate(3)
    model.mesh.setOrder(order)
    x = read_nodes(model)
    for shape, tag in curved if order > 1 else ():
        triangles = read_elements(model, 2, [tag])
        corners, nodes = x[triangles[:, :3]], triangles[:, 3:]
        flat = lattice(2, order)[3:] / order @ corners
        moves = (
            project_on_outline(shape, plan.units, flat.reshape(-1, 3)).reshape(flat.shape) - flat
        )
        most = _BULGE * np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
        sizes = np.linalg.norm(moves, axis=2) + 1e-300
        x[nodes] = flat + moves * np.minimum(most[:, None] / sizes, 1)[..., None]
    return x, read_elements(model, 3)
