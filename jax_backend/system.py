"""A problem as the arrays that the compiled programs take.

The unknowns are the potential u at each node, except that a node under electrode k holds the drop
u − U_k, and then the voltages U_1 to U_(L−1). Electrode L is the ground. At a good contact u and U_k
agree to many digits, which their difference would lose.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.backend.interface import Problem
from eit_fenicsx.mesh.nodes import number_nodes
from eit_fenicsx.problem.shapes import Value
from jax_backend.bisection import bisect
from jax_backend.dissection import Fronts, Level, dissect
from jax_backend.elements import facet_masses

# Leaves are halved until they hold no more than about this many lattice cells.
_LEAF = 100


class Contacts(NamedTuple):
    """The facets under electrodes. Padding has no mass."""

    electrode: Value  # (facets,)
    slots: Value  # (facets, s)
    mass: Value  # (facets, s, s): depth · ∫ φ_a φ_b, in m²
    targets: Value  # (facets, s, s): entries of the leaves' fronts


class Lift(NamedTuple):
    """How u = drop + U_k enters. Padding points past the end of what it adds to."""

    slots: Value  # (drops,)
    electrode: Value  # (drops,)
    sources: Value  # entries of the cell matrices that also act on some U_k ...
    targets: Value  # ... and the entries of the leaves' fronts where they do


class System(NamedTuple):
    """Arguments, never constants, so that problems with the same sizes share their programs."""

    levels: tuple[Level, ...]
    slots: Value  # (cells, n)
    targets: Value  # (cells, n, n): entries of the leaves' fronts
    contacts: Contacts
    lift: Lift


def build_system(problem: Problem) -> System:
    """Number the unknowns and order their elimination, in NumPy."""
    mesh, free = problem.mesh, len(problem.mesh.electrodes) - 1
    dofs = number_nodes(mesh.cells, problem.order)
    count = dofs.max() + 1
    electrode, cell, contact_dofs, mass = _facets(problem, dofs)
    under = np.full(count, free)  # a node that is under the ground or under nothing needs no lift
    under[contact_dofs] = electrode[:, None]
    is_drop = under[dofs] < free
    voltages = np.where(is_drop, count + under[dofs], dofs)

    depth = max(0, math.ceil(math.log2(len(dofs) * problem.order**mesh.dim / _LEAF)))
    leaf = np.broadcast_to(bisect(mesh, depth)[:, None], dofs.shape)
    pairs = np.r_[leaf.ravel(), leaf[is_drop]], np.r_[dofs.ravel(), voltages[is_drop]]
    levels, slots, leaves = dissect(*pairs, depth, free, lambda n: n)

    targets = _targets(leaves, leaf[:, :1])
    contact_targets = _targets(leaves, leaf[cell, :1])(contact_dofs, contact_dofs)
    drops = np.flatnonzero(under < free)
    return System(
        levels,
        slots[dofs],
        targets(dofs, dofs),
        Contacts(electrode, slots[contact_dofs], mass, contact_targets),
        Lift(slots[drops], under[drops], *_lifted(leaves, leaf, dofs, voltages)),
    )


def _facets(problem: Problem, dofs: Integers) -> tuple[Integers, Integers, Integers, Floats]:
    """The electrode, the cell, the nodes and the mass matrix of each facet under an electrode."""
    mesh, sides = problem.mesh, problem.mesh._electrode_sides
    electrode = np.repeat(np.arange(len(sides)), [len(s) for s in sides])
    cells, side = np.vstack(sides).T
    groups = []
    for k in np.unique(side):
        cell = cells[side == k]
        local, mass = facet_masses(
            mesh.nodes[cell], mesh._degree, problem.order, k, problem.facet_rule
        )
        groups.append((electrode[side == k], cell, dofs[cell][:, local], problem.depth * mass))
    electrode, cell, nodes, mass = map(np.concatenate, zip(*groups, strict=True))
    return electrode, cell, nodes, mass


def _targets(leaves: Fronts, leaf: Integers) -> Callable[[Integers, Integers], Integers]:
    size = sum(leaves.shape[1:])

    def targets(rows: Integers, columns: Integers) -> Integers:
        starts = (leaf * size + leaves.find(leaf, rows)) * size
        return starts[:, :, None] + leaves.find(leaf, columns)[:, None, :]

    return targets


def _lifted(
    leaves: Fronts, leaf: Integers, dofs: Integers, voltages: Integers
) -> tuple[Integers, Integers]:
    """Sources and targets for the rows of U, for its columns, and for both."""
    cells = np.flatnonzero((dofs != voltages).any(axis=1))
    n, u, U = dofs.shape[1], dofs[cells], voltages[cells]
    entries = cells[:, None, None] * n * n + np.arange(n * n).reshape(n, n)
    row, column = np.broadcast_arrays((u != U)[:, :, None], (u != U)[:, None, :])
    targets = _targets(leaves, leaf[cells, :1])
    blocks = (row, targets(U, u)), (column, targets(u, U)), (row & column, targets(U, U))
    return (
        np.concatenate([entries[used] for used, _ in blocks]),
        np.concatenate([where[used] for used, where in blocks]),
    )
