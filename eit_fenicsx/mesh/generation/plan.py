"""All that Gmsh needs to know to make a mesh. Lengths here are in units of the domain's scale."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.nodes import REGULAR_CELL
from eit_fenicsx.mesh.topology import MAX_CELLS, MeshArrays
from eit_fenicsx.problem.bodies.pads import Pad
from eit_fenicsx.problem.bodies.solid import Solid, Units
from eit_fenicsx.problem.interior.shapes import Shape
from eit_fenicsx.storage.memory import check_memory

# Gmsh's tetrahedra are larger than the regular ones of the size asked for.
_CELL = {2: REGULAR_CELL[2], 3: 0.22}
_BYTES_PER_CELL = 1000
# The least gap between a fitted outline and the wall or another outline.
MIN_GAP = 1e-5
# How near the wall a region's outline is still followed, as a share of the interior's cell size.
MARGIN = 0.1


class Source(NamedTuple):
    """Cells are `size` across at (n, dim) `points`, and larger by `growth` times the distance."""

    points: Floats
    size: float
    growth: float


@dataclass(frozen=True, eq=False)
class MeshPlan:
    """The sizes of a mesh's cells, and their order."""

    units: Units
    size: float  # in the interior
    order: int
    sources: list[Source]

    def to_metres(self, unit: MeshArrays) -> MeshArrays:
        """Move a mesh of this plan into the domain's own coordinates."""
        points, nodes = (
            self.units.origin + self.units.scale * x for x in (unit.points, unit.nodes)
        )
        return unit._replace(points=points, nodes=nodes)

    def digest(self) -> str:
        """Hash all that the mesh depends on."""
        return _hash([self.size, self.order, *(x for source in self.sources for x in source)])


@dataclass(frozen=True, eq=False)
class PlanarPlan(MeshPlan):
    """A wall from each knot to the next, along an ellipse or, without semi-axes, straight.

    It has no units, so similar tanks get the same mesh.
    """

    knots: Floats  # (n, 2), counterclockwise
    owner: Integers  # (n,): the electrode on each piece, from 1; 0 for none
    semi_axes: Floats
    outlines: list[Floats]  # points along each smooth curve that cells follow
    segments: Floats  # (n, 2, 2): straight pieces of regions' outlines
    spots: Floats  # (n, 4): the number, x, y and radius of each electrode on the face

    def digest(self) -> str:
        wall = self.knots, self.owner, self.semi_axes
        return _hash([*wall, *self.outlines, self.segments, self.spots], super().digest())


@dataclass(frozen=True, eq=False)
class SolidPlan(MeshPlan):
    """A 3D body with its electrodes, and what cells follow within it. These are in m."""

    domain: Solid
    pads: list[Pad]
    shapes: list[Shape]
    levels: list[float]  # the z of each plane between layers

    def digest(self) -> str:
        rims, outlines = [p.rim for p in self.pads], [shape.outline for shape in self.shapes]
        parts = [
            *(self.units(x) for x in (*rims, *outlines)),
            np.divide(self.levels, self.units.scale),
        ]
        return _hash(parts, f"{super().digest()}{self.domain!r}{self.domain.bounds}")


def allowed_sizes(points: Floats, interior: float, sources: Sequence[Source]) -> Floats:
    """Find how large cells may be at (n, dim) points."""
    sizes = (s.size + s.growth * scipy.spatial.KDTree(s.points).query(points)[0] for s in sources)
    return np.min([np.full(len(points), interior), *sizes], axis=0)


def _hash(parts: Sequence[Any], text: str = "") -> str:
    numbers = np.concatenate([np.ravel(part) for part in parts]).round(11) + 0.0
    return hashlib.sha256(numbers.tobytes() + text.encode()).hexdigest()[:24]


def check_cell_count(content: float, size: float, dim: int, scale: float) -> None:
    """Refuse a cell size that would fill a body of that area or volume with too many cells."""
    cells = content / (_CELL[dim] * size**dim)
    if cells > MAX_CELLS:
        least = size * scale * (cells / MAX_CELLS) ** (1 / dim)
        raise InputError(
            f"A cell size of {size * scale:g} m needs about {cells:.1e} cells, and the limit is "
            f"{MAX_CELLS:,}. Use a size of {least * 1.05:.2g} m or more."
        )
    check_memory(_BYTES_PER_CELL * cells, f"A mesh of {cells:.1e} cells", "Use a larger size.")


def outlines_meet(distances: Floats, gap: float) -> bool:
    """Whether an outline at these signed distances from another comes within `gap` of it."""
    return bool(distances.min() < gap and distances.max() > -gap)
