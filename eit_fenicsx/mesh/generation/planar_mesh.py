"""Triangles in a 2D body, by Gmsh."""

from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.mesh.generation.plan import PlanarPlan
from eit_fenicsx.mesh.generation.session import gmsh_model, read_elements, read_nodes, set_sizes
from eit_fenicsx.mesh.topology import MeshArrays, from_elements

# Under grading, the frontal algorithm's time grows faster than the square of the electrode count.
# Beyond so many Delaunay's takes over, with a tenth more cells.
_FRONTAL_ELECTRODES, _DELAUNAY = 32, {"Mesh.Algorithm": 5}


def mesh_planar(plan: PlanarPlan) -> MeshArrays:
    """Mesh a 2D body, in the plan's units."""
    count = int(max(plan.owner.max(), plan.spots[:, 0].max(initial=0)))
    options = _DELAUNAY if plan.sources and count > _FRONTAL_ELECTRODES else {}
    with gmsh_model(options | {"Mesh.MeshSizeMax": plan.size}) as model:
        pieces, spots = _draw(model, plan)
        set_sizes(model, plan.sources)
        model.mesh.generate(2)
        model.mesh.setOrder(plan.order)
        electrodes = [
            read_elements(model, 2, [spots[k]])[:, :3]
            if k in spots
            else read_elements(model, 1, np.array(pieces)[plan.owner == k].tolist())[:, :2]
            for k in range(1, count + 1)
        ]
        return from_elements(read_nodes(model)[:, :2], read_elements(model, 2), electrodes)


def _draw(model: Any, plan: PlanarPlan) -> tuple[list[int], dict[int, int]]:
    """Draw the body. Return the wall's curves, and the surface of each electrode on the face."""
    geo = model.geo
    knots = [_point(geo, x) for x in plan.knots]
    pairs = list(zip(knots, np.roll(knots, -1), strict=True))
    if not len(plan.semi_axes):
        pieces = [geo.addLine(a, b) for a, b in pairs]
    elif np.ptp(plan.semi_axes) == 0:
        centre = geo.addPoint(0, 0, 0)
        pieces = [geo.addCircleArc(a, centre, b) for a, b in pairs]
    else:
        centre, major = geo.addPoint(0, 0, 0), _point(geo, np.eye(2)[plan.semi_axes.argmax()])
        pieces = [geo.addEllipseArc(a, centre, major, b) for a, b in pairs]
    rims = {int(k): _draw_circle(geo, np.array([x, y]), r) for k, x, y, r in plan.spots}
    surface = geo.addPlaneSurface([geo.addCurveLoop(pieces), *rims.values()])
    spots = {k: geo.addPlaneSurface([rim]) for k, rim in rims.items()}
    loops = ([_point(geo, x) for x in outline] for outline in plan.outlines)
    curves = [geo.addSpline([*loop, loop[0]]) for loop in loops]
    corners, ends = np.unique(plan.segments.reshape(-1, 2), axis=0, return_inverse=True)
    tags = [_point(geo, x) for x in corners]
    curves += [geo.addLine(tags[a], tags[b]) for a, b in ends.reshape(-1, 2)]
    if curves:
        geo.synchronize()
        model.mesh.embed(1, curves, 2, surface)
    return pieces, spots


def _draw_circle(geo: Any, centre: Floats, radius: float) -> int:
    middle = _point(geo, centre)
    ends = [_point(geo, centre + radius * way) for way in np.vstack([np.eye(2), -np.eye(2)])]
    arcs = [geo.addCircleArc(a, middle, b) for a, b in zip(ends, np.roll(ends, -1), strict=True)]
    return int(geo.addCurveLoop(arcs))


def _point(geo: Any, x: Floats) -> int:
    return int(geo.addPoint(*x, 0))
