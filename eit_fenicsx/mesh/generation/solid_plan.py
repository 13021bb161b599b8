"""The cell sizes in a 3D body, and the outlines that its cells follow."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.mesh.generation.plan import (
    MARGIN,
    SolidPlan,
    Source,
    check_cell_count,
    outlines_meet,
)
from eit_fenicsx.problem.bodies.pads import Pad
from eit_fenicsx.problem.bodies.solid import Solid, Units, meshed_height, place_pads, volume_of
from eit_fenicsx.problem.interior.layer import Layer, layer_levels
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.region import (
    Layout,
    depth_within,
    meets_inner_electrode,
    used_electrodes,
)
from eit_fenicsx.problem.interior.shapes import Shape
from eit_fenicsx.problem.quality import Quality

# A gap to the wall below this share of a shape's radius refines the mesh only where it is.
_NARROW = 0.06
# The cells at the rim of an electrode that is not graded towards, as a share of its width.
_PLAIN = 0.5
# A long thin electrode, such as a band, counts as being at least this share of its rim wide.
_SLENDER = 1 / 24
# Anisotropy shrinks cells to no less than this share, which gives about four times as many.
_FINEST = 0.6


def plan_solid(
    setup: Layout, quality: Quality, size: float | None, shapes: Sequence[Shape]
) -> SolidPlan:
    """Plan the mesh of a 3D body. `size` is the interior's, in units of the scale."""
    domain, scale = setup.domain, setup.domain.scale
    assert isinstance(domain, Solid)
    quality = _refine_for_anisotropy(quality, setup)
    interior = size or quality.size * mesh_scale(domain) / scale
    check_cell_count(volume_of(domain) / scale**3, interior, 3, scale)
    units, pads = (
        Units(domain.bounds.mean(axis=0) * [1, 1, 0], scale),
        place_pads(domain, setup.electrodes),
    )
    sources = electrode_sources(domain, pads, used_electrodes(setup), quality)
    shapes = [*shapes, *_clear_shapes(setup, MARGIN * min(interior, quality.size) * scale)]
    sources += [source for shape in shapes for source in _shape_sources(shape, domain)]
    sources = [Source(units(points), h / scale, growth) for points, h, growth in sources]
    layers = [region.outline for region in setup.regions if isinstance(region.outline, Layer)]
    levels = layer_levels(layers, domain, meshed_height(domain))
    interior = min(interior, 0.5 * mesh_scale(domain) / scale)
    return SolidPlan(units, interior, quality.order, sources, domain, pads, shapes, levels)


def _refine_for_anisotropy(quality: Quality, setup: Layout) -> Quality:
    """Shrink the cells, as a region's tensor narrows the field by the root of its values' ratio.

    Only some directions are narrowed, so the cells shrink by the root of that, down to a limit.
    """
    tensors: list[Floats] = [np.array(r.anisotropy).real for r in setup.regions if r.anisotropy]
    factor = max(max(map(np.linalg.cond, tensors), default=1.0) ** -0.25, _FINEST)
    return replace(quality, size=factor * quality.size, growth=factor * quality.growth)


def mesh_scale(domain: Solid) -> float:
    """Find the length to which interior cells are in proportion, in m.

    That is the body's radius. For a slender body it is that of a cylinder four radii high with the
    same volume, so that a longer column does not get more cells.
    """
    half_sides = np.sort(np.ptp(domain.bounds, axis=0)) / 2
    stout = domain.scale if half_sides[2] < 2 * half_sides[1] else half_sides[1]
    return float(max(stout, (volume_of(domain) / (4 * math.pi)) ** (1 / 3)))


def electrode_sources(
    domain: Solid, pads: Sequence[Pad], is_used: Booleans, quality: Quality
) -> list[Source]:
    """Grade the cells towards the rims of used electrodes. The others get a few edges. In m."""
    groups: dict[tuple[int, float], list[tuple[float, Floats]]] = {}
    for pad, is_graded in zip(pads, is_used & bool(quality.end_size), strict=True):
        width = min(pad.width, pad.height, 0.4 * domain.scale)
        size, growth = _PLAIN * width, 1.0
        if is_graded and quality.end_size:
            width = max(width, min(_SLENDER * pad.rim_length, 0.4 * domain.scale))
            size = quality.end_size * width
            growth = quality.growth
        points = _along(pad.rim, size / 2)
        if pad.form != "probe" and not pad.normal[2]:
            # Where an electrode is flush with a lid, its edge carries no singularity.
            from_lids = np.abs(points[:, 2:] - domain.bounds[:, 2]).min(axis=1)
            points = points[from_lids > 1e-6 * domain.scale]
        if len(points):  # Gmsh takes longer for each source, so like sizes share one
            groups.setdefault((round(2 * math.log2(size)), growth), []).append((size, points))
    return [
        Source(np.vstack([points for _, points in own]), min(size for size, _ in own), growth)
        for (_, growth), own in groups.items()
    ]


def _along(segments: Floats, spacing: float) -> Floats:
    """Lay points along (n, 2, 3) segments, about that far apart."""
    edges = segments[:, 1] - segments[:, 0]
    ends = np.cumsum(lengths := np.linalg.norm(edges, axis=1))
    places = np.arange(count := math.ceil(ends[-1] / spacing)) * ends[-1] / count
    k = np.searchsorted(ends, places, side="right")
    return segments[k, 1] - ((ends[k] - places) / lengths[k])[:, None] * edges[k]


def _clear_shapes(setup: Layout, gap: float) -> list[Shape]:
    """Choose the regions' shapes that keep that far from the wall and all other outlines."""
    regions = [region for region in setup.regions if region.outline is not None]
    return [
        shape
        for shape in (region.outline for region in regions if isinstance(region.outline, Shape))
        if LevelSet(shape).clearance(setup.domain) > gap
        and sum(outlines_meet(depth_within(other, shape.outline), gap) for other in regions) == 1
        and not meets_inner_electrode(setup, shape, gap)
    ]


def _shape_sources(shape: Shape, domain: Solid) -> list[Source]:
    """Make cells small enough to follow a shape, and to fit through a narrow gap to the wall."""
    outline = LevelSet(shape)
    r = float(np.linalg.norm(shape.outline - outline.centre, axis=1).min())
    size = min(0.35 * r, math.sqrt(max(outline.clearance(domain), _NARROW * r) * r))
    # The outline's samples may miss the narrowest gaps: at the nearest wall, the floor and the lid.
    steps = 1e-3 * r * np.vstack([np.eye(3), -np.eye(3)])
    outward = np.diff(domain.distance(outline.centre + steps).reshape(2, 3), axis=0)
    rays = np.vstack([outward + 1e-12 * r, np.eye(3), -np.eye(3)])
    rays /= np.sqrt(outline.level(np, list(rays.T)))[:, None]
    points = np.vstack([shape.outline, outline.centre + rays])
    halvings = np.round(np.log2(size / np.sqrt(domain.distance(points).clip(1e-5 * r) * r)))
    levels = np.unique(halvings[halvings > 0])
    in_gaps = (Source(points[halvings == n], size / 2**n, 0.6) for n in levels)
    return [Source(shape.outline, size, 0.6), *in_gaps]
