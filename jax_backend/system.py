"""A problem as the arrays that the compiled programs take.

The unknowns are the potential u at each node, then the voltages U_1 to U_(L−1); electrode L is the
ground. A node under electrode k holds the drop u − U_k instead of u. At a good contact the two
agree to many digits, which a subtraction would lose.
"""

import math
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.backend.interface import Problem
from eit_fenicsx.mesh.mesh import electrode_cells, electrode_sides, geometry_degree
from eit_fenicsx.mesh.nodes import number_nodes
from eit_fenicsx.problem.interior.shapes import Value
from eit_fenicsx.storage.memory import check_memory
from jax_backend.bisection import bisect
from jax_backend.dissection import Fronts, Level, dissect
from jax_backend.elements import cell_masses, facet_masses
from jax_backend.padding import Room, pad_rows, room_for

# Leaves are halved until they hold no more than about this many lattice cells.
_LEAF = 100


class Contacts(NamedTuple):
    """The facets under electrodes. Padding has no mass."""

    electrode: Value  # (facets,)
    slots: Value  # (facets, s)
    mass: Value  # (facets, s, s): depth · ∫ φ_a φ_b, in m²
    targets: Value  # (facets, s, s): entries of the leaves' fronts


class Lift(NamedTuple):
    """The indices that add U_k to the drops. Padding points past the end of what it adds to."""

    slots: Value  # (drops,)
    electrode: Value  # (drops,)
    sources: Value  # entries of the cell matrices that also act on some U_k ...
    targets: Value  # ... and the entries of the leaves' fronts where they do


class System(NamedTuple):
    """A problem as arrays. They are arguments, so problems of the same sizes share their programs.

    Padding repeats the last cell, and must be given matrices of zeros.
    """

    levels: tuple[Level, ...]
    slots: Value  # (cells, n)
    targets: Value  # (cells, n, n): entries of the leaves' fronts
    contacts: Contacts
    lift: Lift

    def potential(self, nodal: Floats, U: Floats) -> Floats:
        """Compute the potential u at each slot from the unknowns, in NumPy."""
        u, is_real = nodal.copy(), self.lift.slots < len(nodal)
        u[self.lift.slots[is_real]] += U[self.lift.electrode[is_real]]
        return u


class _Facets(NamedTuple):
    electrode: Integers
    cell: Integers
    dofs: Integers
    mass: Floats


def build_system(problem: Problem) -> System:
    """Number the unknowns and order their elimination, in NumPy."""
    mesh, free = problem.mesh, len(problem.mesh.electrodes) - 1
    dofs = number_nodes(mesh.cells, problem.order)
    facets = _facets(problem, dofs)
    under = np.full(dofs.max() + 1, free)  # under the ground or under nothing, u needs no lift
    under[facets.dofs] = facets.electrode[:, None]
    is_drop = under[dofs] < free
    voltages = np.where(is_drop, len(under) + under[dofs], dofs)

    depth, leaf, room = divide_cells(problem)
    levels, slots, leaves = dissect(leaf, np.hstack([dofs, voltages]), depth, free, room)
    check_factor_fits(levels, len(under))

    cells, drops = room("cells", len(dofs)), np.flatnonzero(under < free)
    sources, targets = _lift_entries(leaves, leaf, dofs, voltages)
    lifts, entries = room("drops", len(drops)), room("lifted", len(sources))
    lift = Lift(
        pad_rows(slots[drops], lifts, slots.max() + 1),
        pad_rows(under[drops], lifts),
        pad_rows(sources, entries),
        pad_rows(targets, entries, math.prod(levels[0].shape)),
    )
    return System(
        levels,
        pad_rows(slots[dofs], cells),
        pad_rows(leaves.entries(leaf, dofs, dofs), cells),
        _contacts(facets, slots, leaves.entries(leaf[facets.cell], facets.dofs, facets.dofs), room),
        lift,
    )


def divide_cells(problem: Problem) -> tuple[int, Integers, Room]:
    """Halve the mesh repeatedly. Returns how often, each cell's leaf (cells, 1) and the padding."""
    mesh = problem.mesh
    depth = max(0, math.ceil(math.log2(len(mesh.cells) * problem.order**mesh.dim / _LEAF)))
    return depth, bisect(problem.unmoved or mesh, depth)[:, None], room_for(problem, depth)


def check_factor_fits(levels: tuple[Level, ...], unknowns: int, copies: int = 1) -> None:
    """Refuse so many `copies` of a factor if the memory cannot hold them."""
    check_memory(
        12 * copies * sum(math.prod(level.shape) for level in levels),
        f"The JAX backend's factor for {copies * unknowns:,} unknowns",
        "Use a coarser mesh, a lower order or the backend 'fenicsx'.",
    )


def _facets(problem: Problem, dofs: Integers) -> _Facets:
    mesh, sides = problem.mesh, electrode_sides(problem.mesh)
    electrode = np.repeat(np.arange(len(sides)), [len(s) for s in sides])
    cells, side = np.vstack(sides).T
    groups = []
    for k in np.unique(side):
        cell = cells[side == k]
        local, mass = facet_masses(
            mesh.nodes[cell], geometry_degree(mesh), problem.order, k, problem.facet_rule
        )
        groups.append((electrode[side == k], cell, dofs[cell][:, local], problem.depth * mass))
    under = electrode_cells(mesh)
    if len(cell := np.concatenate(under)):
        # On a sheet's face the contact is over whole cells. Facets beside them repeat a node.
        for k, (electrode, of_facets, own, mass) in enumerate(groups):
            more = (0, dofs.shape[1] - own.shape[1])
            own, mass = np.pad(own, ((0, 0), more), "edge"), np.pad(mass, ((0, 0), more, more))
            groups[k] = electrode, of_facets, own, mass
        mass = cell_masses(
            mesh.nodes[cell], geometry_degree(mesh), problem.order, problem.face_rule
        )
        groups.append(
            (np.repeat(np.arange(len(under)), list(map(len, under))), cell, dofs[cell], mass)
        )
    return _Facets(*map(np.concatenate, zip(*groups, strict=True)))


def _contacts(facets: _Facets, slots: Integers, targets: Integers, room: Room) -> Contacts:
    count = room("facets", len(targets))
    return Contacts(
        pad_rows(facets.electrode, count),
        pad_rows(slots[facets.dofs], count),
        pad_rows(facets.mass, count, 0.0),
        pad_rows(targets, count),
    )


def _lift_entries(
    leaves: Fronts, leaf: Integers, dofs: Integers, voltages: Integers
) -> tuple[Integers, Integers]:
    """List the `Lift`'s sources and targets: for the rows of U, for its columns, and for both."""
    cells = np.flatnonzero((dofs != voltages).any(axis=1))
    n, u, U = dofs.shape[1], dofs[cells], voltages[cells]
    entries = cells[:, None, None] * n * n + np.arange(n * n).reshape(n, n)
    row, column = np.broadcast_arrays((u != U)[:, :, None], (u != U)[:, None, :])
    blocks = (row, U, u), (column, u, U), (row & column, U, U)
    return (
        np.concatenate([entries[used] for used, _, _ in blocks]),
        np.concatenate([leaves.entries(leaf[cells], a, b)[used] for used, a, b in blocks]),
    )
