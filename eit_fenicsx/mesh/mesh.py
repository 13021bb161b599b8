"""A mesh is a few arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Integers, weighted_median
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh import topology
from eit_fenicsx.mesh.nodes import DEGREE_OF_NODE_COUNT, REGULAR_CELL, SIDES
from eit_fenicsx.problem.bodies.domain import (
    given_mesh,
    has_fixed_mesh,
    is_long,
)
from eit_fenicsx.problem.bodies.imported import Imported
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.problem.interior.region import Layout
from eit_fenicsx.problem.quality import quality_named
from eit_fenicsx.storage.atomic import PathLike

# A mesh that reaches so many of its array's radii in every direction stands for an endless body.
_PADDED = 16.0


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Mesh:
    """Triangles or tetrahedra with electrodes. Indices count from 0.

    `points` is (n, dim) in m and `cells` is (m, dim + 1). `electrodes` holds, for each electrode in
    order, a (k, dim) array of its boundary facets or, for one on the face of a 2D sheet, the (k, 3)
    cells under it. `nodes` is (m, nodes, dim): each cell's vertices and, if it is curved, its other
    nodes of order 2 or 3, in Gmsh's order. `groups` holds the cells of each physical group, by tag
    and by name, or of each entry of EIDORS' `mat_idx`, from 1.
    """

    points: Floats
    cells: Integers
    electrodes: tuple[Integers, ...]
    nodes: Floats
    groups: Mapping[str | int, Integers]

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        electrodes: Sequence[ArrayLike],
        nodes: ArrayLike | None = None,
        *,
        groups: Mapping[Any, ArrayLike] | None = None,
    ) -> None:
        checked = topology.checked_arrays(points, cells, electrodes, nodes)
        for name, value in zip(("points", "cells", "electrodes", "nodes"), checked, strict=True):
            object.__setattr__(self, name, value)
        object.__setattr__(self, "groups", topology.checked_groups(groups, len(self.cells)))
        topology.check_connections(self.cells, self.electrodes, *self._facets)

    @classmethod
    def generate(cls, setup: Layout, quality: str = "default", size: float | None = None) -> Self:
        """Mesh the `setup` with Gmsh, or take the mesh from the cache.

        `quality` is "paper", "default" or "fine", and `size` is that of the interior cells, in m.
        """
        from eit_fenicsx.mesh.generation.cache import cached_mesh

        domain = setup.domain
        how = quality_named(quality, domain.dim, is_long=is_long(domain))
        if not has_fixed_mesh(domain):
            return cls(*cached_mesh(setup, how, size))
        if (given := given_mesh(domain)) is None or size is not None:
            raise InputError(
                "This setup's geometry is that of an imported mesh, and cannot be meshed again. "
                "Use that mesh as it is."
            )
        from eit_fenicsx.mesh.loading import mesh_with_electrodes

        return given if isinstance(given, cls) else mesh_with_electrodes(setup, cls)

    @classmethod
    def load(
        cls, path: PathLike, electrodes: Electrodes | None = None, *, unit: str | None = None
    ) -> Self:
        """Read the mesh at `path`: an EIDORS model, or any file that meshio reads.

        Electrode k has the tag k. If the file tags none, `electrodes` are placed on its wall. The
        file's `unit` of length is "m", the default, or "cm", "mm", "um" or "in". A closed surface,
        as in an STL file, is filled with straight tetrahedra.

        To place electrodes, cells are halved until they are about as fine as quality "default"
        makes them, in 3D only near the electrodes in use, and are cut along each electrode's rim.
        So the mesh has more cells than the file, and they are straight. One tag alone, or tags that
        cover the whole wall, are not taken for electrodes. Probes and face electrodes cannot be
        added. In 2D, electrodes go on the outer wall, holes are insulators, and a body that is
        mostly slivers, as CAD programs export a face, is triangulated anew within its walls and its
        groups' boundaries.

        A flat surface at a constant x, y or z is a 2D body in the other two coordinates.
        Quadrilaterals, polygons, hexahedra, wedges and pyramids are split into triangles or
        tetrahedra. Tags and named sets of cells become `groups`.
        """
        from eit_fenicsx.mesh.loading import read_mesh

        if not isinstance(electrodes, Electrodes | None):
            raise InputError(f"Give a setup's Electrodes after the path, not {electrodes!r:.40}.")
        return read_mesh(path, cls, electrodes, unit)

    def save(self, path: PathLike) -> None:
        """Write `path`: a Gmsh 2.2 file (`.msh`) that `load` reads back exactly, `.vtu` or `.vtk`.

        The last two keep the electrodes and the groups' numbers, but no names and no cubic curves.
        """
        from eit_fenicsx.mesh.formats.msh import write_msh

        under = {
            f"electrode_{k}": own for k, own in enumerate(electrode_cells(self), 1) if len(own)
        }
        groups = dict([*self.groups.items(), *under.items()])
        write_msh(path, self.cells, self.nodes, electrode_sides(self), groups)

    def __repr__(self) -> str:
        return f"<Mesh of {len(self.cells)} cells with {len(self.electrodes)} electrodes>"

    @property
    def dim(self) -> int:
        """The number of dimensions, 2 or 3."""
        return self.points.shape[1]

    @cached_property
    def centroids(self) -> Floats:
        """The mean of each cell's nodes, (m, dim), in m."""
        return self.nodes.mean(axis=1)

    @cached_property
    def areas(self) -> Floats:
        """Each cell's area between its vertices, (m,), in m²; in 3D, its volume in m³."""
        return np.abs(topology.signed_volumes(self.nodes))

    @cached_property
    def _facets(self) -> tuple[Integers, list[Integers]]:
        return topology.number_facets(self.cells, self.electrodes)


def geometry_degree(mesh: Mesh) -> int:
    return DEGREE_OF_NODE_COUNT[mesh.dim][mesh.nodes.shape[1]]


def areas_in_view(mesh: Mesh) -> Floats:
    """Give `mesh.areas`, with 0 for the padding of a mesh that is far larger than its array."""
    low, high = (
        end(mesh.points[np.concatenate([*map(np.ravel, mesh.electrodes)])], axis=0)
        for end in (np.min, np.max)
    )
    radius = (high - low).max() / 2
    if np.ptp(mesh.points, axis=0).min() < _PADDED * radius:
        return mesh.areas
    return mesh.areas * (np.linalg.norm(mesh.centroids - (low + high) / 2, axis=1) < 1.2 * radius)


def cell_spacing(mesh: Mesh) -> float:
    """Find the edge length of the cells that fill most of the body, in m."""
    typical = weighted_median(mesh.areas, areas_in_view(mesh))
    return float((typical / REGULAR_CELL[mesh.dim]) ** (1 / mesh.dim))


def neighbours(mesh: Mesh) -> tuple[Integers, Integers]:
    """The cells on the two sides of each interior facet."""
    facets = mesh._facets[0].ravel()
    order = np.argsort(facets)
    shared = np.flatnonzero(np.diff(facets[order]) == 0)
    return order[shared] // (mesh.dim + 1), order[shared + 1] // (mesh.dim + 1)


def electrode_sides(mesh: Mesh) -> list[Integers]:
    """List the (cell, side) of each electrode's facets, (k, 2). One on a sheet's face has none."""
    of_cells, of_electrodes = mesh._facets
    owner = np.empty(of_cells.max() + 1, dtype=np.int64)
    owner[of_cells.ravel()] = np.arange(of_cells.size)
    return [np.column_stack(np.divmod(owner[labels], mesh.dim + 1)) for labels in of_electrodes]


def electrode_cells(mesh: Mesh) -> list[Integers]:
    """List the cells under each electrode on a sheet's face. One on the wall has none."""
    return [
        np.unique(topology.find_cells(mesh.cells, rows))
        if rows.shape[1] > mesh.dim
        else rows[:0, 0]
        for rows in mesh.electrodes
    ]


def outward_wall(mesh: Mesh) -> Integers:
    """The vertices of the wall's facets, (n, dim), facing outward."""
    return _boundary(mesh, np.arange(len(mesh.cells)))[0]


def wall_sides(mesh: Mesh) -> tuple[Integers, ...]:
    """The cell and the side of each facet of the wall."""
    labels = mesh._facets[0]
    return np.nonzero(np.bincount(labels.ravel())[labels] == 1)


def _boundary(mesh: Mesh, cells: Integers) -> tuple[Integers, Integers]:
    """Find the facets round some cells, facing outward: their vertices, and their numbers."""
    labels = mesh._facets[0][cells]
    row, side = np.nonzero(np.bincount(labels.ravel())[labels] == 1)
    facets = mesh.cells[cells[row, None], SIDES[mesh.dim][side]]
    is_mirrored = topology.signed_volumes(mesh.nodes[cells[row]]) < 0
    facets[is_mirrored] = facets[is_mirrored, ::-1]
    return facets, labels[row, side]


def domain_of(mesh: Mesh) -> Imported:
    """The body that the mesh covers, with a flat wall between the vertices."""
    of_cells, of_electrodes = mesh._facets
    wall, on_wall = _boundary(mesh, np.arange(len(mesh.cells)))
    owner = np.zeros(of_cells.max() + 1, dtype=int)
    for k, labels in enumerate(of_electrodes, start=1):
        owner[labels] = k
    rims = {
        k: _boundary(mesh, own)[0] for k, own in enumerate(electrode_cells(mesh), 1) if len(own)
    }
    owners = np.concatenate([owner[on_wall], *(np.full(len(rim), k) for k, rim in rims.items())])
    facets = mesh.points[np.vstack([wall, *rims.values()])]
    return Imported(facets, owners, mesh=mesh, on_face=tuple(rims) or None)
