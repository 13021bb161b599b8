"""The body that a given mesh covers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.domain import Domain, is_long
from eit_fenicsx.problem.bodies.facets import (
    TriangleWall,
    distance_within,
    measures,
    triangle_edges,
)
from eit_fenicsx.problem.checks import real_array
from eit_fenicsx.problem.electrodes import Electrodes


@dataclass(frozen=True, eq=False, repr=False)
class Imported(Domain):
    """A given mesh's wall, with the electrodes that are tagged on it.

    `wall` is (n, dim, dim) facets, and `owner` the electrode on each, from 1; 0 for none. It
    includes the rims of the electrodes that are listed as being `on_face` of a 2D sheet.
    A saved result keeps the wall alone, so `mesh` is then None.
    """

    wall: Floats
    owner: Integers
    depth: float = 1.0
    mesh: Any = field(default=None)
    height: float | None = None
    on_face: Sequence[int] | None = None

    kind = "wall"

    def __post_init__(self) -> None:
        wall, owner = real_array("The wall", self.wall), real_array("Its owners", self.owner)
        if wall.shape[1:] not in ((2, 2), (3, 3)) or owner.shape != wall.shape[:1]:
            raise InputError("A wall is a list of facets, with one owner each.")
        object.__setattr__(self, "wall", wall)
        object.__setattr__(self, "owner", owner.astype(int))
        self._check_extent(self.depth, self.height)

    def __eq__(self, other: object) -> bool:
        names = ("wall", "owner", "depth", "height")
        return isinstance(other, Imported) and all(
            np.array_equal(getattr(self, n), getattr(other, n)) for n in names
        )

    def __hash__(self) -> int:
        return hash(self.wall.shape)

    def __repr__(self) -> str:
        return f"<Domain of a {self.dim}D mesh>"

    @cached_property
    def bounds(self) -> Floats:
        return np.array([self.wall.min(axis=(0, 1)), self.wall.max(axis=(0, 1))])

    def distance(self, points: Floats) -> Floats:
        return (
            self._facets.distance(points) if self.dim == 3 else distance_within(self._area, points)
        )

    @property
    def _lines(self) -> Floats:
        return self.wall

    @property
    def _has_fixed_mesh(self) -> bool:
        return True

    @property
    def _given_mesh(self) -> Any:
        return self.mesh

    @cached_property
    def _facets(self) -> TriangleWall:
        return TriangleWall(self.wall)

    @cached_property
    def _area(self) -> Any:
        import shapely

        return shapely.build_area(
            shapely.multilinestrings(self.wall[~np.isin(self.owner, self.on_face or ())])
        )

    def _patches(self, electrodes: Electrodes) -> list[Floats]:
        if self.owner.max() != electrodes.count:
            raise InputError(
                f"The mesh has {self.owner.max()} electrodes, not {electrodes.count}. Correct the "
                "count."
            )
        return [_rim(self.wall[self.owner == k + 1]) for k in range(electrodes.count)]


def _rim(facets: Floats) -> Floats:
    """Find the edges that only one triangle has; all of a closed probe's. Segments are kept."""
    if facets.shape[1] == 2:
        return facets
    edges = triangle_edges(facets)
    _, first, uses = np.unique(edges.sum(axis=1), axis=0, return_index=True, return_counts=True)
    return edges[first[uses == uses.min()]]


def electrodes_on(
    domain: Imported, contact_impedance: Any, like: Electrodes | None = None
) -> Electrodes:
    """Describe the electrodes that the wall has. On a long body they are as high as those `like`.

    In 3D a width is that of the square with the electrode's area.
    """
    widths = np.bincount(domain.owner, measures(domain.wall))[1:] ** (1 / (domain.dim - 1))
    height = like.height if like and is_long(domain) else None
    electrodes = Electrodes(len(widths), widths.tolist(), contact_impedance, height=height)
    if domain.on_face:
        numbers = np.arange(1, len(widths) + 1)
        widths = np.where(on_face := np.isin(numbers, domain.on_face), widths / np.pi, widths)
        centres = [domain.wall[domain.owner == k].mean(axis=(0, 1)).tolist() for k in numbers]
        placement = np.where(on_face, "face", "wall").tolist()
        electrodes = replace(
            electrodes, width=widths.tolist(), positions=centres, placement=placement
        )
    return electrodes if np.ptp(widths) > 1e-9 * widths[0] else replace(electrodes, width=widths[0])
