"""The cell sizes in a 2D body, and the lines that its cells follow."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.mesh.generation.outlines import region_lines
from eit_fenicsx.mesh.generation.plan import MARGIN, MIN_GAP, PlanarPlan, Source, check_cell_count
from eit_fenicsx.problem.bodies.domain import Domain
from eit_fenicsx.problem.bodies.facets import measures, to_segments
from eit_fenicsx.problem.bodies.planar import electrode_ends, wall_of
from eit_fenicsx.problem.bodies.solid import Units
from eit_fenicsx.problem.electrodes import Electrodes, inner_electrodes
from eit_fenicsx.problem.interior.region import Layout
from eit_fenicsx.problem.interior.shapes import Shape
from eit_fenicsx.problem.quality import Quality

# The turn of an outline along one cell edge, in radians.
_TURN = 0.25
# The cells at a region's corners, where the current is singular, as a share of the interior's.
_CORNER = 0.1
# How far straight pieces may stray from a region's outline: half the quality's error, within these.
STRAY = (1e-4, 1e-3)


def plan_planar(
    setup: Layout, quality: Quality, size: float | None, shapes: Sequence[Shape]
) -> PlanarPlan:
    """Plan the mesh of a 2D body. `size` is the interior's, in units of the scale."""
    domain, scale, interior = setup.domain, setup.domain.scale, size or quality.size
    check_cell_count(wall_of(domain).area / scale**2, interior, 2, scale)
    units = Units(domain.bounds.mean(axis=0), scale)
    knots, owner, sources = _plan_wall(domain, setup.electrodes, quality, interior, units)
    stray = float(np.clip(quality.error / 2, *STRAY))
    curves, segments = region_lines(setup, MARGIN * interior * scale, stray * scale)
    curves = [shape.outline for shape in shapes] + curves
    gaps = [np.minimum(domain.distance(x), _distance(x, segments)) / scale for x in curves]
    outlines, segments = [units(x) for x in curves], units(segments)
    sources += _outline_sources(outlines, gaps) + _segment_sources(segments, interior)
    index, centres, radii = inner_electrodes(setup.electrodes, 2)
    spots: Floats = np.column_stack([index + 1, units(centres), radii / scale])
    sources += _spot_sources(spots, quality)
    semi_axes, interior = np.array(wall_of(domain).semi_axes) / scale, min(interior, 0.5)
    return PlanarPlan(
        units, interior, quality.order, sources, knots, owner, semi_axes, outlines, segments, spots
    )


def _spot_sources(spots: Floats, quality: Quality) -> list[Source]:
    """Make cells small at the rims of electrodes on the face, where good contacts pass the current.

    A rim has no ends, so the current is not singular there, and cells need be far less small.
    """
    count = 16 if quality.end_size is None else round(4.5 * quality.end_size ** (-1 / 3))
    turn, sizes = np.exp(2j * np.pi * np.arange(2 * count) / (2 * count)), spots[:, 3] * 2 * np.pi
    rims = spots[:, None, 1:3] + spots[:, 3:, None] * np.column_stack([turn.real, turn.imag])
    levels = np.round(2 * np.log2(sizes))
    return [
        Source(rims[levels == n].reshape(-1, 2), sizes[levels == n].min() / count, 0.5)
        for n in np.unique(levels)
    ]


def _distance(points: Floats, segments: Floats) -> Floats:
    distances = to_segments(points[:, None], segments[:, 0], segments[:, 1])[0]
    return distances.min(axis=1, initial=np.inf)


def _segment_sources(segments: Floats, interior: float) -> list[Source]:
    """Make cells as small as the short pieces, and small at corners, junctions and loose ends."""
    if not len(segments):
        return []
    points, ends = np.unique(segments.reshape(-1, 2), axis=0, return_inverse=True)
    ends, lengths = ends.ravel(), measures(segments).repeat(2)
    away = (segments[:, ::-1] - segments).reshape(-1, 2) / lengths[:, None]
    bend = np.hypot(*(np.bincount(ends, component) for component in away.T))
    sizes = np.where((bend > 0.5) | (np.bincount(ends) != 2), _CORNER * interior, interior)
    np.minimum.at(sizes, ends, lengths)
    halvings = np.floor(np.log2(interior / sizes))
    levels = np.unique(halvings[halvings > 0])
    return [Source(points[halvings == n], interior / 2**n, 0.8) for n in levels]


def _plan_wall(
    domain: Domain, electrodes: Electrodes, quality: Quality, interior: float, units: Units
) -> tuple[Floats, Integers, list[Source]]:
    """Divide the wall at its corners and the electrodes' ends, into the `knots` and `owner`."""
    scale, wall = domain.scale, wall_of(domain)
    ends, perimeter = electrode_ends(domain, electrodes), wall.perimeter
    # Gmsh's arcs must be shorter than half a turn, and no corner may crowd an electrode's end.
    on_wall = ends[~np.isnan(ends)]
    stops = np.sort(on_wall % perimeter) if on_wall.size else np.append(wall.corners, 0.0)[:1]
    spans = np.diff(stops, append=stops[0] + perimeter)
    crowd = wall.separations(wall.corners, stops)
    is_clear = crowd.min(axis=1) > (1e-3 if wall.semi_axes else 1e-6) * scale
    thirds = (stops + spans * np.array([[1 / 3], [2 / 3]]))[:, spans > perimeter / 3].ravel()
    extra = wall.corners[is_clear] if len(wall.corners) else thirds % perimeter
    knots = np.sort(np.concatenate([stops, extra]))
    lengths = np.diff(knots, append=knots[0] + perimeter)
    covers = (knots + lengths / 2 - ends[:, :1]) % perimeter < np.diff(ends)
    points = units(wall.at(knots))

    sources = []
    if quality.end_size is not None and on_wall.size:
        # The current density is nearly singular at the ends, and decides the accuracy.
        feature = min(spans.min() / scale, 0.2)
        tips = units(wall.at(stops))
        sources.append(Source(tips, quality.end_size * feature, quality.growth))
    if not wall.semi_axes:
        # Cells follow the short edges of a polygon, and the current round each inward corner.
        sizes = np.minimum(lengths, np.roll(lengths, 1)) / scale
        edges = (np.roll(points, -1, axis=0) - points) @ [1, 1j]
        is_inward = (np.angle(edges / np.roll(edges, 1)) < -0.3) & (quality.end_size is not None)
        halvings = np.floor(np.log2(interior / np.where(is_inward, interior / 40, sizes)))
        for n in np.unique(halvings[halvings > 0]):
            sources.append(Source(points[halvings == n], interior / 2**n, 0.8))
    owner = covers.any(axis=0) * (covers.argmax(axis=0) + 1)
    return points, owner, sources


def _outline_sources(outlines: list[Floats], gaps: list[Floats]) -> list[Source]:
    """Make cells small enough to follow each bend, and to fit through each narrow gap."""
    sources = []
    for k, (outline, gap) in enumerate(zip(outlines, gaps, strict=True)):
        chord = np.roll(outline, -1, axis=0) - outline
        tangent = chord[:, 0] + 1j * chord[:, 1]
        bend = np.abs(tangent) / (np.abs(np.angle(tangent / np.roll(tangent, 1))) + 1e-12)
        radius = np.abs(tangent).sum() / (2 * math.pi)
        for other in outlines[:k] + outlines[k + 1 :]:
            # Measured across the other outline, since its samples may be wider apart than the gap.
            nearest = scipy.spatial.KDTree(other).query(outline)[1]
            along = np.roll(other, -1, axis=0)[nearest] - np.roll(other, 1, axis=0)[nearest]
            offset = outline - other[nearest]
            across = offset[:, 0] * along[:, 1] - offset[:, 1] * along[:, 0]
            gap = np.minimum(gap, np.abs(across) / np.linalg.norm(along, axis=1))
        bend = np.minimum(bend, radius)
        # An edge of length h bulges by h²/8R, which must stay well within the gap.
        size = np.minimum(_TURN * bend, 0.4 * np.sqrt(np.maximum(gap, MIN_GAP) * bend))
        halvings = np.ceil(np.log2(_TURN * radius / size) - 0.1)
        for n in np.unique(halvings):
            sources.append(Source(outline[halvings == n][::2], _TURN * radius / 2**n, 0.4))
    return sources
