"""A mesh is a few arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.mesh import topology
from eit_fenicsx.mesh.nodes import DEGREE_OF_NODE_COUNT, SIDES, side_nodes
from eit_fenicsx.problem.quality import quality_named
from eit_fenicsx.problem.setup import Setup
from eit_fenicsx.storage.atomic import PathLike


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Mesh:
    """Triangles with electrodes on the boundary. Indices count from 0.

    `points` is (n, 2) in m and `cells` is (m, 3). `electrodes` holds, for each electrode in order,
    a (k, 2) array of its boundary facets. `nodes` is (m, 3, 2) for straight cells, or (m, 6, 2) or
    (m, 10, 2) for curved ones: each cell's node positions in Gmsh's order.
    """

    points: Floats
    cells: Integers
    electrodes: tuple[Integers, ...]
    nodes: Floats

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        electrodes: Sequence[ArrayLike],
        nodes: ArrayLike | None = None,
    ) -> None:
        checked = topology.checked_arrays(points, cells, electrodes, nodes)
        for name, value in zip(("points", "cells", "electrodes", "nodes"), checked, strict=True):
            object.__setattr__(self, name, value)
        topology.check_connections(self.cells, self.electrodes, *self._facets)

    @classmethod
    def generate(cls, setup: Setup, quality: str = "default", size: float | None = None) -> Self:
        """Mesh the setup with Gmsh, or take it from the cache. `size` (m) is the interior's."""
        from eit_fenicsx.mesh.cache import cached_mesh

        return cls(*cached_mesh(setup, quality_named(quality), size))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a Gmsh file in which the boundary lines of electrode k have physical tag k."""
        from eit_fenicsx.mesh.msh import read_msh

        return read_msh(path, cls)

    def save(self, path: PathLike) -> None:
        """Write a Gmsh 2.2 file that `load` reads back exactly."""
        from eit_fenicsx.mesh.msh import write_msh

        write_msh(path, self.cells, self.nodes, self._electrode_sides)

    def __repr__(self) -> str:
        return f"<Mesh of {len(self.cells)} cells with {len(self.electrodes)} electrodes>"

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def centroids(self) -> Floats:
        """The mean of each cell's nodes, (m, 2), in m."""
        return self.nodes.mean(axis=1)

    @cached_property
    def areas(self) -> Floats:
        """The area between each cell's vertices, (m,), in m²."""
        return np.abs(topology.signed_areas(self.nodes))

    @property
    def _degree(self) -> int:
        return DEGREE_OF_NODE_COUNT[self.nodes.shape[1]]

    @cached_property
    def _spacing(self) -> float:
        """The edge length of the cells that cover most of the area."""
        typical = np.quantile(self.areas, 0.5, weights=self.areas, method="inverted_cdf")
        return float(np.sqrt(4 / np.sqrt(3) * typical))

    @cached_property
    def _facets(self) -> tuple[Integers, list[Integers]]:
        return topology.number_facets(self.cells, self.electrodes)

    @cached_property
    def _electrode_sides(self) -> list[Integers]:
        """For each electrode, the (cell, side) of each of its facets, (k, 2)."""
        of_cells, of_electrodes = self._facets
        owner = np.empty(of_cells.max() + 1, dtype=np.int64)
        owner[of_cells.ravel()] = np.arange(of_cells.size)
        return [np.column_stack(np.divmod(owner[labels], len(SIDES))) for labels in of_electrodes]

    @cached_property
    def _wall(self) -> Floats:
        """The boundary as short segments through all its nodes, (s, 2, 2)."""
        of_cells = self._facets[0]
        cell, side = np.nonzero(np.bincount(of_cells.ravel())[of_cells] == 1)
        along = side_nodes(self._degree)[:, [0, *range(2, self._degree + 1), 1]]
        chain = self.nodes[cell[:, None], along[side]]
        return np.stack([chain[:, :-1], chain[:, 1:]], axis=2).reshape(-1, 2, 2)
