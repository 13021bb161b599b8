"""Cross-sections of slabs, and where electrodes lie on their walls."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.domain import NARROWEST, Domain, is_long
from eit_fenicsx.problem.bodies.facets import distance_within, join_points
from eit_fenicsx.problem.bodies.wall import EllipticWall, PolygonalWall, Wall, check_on_wall
from eit_fenicsx.problem.checks import LARGEST, positive, real_array
from eit_fenicsx.problem.electrodes import Electrodes, inner_electrodes, is_two_plane_belt

MAX_CORNERS = 10_000


class Planar(Domain):
    """A 2D body within one outline: a slab `depth` thick, or a long body if `height` is inf."""

    @property
    @abstractmethod
    def _wall(self) -> Wall: ...

    @cached_property
    def bounds(self) -> Floats:
        return np.array([self._wall.ring.min(axis=0), self._wall.ring.max(axis=0)])

    def _patches(self, electrodes: Electrodes) -> list[Floats]:
        ends, turn = electrode_ends(self, electrodes), np.linspace(0, 2 * np.pi, 49)
        lines = [self._wall.at(np.linspace(a, b, 25)) for a, b in np.nan_to_num(ends)]
        for k, centre, radius in zip(*inner_electrodes(electrodes, 2), strict=True):
            lines[k] = centre + radius * np.column_stack([np.cos(turn), np.sin(turn)])
        return list(map(join_points, lines))

    def _centres(self, electrodes: Electrodes) -> Floats:
        places = electrode_ends(self, electrodes).mean(axis=1)
        return np.where(np.isnan(places[:, None]), electrodes._points, self._wall.at(places))


@dataclass(frozen=True)
class Disk(Planar):
    """A disk of that `radius` about the origin, standing for a slab `depth` thick. Lengths in m.

    With `height=math.inf` it is the section of a long body, in which the current spreads in 3D.
    """

    radius: float
    depth: float = 1.0
    _: KW_ONLY
    height: float | None = None

    kind = "disk"

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", positive("The domain's radius", self.radius, "m"))
        self._check_extent(self.depth, self.height)

    @cached_property
    def _wall(self) -> Wall:
        return EllipticWall(self.radius, self.radius)

    def distance(self, points: Floats) -> Floats:
        return self.radius - np.linalg.norm(points, axis=-1)


@dataclass(frozen=True)
class Oval(Planar):
    """An ellipse about the origin with semi-axes `a` along x and `b` along y. Lengths in m.

    It stands for a slab `depth` thick or, with `height=math.inf`, for a long body.
    """

    a: float
    b: float
    depth: float = 1.0
    _: KW_ONLY
    height: float | None = None

    kind = "ellipse"

    def __post_init__(self) -> None:
        for name in "ab":
            value = positive(f"The domain's semi-axis {name}", getattr(self, name), "m")
            object.__setattr__(self, name, value)
        if not 0.02 <= self.a / self.b <= 50:
            raise InputError("One semi-axis is over 50 times the other. Check that both are in m.")
        self._check_extent(self.depth, self.height)

    @cached_property
    def _wall(self) -> Wall:
        return EllipticWall(self.a, self.b)

    def distance(self, points: Floats) -> Floats:
        axes, x = np.array([self.a, self.b]), np.abs(points)
        t = np.full_like(x, np.sqrt(0.5))
        for _ in range(12):  # the nearest point of the circle that osculates at the last guess
            centre = (self.a**2 - self.b**2) * t**3 / (axes * [1, -1])
            radius, away = (np.linalg.norm(v - centre, axis=-1)[..., None] for v in (axes * t, x))
            t = np.clip((centre + (x - centre) * radius / (away + 1e-300)) / axes, 1e-300, 1)
            t /= np.hypot(t[..., :1], t[..., 1:])
        inside = 1 - np.linalg.norm(x / axes, axis=-1)
        return np.copysign(np.linalg.norm(x - axes * t, axis=-1), inside)


@dataclass(frozen=True)
class Polygon(Planar):
    """An outline through (n, 2) `points` in either direction, `depth` thick. Lengths in m.

    With `height=math.inf` it is the section of a long body, in which the current spreads in 3D.
    """

    points: Sequence[Sequence[float]]
    depth: float = 1.0
    _: KW_ONLY
    height: float | None = None

    kind = "polygon"

    def __post_init__(self) -> None:
        xy = real_array("The polygon's points", self.points)
        if xy.shape[1:] != (2,) or not 3 <= len(xy) <= MAX_CORNERS or not abs(xy).max() <= LARGEST:
            raise InputError(
                f"A polygon needs from 3 to {MAX_CORNERS:,} finite points, as in [[0, 0], [5, 0], "
                f"[0, 5]], not an array of shape {xy.shape}."
            )
        # A point that repeats the one before it, or closes the outline, adds nothing.
        steps = np.linalg.norm(np.roll(xy, -1, axis=0) - xy, axis=1)
        xy = xy[steps > 1e-9 * steps.max()]
        if len(xy) < 3 or np.linalg.matrix_rank(xy - xy[0], 1e-6 * np.ptp(xy, axis=0).max()) < 2:
            raise InputError("The polygon's points lie on one line. Give its corners in order.")
        object.__setattr__(self, "points", tuple(map(tuple, xy.tolist())))
        polygon = self._wall.polygon
        if not polygon.is_valid or polygon.minimum_clearance < 1e-9 * self.scale:
            raise InputError(
                "The polygon crosses or touches itself. Give its corners in their order."
            )
        self._check_extent(self.depth, self.height)

    @cached_property
    def _wall(self) -> PolygonalWall:
        return PolygonalWall(self.points)

    def distance(self, points: Floats) -> Floats:
        return distance_within(self._wall.polygon, points)


def wall_of(domain: Domain) -> Wall:
    """The wall of a domain that `has_outline`."""
    assert domain._wall is not None
    return domain._wall


def electrode_ends(domain: Domain, electrodes: Electrodes) -> Floats:
    """Find the arc lengths (L, 2) along the wall at which each electrode begins and ends.

    They are NaN for an electrode on the face.
    """
    if is_long(domain) and (electrodes.rings or electrodes._points.shape[1] == 3):
        raise InputError(
            "A long body has its electrodes in one plane. Remove their rings or z, or give the "
            "body a finite height."
        )
    if is_two_plane_belt(electrodes):  # a chest's, which is drawn as one ring
        electrodes = replace(electrodes, rings=None, layout="rings")
    if not is_long(domain):
        check_flat(domain, electrodes)
    if "inside" in electrodes._placements:
        raise InputError(
            'The placement "inside" is for probes in a 3D body. Within a 2D sheet use "face".'
        )
    wall, points, widths = wall_of(domain), electrodes._points, electrodes._widths
    on_face = electrodes._placements == "face"
    if points.size:
        check_on_wall(np.where(on_face, 0, domain.distance(points)), domain.scale, "face")
    centres = wall.nearest(points) if points.size else ring_places(wall, electrodes)
    apart = wall.separations(centres, centres)
    if on_face.any():
        _check_on_face(domain, electrodes)
        centres[on_face], apart[on_face], apart[:, on_face] = np.nan, np.inf, np.inf
        apart[np.ix_(on_face, on_face)] = np.linalg.norm(
            points[on_face, None] - points[on_face], axis=2
        )
    np.fill_diagonal(apart, np.inf)
    domain._check_gaps(widths, apart - (widths[:, None] + widths) / 2)
    return centres[:, None] + widths[:, None] * [-0.5, 0.5]


def check_flat(domain: Domain, electrodes: Electrodes) -> None:
    """Refuse electrodes that need a third dimension."""
    if electrodes.rings or electrodes.height or electrodes._points.shape[1] == 3:
        raise InputError(
            f"Electrodes with rings, a height or a z need a 3D domain, not a {domain.kind}. "
            "Remove those, or give the domain a height."
        )


def ring_places(wall: Wall, electrodes: Electrodes) -> Floats:
    """Find the arc length (L,) of each electrode's centre from its angle, and the spacing."""
    angles = electrodes._angles
    if electrodes.spacing == "angle":
        return wall.facing(angles)
    return wall.facing(angles[:1]) + (angles - angles[0]) * wall.perimeter / (2 * np.pi)


def _check_on_face(domain: Domain, electrodes: Electrodes) -> None:
    if is_long(domain):
        raise InputError('A long body has no face. Give its electrodes the placement "wall".')
    index, centres, radii = inner_electrodes(electrodes, 2)
    if (is_off := domain.distance(centres) < radii + NARROWEST * domain.scale).any():
        k = is_off.argmax()
        raise InputError(
            f"Electrode {index[k] + 1}, {2 * radii[k]:g} m across at ({centres[k, 0]:g}, "
            f"{centres[k, 1]:g}) m, is not wholly on the sheet's face. Move it inside, or give it "
            'the placement "wall".'
        )


def outline_within(segments: Floats, depth: float = 1.0) -> tuple[Polygon, int]:
    """Find what lies within the outermost of (n, 2, 2) segments, and count the holes left out."""
    import shapely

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
