"""A long body's modes and the amplitudes of its electrodes' profiles of current, solved together.

With the modes' matrices A, the loads B and the contacts' resistances D = z/area, the equations are

    A u − B c = B₀ I,    −Bᵀu − D c = 0,

for the electrodes' currents I and the further amplitudes c. Each mode is eliminated by itself, down
to c. That leaves one small dense system.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.flatten_util import ravel_pytree

from eit_fenicsx.backend.interface import Problem
from eit_fenicsx.mesh.nodes import number_nodes
from eit_fenicsx.problem.interior.shapes import Value
from jax_backend import cholesky
from jax_backend.dissection import Level, dissect
from jax_backend.equations import find_turn, multiply_blocks
from jax_backend.padding import pad_rows
from jax_backend.system import check_factor_fits, divide_cells

# The modes (M, slots, drives) and the amplitudes (L, profiles − 1, drives), or their equations.
type Vector = tuple[Array, Array]


class LongSystem(NamedTuple):
    """A problem as arrays. Padded cells must get matrices of zeros. Padded facets have no loads."""

    levels: tuple[Level, ...]
    slots: Value  # (cells, n)
    targets: Value  # (cells, n, n): entries of the leaves' fronts
    squares: Value  # (M,): the squared wavenumbers
    areas: Value  # (L,)
    electrode: Value  # (facets,)
    facet_slots: Value  # (facets, s)
    loads: Value  # (M, facets, s, profiles)
    load_targets: Value  # (2, facets, s, profiles − 1): entries of the fronts, and their mirrors


class LongSolution(NamedTuple):
    """The solution for the L − 1 currents e_k − e_L."""

    u: Array  # (M, slots, L − 1)
    amplitudes: Array  # (L, profiles, L − 1), of which the first are the currents
    R: Array  # (L − 1, L − 1)


def build_long_system(problem: Problem) -> LongSystem:
    """Number the unknowns and order their elimination, in NumPy."""
    body, dofs = problem.long_body, number_nodes(problem.mesh.cells, problem.order)
    assert body is not None
    *_, modes, profiles = body.loads.shape
    under, count = dofs[body.cell[:, None], body.nodes], dofs.max() + 1
    own = count + (profiles - 1) * body.electrode[:, None] + np.arange(profiles - 1)
    depth, leaf, room = divide_cells(problem)
    # Each facet counts as one more cell, which joins its nodes to its electrode's amplitudes.
    groups, width = (dofs, np.hstack([under, own])), max(dofs.shape[1], under.shape[1] + profiles)
    unknowns = np.vstack([pad_rows(group.T, width).T for group in groups])
    kept, facet_leaf = len(body.heights) * (profiles - 1), leaf[body.cell]
    levels, slots, leaves = dissect(np.vstack([leaf, facet_leaf]), unknowns, depth, kept, room)
    check_factor_fits(levels, count, modes)
    cells, facets = room("cells", len(dofs)), room("facets", len(under))
    across = leaves.entries(facet_leaf, under, own), leaves.entries(facet_leaf, own, under).mT
    return LongSystem(
        levels,
        pad_rows(slots[dofs], cells),
        pad_rows(leaves.entries(leaf, dofs, dofs), cells),
        body.modes.squared_wavenumbers,
        body.measure_areas(problem.mesh),
        pad_rows(body.electrode, facets),
        pad_rows(slots[under], facets),
        np.moveaxis(pad_rows(body.loads, facets, 0.0), 2, 0),
        np.array([pad_rows(targets, facets) for targets in across]),
    )


@jax.jit
def solve_long(system: LongSystem, matrices: Array, z: Array) -> LongSolution:
    """Solve for the cells' `matrices` (cells, 2, n, n), as a function that JAX can differentiate.

    They and z are both real or both complex. A σ or z that is not passive gives NaN.
    """
    count = len(z)
    currents = jnp.eye(count, count - 1, dtype=z.dtype).at[-1].set(-1)[:, None]
    others = jnp.zeros((count, system.loads.shape[-1] - 1, count - 1), z.dtype)
    loads = _spread(system, jnp.concatenate([currents, others], axis=1))
    solve = _factorise(system, *lax.stop_gradient((matrices, z)))
    # As one array. JAX cannot transpose a solve of which only a part varies, as it does with σ.
    b, split = ravel_pytree((loads, others))
    x = lax.custom_linear_solve(
        lambda x: ravel_pytree(_apply(system, matrices, z, split(x)))[0],
        b,
        lambda _, b: ravel_pytree(solve(split(b)))[0],
        symmetric=True,
    )
    u, others = split(x)
    U = _gather(system, u)[:, 0] + (z / system.areas)[:, None] * currents[:, 0]
    return LongSolution(u, jnp.concatenate([currents, others], axis=1), U[:-1] - U[-1])


def _apply(system: LongSystem, matrices: Array, z: Array, x: Vector) -> Vector:
    """Multiply by the matrix of the equations."""
    u, others = x

    def in_mode(mode: tuple[Array, Array]) -> Array:
        square, values = mode
        flux = multiply_blocks(matrices[:, 0] + square * matrices[:, 1], values[system.slots])
        return jnp.zeros_like(values).at[system.slots].add(flux)

    injected = _spread(system, jnp.pad(others, ((0, 0), (1, 0), (0, 0))))
    drops = (z / system.areas)[:, None, None] * others
    return lax.map(in_mode, (system.squares, u)) - injected, -_gather(system, u)[:, 1:] - drops


def _spread(system: LongSystem, amplitudes: Array) -> Array:
    """Multiply amplitudes (L, profiles, drives) by the loads, to give (M, slots, drives)."""
    shape = len(system.squares), sum(level.padding.size for level in system.levels)
    at_facets = system.loads @ amplitudes[system.electrode]
    empty = jnp.zeros((*shape, amplitudes.shape[-1]), amplitudes.dtype)
    return empty.at[:, system.facet_slots].add(at_facets)


def _gather(system: LongSystem, u: Array) -> Array:
    """Average the potential against each profile: the transpose of `_spread`."""
    at_facets = jnp.einsum("mfsb,mfsd->fbd", system.loads, u[:, system.facet_slots])
    return jax.ops.segment_sum(at_facets, system.electrode, len(system.areas))


def _factorise(system: LongSystem, matrices: Array, z: Array) -> Callable[[Vector], Vector]:
    """Factorise the matrix, and return what solves with it."""
    levels, diagonals = system.levels, matrices[:, 0, 0, 0]
    turn = find_turn(diagonals, z) if jnp.iscomplexobj(z) else None

    def eliminate(mode: tuple[Array, Array]) -> tuple[tuple[cholesky.Elimination, ...], Array]:
        square, loads = mode
        entries = jnp.zeros(levels[0].shape, matrices.dtype).ravel()
        entries = entries.at[system.targets].add(matrices[:, 0] + square * matrices[:, 1])
        entries = entries.at[system.load_targets].add(-loads[..., 1:].astype(entries.dtype))
        eliminations, _, schur = cholesky.eliminate(levels, entries, turn)
        return eliminations, schur[0]

    eliminations, complements = lax.map(eliminate, (system.squares, system.loads))
    contacts = jnp.repeat(z / system.areas, system.loads.shape[-1] - 1)
    is_passive = (diagonals.real >= 0).all() & ((z.real >= 0) & (z != 0)).all()
    dense = jnp.where(is_passive, complements.sum(axis=0) - jnp.diag(contacts), jnp.nan)
    # As in `cholesky`, LAPACK must get no batch under the caller's vmap.
    inverse = lax.platform_dependent(
        dense, cpu=sequential_vmap(jnp.linalg.inv), default=jnp.linalg.inv
    )

    def solve(b: Vector) -> Vector:
        padded_loads = jnp.pad(b[0], ((0, 0), (0, len(dense)), (0, 0)))
        loads, kept = lax.map(lambda x: cholesky.condense(levels, *x), (eliminations, padded_loads))
        right = kept.sum(axis=0) + b[1].reshape(len(dense), -1)
        others = inverse @ right
        others += inverse @ (right - dense @ others)  # good contacts make the inverse inexact
        u = lax.map(lambda x: cholesky.extend(levels, x[0], others, x[1]), (eliminations, loads))
        return u, others.reshape(b[1].shape)

    return solve
