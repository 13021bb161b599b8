"""How large cells may be, and where. Lengths here are in units of the domain's scale."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.nodes import REGULAR_CELL
from eit_fenicsx.mesh.outlines import region_lines
from eit_fenicsx.mesh.topology import MAX_CELLS, MeshArrays
from eit_fenicsx.problem.bodies.cylinder import Cylinder, electrode_places
from eit_fenicsx.problem.bodies.domain import patches
from eit_fenicsx.problem.bodies.facets import measures, to_segments
from eit_fenicsx.problem.bodies.planar import Planar, electrode_ends, wall_of
from eit_fenicsx.problem.checks import positive
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.region import Layout, depth_within
from eit_fenicsx.problem.interior.shapes import Shape
from eit_fenicsx.problem.quality import Quality
from eit_fenicsx.storage.memory import check_memory

# Gmsh's tetrahedra are larger than the regular ones of the size asked for.
_CELL = {2: REGULAR_CELL[2], 3: 0.22}
_BYTES_PER_CELL = 1000
# The least gap between a fitted outline and the wall or another outline.
MIN_GAP = 1e-5
# A gap to the wall below this share of a sphere's radius refines the mesh only where it is.
_NARROW = 0.06
# The turn of an outline along one cell edge, in radians.
_TURN = 0.25
# As shares of the interior's cell size: how near the wall a region's outline is still followed, and
# the cells at its corners, where the current density is singular.
_MARGIN, _CORNER = 0.1, 0.1
# How far straight pieces may stray from a region's outline: half the quality's error, within these.
_STRAY = (1e-4, 1e-3)


class Source(NamedTuple):
    """Cells are `size` across at (n, dim) `points`, and larger by `growth` times the distance."""

    points: Floats
    size: float
    growth: float


class Slab(NamedTuple):
    """A wall from each knot to the next, along an ellipse or, without semi-axes, straight."""

    knots: Floats  # (n, 2), counterclockwise
    owner: Integers  # (n,): the electrode on each piece, from 1; 0 for none
    semi_axes: Floats


class CylinderWall(NamedTuple):
    """A cylinder of radius 1."""

    height: float
    places: Floats  # (L, 4): the angle and z of each electrode's centre, then its width and height
    is_round: bool


@dataclass(frozen=True, eq=False)
class MeshPlan:
    """All that Gmsh needs to know. It has no units, so similar tanks get the same mesh."""

    origin: Floats  # in m
    scale: float
    body: Slab | CylinderWall
    size: float
    order: int
    sources: list[Source]
    outlines: list[Floats]  # in 2D points along each; in 3D a sphere's (r, x, y, z)
    segments: Floats  # (n, 2, 2): straight pieces of regions' outlines, in 2D

    def placed(self, unit: MeshArrays) -> MeshArrays:
        """A mesh of this plan in the domain's own coordinates."""
        points, nodes = (self.origin + self.scale * x for x in (unit.points, unit.nodes))
        return unit._replace(points=points, nodes=nodes)


def plan_mesh(
    setup: Layout, quality: Quality, size: float | None = None, phantom: Phantom | None = None
) -> MeshPlan:
    """The plan for a setup, with cell edges along its regions and any `phantom`'s outlines."""
    domain, scale = setup.domain, setup.domain.scale
    interior = quality.size if size is None else positive("The cell size", size, "m") / scale
    if phantom and (obstacle := fitting_obstacle(setup, phantom)):
        raise InputError(
            f"At quality '{quality.name}' the mesh follows each outline, but {obstacle}. "
            "Leave a gap, or use quality 'default'."
        )
    shapes, segments = list(phantom.shapes if phantom else ()), np.empty((0, 2, 2))
    body: Slab | CylinderWall
    if isinstance(domain, Cylinder):
        _check_count(math.pi * domain.height / scale, interior, 3, scale)
        origin, (body, sources) = np.zeros(3), _cylinder(domain, setup.electrodes, quality)
        shapes += _clear_spheres(setup, _MARGIN * interior * scale)
        outlines = [np.array([LevelSet(s).size, *LevelSet(s).centre]) / scale for s in shapes]
        sources += [source for shape in shapes for source in _sphere_sources(shape, domain)]
    else:
        assert isinstance(domain, Planar)
        _check_count(wall_of(domain).area / scale**2, interior, 2, scale)
        origin = domain.bounds.mean(axis=0)
        body, sources = _slab(domain, setup.electrodes, quality, interior, origin)
        stray = float(np.clip(quality.error / 2, *_STRAY))
        curves, segments = region_lines(setup, _MARGIN * interior * scale, stray * scale)
        curves = [shape.outline for shape in shapes] + curves
        gaps = [np.minimum(domain.distance(x), _distance(x, segments)) / scale for x in curves]
        outlines, segments = [(x - origin) / scale for x in curves], (segments - origin) / scale
        sources += _outline_sources(outlines, gaps) + _segment_sources(segments, interior)
    interior = min(interior, 0.5)
    return MeshPlan(origin, scale, body, interior, quality.order, sources, outlines, segments)


def _clear_spheres(setup: Layout, gap: float) -> list[Shape]:
    """The regions that keep that far from the wall and from each other's outlines."""
    spheres = [region.outline for region in setup.regions if isinstance(region.outline, Shape)]
    return [
        sphere
        for sphere in spheres
        if LevelSet(sphere).clearance(setup.domain) > gap
        and sum(_meets(LevelSet(other).beyond(sphere.outline), gap) for other in spheres) == 1
    ]


def _sphere_sources(sphere: Shape, domain: Cylinder) -> list[Source]:
    """Cells small enough to follow it, and to fit through any narrow gap to the wall."""
    scale, outline = domain.scale, LevelSet(sphere)
    r, angle = outline.size / scale, math.atan2(*outline.centre[1::-1])
    gap = max(outline.clearance(domain) / scale, _NARROW * r)
    size = min(0.35 * r, math.sqrt(gap * r))
    towards = np.array([[math.cos(angle), math.sin(angle), 0], [0, 0, -1], [0, 0, 1]])
    points = np.vstack([sphere.outline, outline.centre + outline.size * towards])
    halvings = np.round(np.log2(size / np.sqrt(domain.distance(points) / scale * r)))
    levels = np.unique(halvings[halvings > 0])
    in_gaps = (Source(points[halvings == n] / scale, size / 2**n, 0.6) for n in levels)
    return [Source(sphere.outline / scale, size, 0.6), *in_gaps]


def _meets(distances: Floats, gap: float) -> bool:
    """Whether an outline at these signed distances from another comes within `gap` of it."""
    return bool(distances.min() < gap and distances.max() > -gap)


def _distance(points: Floats, segments: Floats) -> Floats:
    distances = to_segments(points[:, None], segments[:, 0], segments[:, 1])[0]
    return distances.min(axis=1, initial=np.inf)


def _segment_sources(segments: Floats, interior: float) -> list[Source]:
    """Cells as small as the short pieces, and small at corners, junctions and loose ends."""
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


def _check_count(content: float, size: float, dim: int, scale: float) -> None:
    cells = content / (_CELL[dim] * size**dim)
    if cells > MAX_CELLS:
        least = size * scale * (cells / MAX_CELLS) ** (1 / dim)
        raise InputError(
            f"A cell size of {size * scale:g} m needs about {cells:.1e} cells, and the limit is "
            f"{MAX_CELLS:,}. Use a size of {least * 1.05:.2g} m or more."
        )
    check_memory(_BYTES_PER_CELL * cells, f"A mesh of {cells:.1e} cells", "Use a larger size.")


def _slab(
    domain: Planar, electrodes: Electrodes, quality: Quality, interior: float, origin: Floats
) -> tuple[Slab, list[Source]]:
    scale, wall = domain.scale, wall_of(domain)
    ends, perimeter = electrode_ends(domain, electrodes), wall.perimeter
    # Gmsh's arcs must be shorter than half a turn, and no corner may crowd an electrode's end.
    stops = np.sort(ends.ravel() % perimeter)
    spans = np.diff(stops, append=stops[0] + perimeter)
    crowd = np.abs((wall.corners[:, None] - stops + perimeter / 2) % perimeter - perimeter / 2)
    is_clear = crowd.min(axis=1) > (1e-3 if wall.semi_axes else 1e-6) * scale
    thirds = (stops + spans * np.array([[1 / 3], [2 / 3]]))[:, spans > perimeter / 3].ravel()
    extra = wall.corners[is_clear] if len(wall.corners) else thirds % perimeter
    knots = np.sort(np.concatenate([stops, extra]))
    lengths = np.diff(knots, append=knots[0] + perimeter)
    covers = (knots + lengths / 2 - ends[:, :1]) % perimeter < np.diff(ends)
    points = (wall.at(knots) - origin) / scale

    sources = []
    if quality.end_size is not None:
        # The current density is nearly singular at the ends, and decides the accuracy.
        feature = min(spans.min() / scale, 0.2)
        tips = (wall.at(stops) - origin) / scale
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
    return Slab(points, owner, np.array(wall.semi_axes) / scale), sources


def _cylinder(
    domain: Cylinder, electrodes: Electrodes, quality: Quality
) -> tuple[CylinderWall, list[Source]]:
    scale = domain.scale
    places = electrode_places(domain, electrodes) / [1, scale, scale, scale]
    # Even where cells are uniform, an electrode's rim needs a few edges.
    size = (quality.end_size or 0.5) * min(places[:, 2:].min(), 0.4)
    rims = np.vstack(patches(domain, electrodes)) / scale
    steps = np.linspace(0, 1, int(np.linalg.norm(np.diff(rims, axis=1), axis=2).max() / size) + 2)
    points = (rims[:, :1] + steps[:-1, None] * np.diff(rims, axis=1)).reshape(-1, 3)
    # Where an electrode is flush with an end of the cylinder, its edge carries no singularity.
    height = domain.height / scale
    points = points[np.abs(points[:, 2] - height / 2) < height / 2 - 1e-6]
    source = Source(points, size, quality.growth or 1.0)
    return CylinderWall(height, places, electrodes.height is None), [source]


def fitting_obstacle(setup: Layout, phantom: Phantom) -> str | None:
    """Why no mesh can follow the phantom's outlines, if none can."""
    least = MIN_GAP * setup.domain.scale
    for k, shape in enumerate(phantom.shapes, start=1):
        if LevelSet(shape).clearance(setup.domain) < least:
            return f"shape {k} touches the wall"
        if setup.domain.dim == 3 and shape.kind != "sphere":
            return f"shape {k} is no sphere"
        if LevelSet(shape).content < (10 * least) ** setup.domain.dim:
            return f"shape {k} is too small"
        for j, other in enumerate(phantom.shapes[: k - 1], start=1):
            if _meets(LevelSet(other).beyond(shape.outline), least):
                return f"the outlines of shapes {j} and {k} touch or cross"
    return region_obstacle(setup, phantom)


def region_obstacle(setup: Layout, phantom: Phantom) -> str | None:
    """Which shape meets a region's outline, if any does."""
    for k, shape in enumerate(phantom.shapes, start=1):
        for region in setup.regions:
            if _meets(depth_within(region, shape.outline), 2 * _STRAY[0] * setup.domain.scale):
                return f"shape {k} meets the outline of the region '{region.name}'"
    return None


def _outline_sources(outlines: list[Floats], gaps: list[Floats]) -> list[Source]:
    """Cells small enough to follow each bend, and to fit through each narrow gap."""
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
