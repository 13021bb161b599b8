"""A sparse Cholesky solver made of batched dense kernels. `dissection` explains the terms.

Nothing here is differentiated. Derivatives of a solution reuse its factor.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jax_backend.dissection import Level


class Elimination(NamedTuple):
    """One level of fronts [[A, B], [Bᵀ, C]]. With these, a solve is matrix products only."""

    root: Array  # L⁻¹ where A = LLᵀ, (fronts, pivots, pivots)
    coupling: Array  # A⁻¹B, (fronts, pivots, border)


class Factor(NamedTuple):
    eliminations: tuple[Elimination, ...]
    kept: Array  # the inverse of the Schur complement on the kept unknowns


def factorise(levels: Sequence[Level], entries: Array) -> tuple[Factor, Array]:
    """The factor of the sum of the leaves' fronts, given flat, and its pivots (slots,).

    Both hold NaN if the matrix is not positive definite.
    """
    eliminations, pivots = [], []
    for level, parent in zip(levels, [*levels[1:], None], strict=True):
        elimination, diagonal, schur = _eliminate(entries.reshape(level.shape), level.padding)
        eliminations.append(elimination)
        pivots.append(diagonal.ravel())
        entries = schur if parent is None else _merge(schur, level, parent)
    last, diagonal, _ = _eliminate(entries, jnp.zeros(entries.shape[:2], dtype=bool))
    kept = last.root[0].T @ last.root[0]
    return Factor(tuple(eliminations), kept), jnp.concatenate([*pivots, diagonal[0]])


def solve(levels: Sequence[Level], factor: Factor, b: Array) -> tuple[Array, Array]:
    """A⁻¹b for (slots, columns), as the eliminated unknowns and the kept ones.

    They come apart so that the compiler drops the way back down if only the kept ones are used.
    """
    loads = []
    for level, (_, coupling) in zip(levels, factor.eliminations, strict=True):
        load, b = jnp.split(b, [level.padding.size])
        loads.append(load.reshape(*level.padding.shape, -1))
        b = b.at[level.border].add(-jnp.einsum("fpb,fpc->fbc", coupling, loads[-1]))
    kept = factor.kept @ b
    return extend(levels, factor, kept, loads), kept


def extend(
    levels: Sequence[Level], factor: Factor, kept: Array, loads: Sequence[Array] = ()
) -> Array:
    """The eliminated unknowns that go with the `kept` ones; by default under no other load."""
    x = kept
    for k, (root, coupling) in reversed(list(enumerate(factor.eliminations))):
        pivots = -(coupling @ x[levels[k].border])
        if loads:
            pivots += root.mT @ (root @ loads[k])
        x = jnp.concatenate([pivots.reshape(-1, x.shape[1]), x])
    return x[: -len(kept)]


def _eliminate(fronts: Array, padding: Array) -> tuple[Elimination, Array, Array]:
    """Also returns the pivots and the Schur complements C − BᵀA⁻¹B."""
    n = padding.shape[1]
    # Given a batch, jaxlib 0.10's LAPACK calls queue work on the thread pool that they run in, and
    # wait for it. As many at once as there are threads wait for ever. So on the CPU no call gets a
    # batch, even under the caller's vmap.
    root, Y, diagonal = lax.platform_dependent(
        fronts, padding, cpu=jax.vmap(sequential_vmap(_factor)), default=jax.vmap(_factor)
    )
    return Elimination(root, root.mT @ Y), diagonal, fronts[:, n:, n:] - Y.mT @ Y


def _factor(front: Array, padding: Array) -> tuple[Array, Array, Array]:
    """L⁻¹, L⁻¹B and the pivots of one front."""
    n = len(padding)
    eye = jnp.eye(n)
    # Fronts are symmetric, so these transposes are free and give LAPACK the order that it wants.
    A, B = front[:n, :n].T, front[n:, :n].T
    L = lax.linalg.cholesky(A + eye * padding, symmetrize_input=False)
    root, Y = (lax.linalg.triangular_solve(L, b, left_side=True, lower=True) for b in (eye, B))
    return root, Y, jnp.diagonal(L) ** 2


def _merge(schur: Array, level: Level, parent: Level) -> Array:
    """The fronts of `parent`, flat, from the Schur complements of their children."""
    fronts, size, _ = parent.shape
    index = jnp.int32 if fronts * size * size < 2**31 else jnp.int64
    owner = jnp.arange(len(schur), dtype=index) // (len(schur) // fronts)
    rows = (owner[:, None] * size + level.in_parent) * size
    targets = rows[:, :, None] + level.in_parent[:, None, :]
    return jnp.zeros(fronts * size * size).at[targets.ravel()].add(schur.ravel())
