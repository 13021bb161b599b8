"""The problem's mesh as DOLFINx holds it: renumbered, and shared out over the ranks."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem, la

from eit_fenicsx.arrays import Floats, Integers, Numbers, apply_to_parts
from eit_fenicsx.backend.embedding import Fitted
from eit_fenicsx.backend.fenicsx.forms import lagrange
from eit_fenicsx.backend.interface import Problem
from eit_fenicsx.mesh.mesh import electrode_cells, electrode_sides, geometry_degree
from eit_fenicsx.mesh.nodes import lattice, number_nodes

_BULGE = 1.25  # a curved cell may reach past its nodes
# More cells than this outgrow the CPU's cache. DOLFINx then builds them in 0.6 of the time if
# neighbours come together.
_MANY = 50_000


class Grid:
    """This rank's cells, with the spaces that the weak form is stated on."""

    def __init__(self, problem: Problem, comm: Any) -> None:
        mesh = problem.mesh
        self.comm, self.dim, self._nodes = comm, mesh.dim, mesh.nodes
        self.moves = isinstance(problem.embedding, Fitted)
        geometry = lagrange(mesh.dim, geometry_degree(mesh), (mesh.dim,))
        self._node_order = node_order(geometry.basix_element)

        cells: Integers = np.zeros((0, len(self._node_order)), dtype=np.int64)
        x = np.zeros((0, mesh.dim))
        order: Integers = np.arange(len(mesh.cells))
        if comm.rank == 0:
            cells = number_nodes(mesh.cells, geometry_degree(mesh))
            x = np.empty((cells.max() + 1, mesh.dim))
            x[cells] = mesh.nodes
            if len(cells) > _MANY:
                cells, x, order = _renumber_by_place(cells, x)
        self.mesh = dolfinx.mesh.create_mesh(
            comm, np.ascontiguousarray(cells[:, self._node_order]), ufl.Mesh(geometry), x
        )
        # For each cell here, its index in `problem.mesh.cells`. No cell is on two ranks.
        self.cells: Integers = comm.bcast(order)[self.mesh.topology.original_cell_index]
        self.total_cells = len(mesh.cells)

        # For each of `problem.mesh.cells`, its index here, or −1 if another rank has it.
        here = self.local_cells = np.full(self.total_cells, -1)
        here[self.cells] = np.arange(len(self.cells))
        # DOLFINx keeps each cell's vertex order, and numbers a facet by the vertex opposite.
        sides = [np.column_stack([here[s[:, 0]], s[:, 1]]) for s in electrode_sides(mesh)]
        self.sides = [s[s[:, 0] >= 0].astype(np.int32) for s in sides]
        # The cells here under each electrode on a sheet's face; None if no rank has any.
        under = [here[cells] for cells in electrode_cells(mesh)]
        self.faces = [c[c >= 0] for c in under] if any(map(len, under)) else None
        self.mesh.topology.create_connectivity(mesh.dim - 1, mesh.dim)

        self._spaces: dict[Any, fem.FunctionSpace] = {}
        self._ghosted: dict[int, la.Vector] = {}
        self.potentials = self.space(lagrange(mesh.dim, problem.order))
        index_map = self.potentials.dofmap.index_map
        self.dof_count: int = index_map.size_local + index_map.num_ghosts  # of this rank's cells

    def space(self, element: Any) -> fem.FunctionSpace:
        if element not in self._spaces:
            self._spaces[element] = fem.functionspace(self.mesh, element)
        return self._spaces[element]

    def constant(self, value: float | Floats) -> fem.Constant:
        return fem.Constant(self.mesh, np.array(value, dtype=float))

    @cached_property
    def bounding_balls(self) -> tuple[Floats, Floats]:
        """The centre and radius of a ball round each unmoved cell, with room for a curved side."""
        nodes = self._nodes[self.cells]
        centres = nodes.mean(axis=1)
        return centres, _BULGE * np.linalg.norm(nodes - centres[:, None], axis=2).max(axis=1)

    @cached_property
    def dofs_in_gmsh_order(self) -> Integers:
        """The potential's dofs in each of this rank's cells, (cells, n)."""
        order = np.argsort(node_order(self.potentials.element.basix_element))
        return self.potentials.dofmap.list[:, order]

    def local_nodes(self, values: Floats) -> Floats:
        """Take this rank's part of an array (cells, nodes, ...), in Basix's order of nodes."""
        return values[self.cells][:, self._node_order]

    def add_ghosts(self, owned: Numbers, modes: int = 1) -> Numbers:
        """Extend columns over this rank's own dofs, each with its modes, to all of its cells' dofs.

        This is collective. The next call may write to the memory of a real result.
        """
        if (width := modes * owned.shape[1]) not in self._ghosted:
            self._ghosted[width] = la.vector(self.potentials.dofmap.index_map, bs=width)
        vector = self._ghosted[width]

        def scatter(part: Floats) -> Floats:
            u = vector.array.reshape(-1, part.shape[1])
            u[: len(part)] = part
            vector.scatter_forward()
            return u

        return apply_to_parts(scatter, owned)

    def move_to(self, nodes: Floats) -> None:
        geometry = self.mesh.geometry
        geometry.x[geometry.dofmaps[0], : geometry.dim] = self.local_nodes(nodes)


def _renumber_by_place(cells: Integers, x: Floats) -> tuple[Integers, Floats, Integers]:
    """Renumber the cells and nodes by their place. Also give each cell's former number."""
    nodes = np.lexsort(np.round(20 * x / np.ptp(x, axis=0).max()).T)
    cells = np.argsort(nodes)[cells]
    order = np.argsort(cells.min(axis=1), kind="stable")
    return cells[order], x[nodes], order


def node_order(element: Any) -> Integers:
    """Find the place in Gmsh's order of each node of a Basix element."""
    ours = lattice(element.points.shape[1], element.degree)[:, 1:] / element.degree
    return np.abs(element.points[:, None] - ours).sum(axis=2).argmin(axis=1)


def fill(function: fem.Function, values: Floats, cells: Integers | slice = slice(None)) -> None:
    """Set a discontinuous function from its values over (this rank's cells, points, ...)."""
    dofmap = function.function_space.dofmap
    array, dofs = function.x.array.reshape(-1, dofmap.bs), dofmap.list[cells]
    array[dofs] = values.reshape(*dofs.shape, dofmap.bs)
