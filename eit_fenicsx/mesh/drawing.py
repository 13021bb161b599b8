"""A plan's geometry and cell sizes as a Gmsh model."""

from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.mesh.sizing import CylinderWall, MeshPlan, Slab

# Past the reach of any source, in units of the domain's scale.
_FAR = 2.0


def draw(model: Any, plan: MeshPlan) -> list[list[int]]:
    """Returns the curves or surfaces of each electrode."""
    if isinstance(plan.body, Slab):
        kernel, electrodes = model.geo, _draw_slab(model, plan.body, plan)
    else:
        kernel, electrodes = model.occ, _draw_cylinder(model.occ, plan.body, plan.outlines)
    markers = [[_point(kernel, x) for x in source.points] for source in plan.sources]
    kernel.synchronize()
    field, sizes = model.mesh.field, []
    for source, points in zip(plan.sources, markers, strict=True):
        distance, size = field.add("Distance"), field.add("Threshold")
        field.setNumbers(distance, "PointsList", points)
        ramp = {"DistMin": 0, "SizeMin": source.size, "DistMax": _FAR}
        ramp |= {"SizeMax": source.size + _FAR * source.growth, "InField": distance}
        for name, value in ramp.items():
            field.setNumber(size, name, value)
        sizes.append(size)
    if sizes:
        smallest = field.add("Min")
        field.setNumbers(smallest, "FieldsList", sizes)
        field.setAsBackgroundMesh(smallest)
    return electrodes


def _point(kernel: Any, x: Floats) -> int:
    return int(kernel.addPoint(*[*x, 0][:3]))


def _draw_slab(model: Any, slab: Slab, plan: MeshPlan) -> list[list[int]]:
    geo = model.geo
    knots = [_point(geo, x) for x in slab.knots]
    pairs = list(zip(knots, np.roll(knots, -1), strict=True))
    if not len(slab.semi_axes):
        pieces = [geo.addLine(a, b) for a, b in pairs]
    elif np.ptp(slab.semi_axes) == 0:
        centre = geo.addPoint(0, 0, 0)
        pieces = [geo.addCircleArc(a, centre, b) for a, b in pairs]
    else:
        centre, major = geo.addPoint(0, 0, 0), _point(geo, np.eye(2)[slab.semi_axes.argmax()])
        pieces = [geo.addEllipseArc(a, centre, major, b) for a, b in pairs]
    surface = geo.addPlaneSurface([geo.addCurveLoop(pieces)])
    loops = ([_point(geo, x) for x in outline] for outline in plan.outlines)
    curves = [geo.addSpline([*loop, loop[0]]) for loop in loops]
    corners, ends = np.unique(plan.segments.reshape(-1, 2), axis=0, return_inverse=True)
    tags = [_point(geo, x) for x in corners]
    curves += [geo.addLine(tags[a], tags[b]) for a, b in ends.reshape(-1, 2)]
    if curves:
        geo.synchronize()
        model.mesh.embed(1, curves, 2, surface)
    return [np.array(pieces)[slab.owner == k + 1].tolist() for k in range(slab.owner.max())]


def _draw_cylinder(occ: Any, cylinder: CylinderWall, spheres: list[Floats]) -> list[list[int]]:
    body = [(3, occ.addCylinder(0, 0, 0, 0, 0, cylinder.height, 1))]
    # The side's seam goes where it is clear of electrodes, or at least cuts off no sliver.
    angles, widths = cylinder.places[:, :1], cylinder.places[:, 2:3]
    seams = np.linspace(0, 2 * np.pi, 2000)
    beyond = np.abs((seams - angles + np.pi) % (2 * np.pi) - np.pi) - widths / 2
    clear = np.where(beyond > 0, beyond, -1e-3 * beyond).min(axis=0)
    occ.rotate(body, 0, 0, 0, 0, 0, 1, seams[clear.argmax()])
    patches = [_patch(occ, *place, is_round=cylinder.is_round) for place in cylinder.places]
    balls = [(3, occ.addSphere(x, y, z, r)) for r, x, y, z in spheres]
    _, children = occ.fragment(body, patches + balls)
    return [[tag for _, tag in parts] for parts in children[1 : 1 + len(patches)]]


def _patch(
    occ: Any, angle: float, z: float, width: float, height: float, *, is_round: bool
) -> tuple[int, int]:
    """A piece of the side: a rectangle, or what a round rod through the wall would cut out."""
    margin = 1.2 if is_round else 1.0
    ends = (occ.addPoint(1, 0, z + side * margin * height / 2) for side in (-1, 1))
    edge = [(1, occ.addLine(*ends))]
    occ.rotate(edge, 0, 0, 0, 0, 0, 1, angle - margin * width / 2)
    patch = [part for part in occ.revolve(edge, 0, 0, 0, 0, 0, 1, margin * width) if part[0] == 2]
    if is_round:
        rod = occ.addCylinder(0, 0, z, 2 * np.cos(angle), 2 * np.sin(angle), 0, width / 2)
        patch = occ.intersect(patch, [(3, rod)])[0]
    return patch[0]
