"""What all 3D bodies share: placing electrodes on them, and drawing both for Gmsh.

A new body is a subclass that gives its `bounds`, `distance` and `_volume`, places one electrode in
`_pad_at`, and draws itself in `_draw`. It is handed Gmsh's OpenCASCADE kernel `occ` for that.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.domain import NARROWEST, Domain
from eit_fenicsx.problem.bodies.pads import Pad, PadSize, make_probe, measure_gaps, tangents
from eit_fenicsx.problem.bodies.wall import check_on_wall
from eit_fenicsx.problem.electrodes import Electrodes

# Gmsh's entities, each as its dimension and its tag.
type Entities = list[tuple[int, int]]


class Units(NamedTuple):
    """The coordinates in which Gmsh works: about `origin`, in units of `scale`. Both are in m."""

    origin: Floats
    scale: float

    def __call__(self, points: Any) -> Floats:
        return (np.asarray(points) - self.origin) / self.scale


class Solid(Domain):
    """A 3D body that can be meshed with any electrodes."""

    @property
    @abstractmethod
    def _volume(self) -> float:
        """The volume of what lies within `bounds`, in m³."""

    @abstractmethod
    def _pad_at(self, point: Floats, size: PadSize) -> Pad:
        """Place an electrode on the wall where that is nearest to the point."""

    def _draw(self, occ: Any, units: Units, pads: Sequence[Pad]) -> int:
        """Draw the body, with any seam clear of the pads, and return its volume's tag."""
        raise NotImplementedError

    @property
    def _meshed_height(self) -> float:
        return float(np.ptp(self.bounds[:, 2]))

    @property
    def _triangles(self) -> tuple[Floats, Integers] | None:
        """The points and triangles of a wall that is given by those, and so cannot be drawn."""
        return None

    def _pads_in_rings(self, electrodes: Electrodes, sizes: Sequence[PadSize]) -> list[Pad]:
        """Place electrodes by their angles and their rings."""
        raise InputError(
            f"Electrodes on a {self.kind} need their positions as points, or a grid. Add those."
        )

    def _complete(self, points: Floats) -> Floats:
        """Give the positions (L, 2) their z."""
        raise InputError(f"On a {self.kind} a position is [x, y, z], or an angle. Add each z.")

    def _along_wall(self, pads: Sequence[Pad]) -> Floats | None:
        """Give the `along_wall` of `measure_gaps`, where straight lines will not do."""
        return None

    def _patches(self, electrodes: Electrodes) -> list[Floats]:
        return [pad.rim for pad in place_pads(self, electrodes)]

    def _centres(self, electrodes: Electrodes) -> Floats:
        return np.array([pad.centre for pad in place_pads(self, electrodes)])

    def _draw_pad(self, occ: Any, units: Units, pad: Pad, faces: Entities) -> Entities:
        """Draw the part of the wall that a pad covers. `faces` are the body's, but for its lids."""
        if not pad.is_flat:
            cutter = [(3, self._draw_cutter(occ, units, pad))]
            return list(occ.intersect(faces, cutter, removeObject=False)[0])
        if pad.form == "rectangle":
            return [(2, draw_polygon(occ, units(_corners(pad))))]
        r, axes = pad.width / 2 / units.scale, (pad.normal, tangents(pad.normal)[0])
        return [(2, occ.addDisk(*units(pad.centre), r, r, -1, *axes))]

    def _draw_cutter(self, occ: Any, units: Units, pad: Pad) -> int:
        """Draw a volume within which the wall is covered by the pad."""
        centre, height = units(pad.centre), pad.height / units.scale
        if pad.form == "band":
            return int(occ.addBox(*centre - [3, 3, height / 2], 6, 6, height))
        if pad.form == "round":
            return draw_sphere(occ, centre, height / 2, [*tangents(pad.normal), pad.normal])
        depth = np.hypot(pad.width, pad.height) / 2 * pad.normal
        lid = draw_polygon(occ, units(_corners(pad) + depth))
        return extrude(occ, lid, -2 * depth / units.scale)


@lru_cache(maxsize=8)
def place_pads(domain: Solid, electrodes: Electrodes) -> list[Pad]:
    """Place each electrode, and refuse those that do not fit."""
    points, placements = electrodes._points, electrodes._placements
    if "face" in placements:
        raise InputError(
            'The placement "face" is for 2D sheets. On a 3D body "wall" serves every face and lid.'
        )
    sizes = [PadSize(k, w, electrodes.height) for k, w in enumerate(electrodes._widths, start=1)]
    if points.size:
        points = domain._complete(points) if points.shape[1] == 2 else points
        depths = domain.distance(points)
        check_on_wall(np.where(placements == "wall", depths, 0), domain.scale, "inside")
        pads = [
            domain._pad_at(x, size) if how == "wall" else _place_probe(x, size, depth, domain.scale)
            for x, size, how, depth in zip(points, sizes, placements, depths, strict=True)
        ]
    else:
        pads = domain._pads_in_rings(electrodes, sizes)
    narrowest = np.array([min(pad.width, pad.height) for pad in pads])
    domain._check_gaps(narrowest, measure_gaps(pads, domain._along_wall(pads)))
    return pads


def _place_probe(centre: Floats, size: PadSize, depth: float, scale: float) -> Pad:
    if depth < size.width / 2 + NARROWEST * scale:
        where = f"only {depth:.3g} m inside" if depth >= 0 else f"{-depth:.3g} m outside"
        raise InputError(
            f"Electrode {size.number}, a ball {size.width:g} m across, has its centre {where} the "
            'wall. Move it wholly into the body, or give it the placement "wall".'
        )
    return make_probe(centre, size.width)


def volume_of(domain: Solid) -> float:
    """The volume within the domain's bounds, in m³."""
    return domain._volume


def meshed_height(domain: Solid) -> float:
    """The distance that the mesh reaches below the top of the domain's bounds, in m."""
    return domain._meshed_height


def triangles_of(domain: Solid) -> tuple[Floats, Integers] | None:
    """The points and the triangles of a body that is given by them; None if it can be drawn."""
    return domain._triangles


def draw_solid(
    occ: Any, domain: Solid, units: Units, pads: Sequence[Pad]
) -> tuple[Entities, list[Entities]]:
    """Draw the body, and each electrode: as faces on its wall or, for a probe, as a ball."""
    body = [(3, domain._draw(occ, units, pads))]
    rises = {face: np.ptp(occ.getBoundingBox(*face)[2::3]) for face in occ.getEntities(2)}
    faces = [face for face, rise in rises.items() if rise > 1e-5]
    return body, [
        [(3, occ.addSphere(*units(pad.centre), pad.width / 2 / units.scale))]
        if pad.form == "probe"
        else domain._draw_pad(occ, units, pad, faces)
        for pad in pads
    ]


def draw_polygon(occ: Any, corners: Floats) -> int:
    """Draw the flat face within (n, 3) corners, and return its tag."""
    points = [occ.addPoint(*x) for x in corners]
    lines = [occ.addLine(a, b) for a, b in zip(points, np.roll(points, -1), strict=True)]
    return int(occ.addPlaneSurface([occ.addCurveLoop(lines)]))


def draw_sphere(occ: Any, centre: Floats, radius: float, axes: Any) -> int:
    """Draw a sphere whose seam passes along the first of three `axes`, and poles along the last."""
    from scipy.spatial.transform import Rotation

    tag, turn = occ.addSphere(*centre, radius), Rotation.from_matrix(np.transpose(axes)).as_rotvec()
    if (angle := np.linalg.norm(turn)) > 1e-9:
        occ.rotate([(3, tag)], *centre, *turn, angle)
    return int(tag)


def extrude(occ: Any, face: int, step: Any) -> int:
    """Sweep a face along a vector, and return the volume's tag."""
    return next(tag for dim, tag in occ.extrude([(2, face)], *step) if dim == 3)


def _corners(pad: Pad) -> Floats:
    signs = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    return pad.centre + signs * [pad.width / 2, pad.height / 2] @ np.array(tangents(pad.normal))
