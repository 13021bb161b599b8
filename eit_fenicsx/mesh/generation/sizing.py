"""The plan of a setup's mesh, and what may keep a mesh from following a phantom's outlines."""

from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.generation.plan import MIN_GAP, PlanarPlan, SolidPlan, outlines_meet
from eit_fenicsx.mesh.generation.planar_plan import STRAY, plan_planar
from eit_fenicsx.mesh.generation.solid_plan import plan_solid
from eit_fenicsx.problem.checks import positive
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.region import Layout, depth_within, meets_inner_electrode
from eit_fenicsx.problem.quality import Quality


def plan_mesh(
    setup: Layout, quality: Quality, size: float | None = None, phantom: Phantom | None = None
) -> PlanarPlan | SolidPlan:
    """Plan a mesh whose cell edges follow the setup's regions, and any `phantom`'s outlines."""
    interior = None if size is None else positive("The cell size", size, "m") / setup.domain.scale
    if phantom and (obstacle := fitting_obstacle(setup, phantom)):
        raise InputError(
            f"At quality '{quality.name}' the mesh follows each outline, but {obstacle}. "
            "Leave a gap, or use quality 'default'."
        )
    plan = plan_planar if setup.domain.dim == 2 else plan_solid
    return plan(setup, quality, interior, phantom.shapes if phantom else ())


def fitting_obstacle(setup: Layout, phantom: Phantom) -> str | None:
    """Say why no mesh can follow the phantom's outlines, if none can."""
    least = MIN_GAP * setup.domain.scale
    for k, shape in enumerate(phantom.shapes, start=1):
        if LevelSet(shape).clearance(setup.domain) < least:
            return f"shape {k} touches the wall"
        if LevelSet(shape).content < (10 * least) ** setup.domain.dim:
            return f"shape {k} is too small"
        for j, other in enumerate(phantom.shapes[: k - 1], start=1):
            if outlines_meet(LevelSet(other).beyond(shape.outline), least):
                return f"the outlines of shapes {j} and {k} touch or cross"
    return region_obstacle(setup, phantom)


def region_obstacle(setup: Layout, phantom: Phantom) -> str | None:
    """Say which shape meets a region's outline or an electrode within the body, if any does."""
    gap = 2 * STRAY[0] * setup.domain.scale
    for k, shape in enumerate(phantom.shapes, start=1):
        if meets_inner_electrode(setup, shape, gap):
            return f"shape {k} meets an electrode"
        for region in setup.regions:
            if outlines_meet(depth_within(region, shape.outline), gap):
                return f"shape {k} meets the outline of the region '{region.name}'"
    return None
