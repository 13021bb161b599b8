"""A sparse Cholesky solver made of batched dense kernels. `dissection` explains the terms.

Nothing here is differentiated. Derivatives of a solution reuse its factor.

A complex symmetric matrix needs a `turn`, a unit number that makes it H + iS with H positive
definite. With H = LLᵀ and T = L⁻¹SL⁻ᵀ, the inverse of that is L⁻ᵀ(1 − iT)(1 + T²)⁻¹L⁻¹. So it takes
two real Cholesky factors and no pivoting. Its Schur complements are of the same kind.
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
    middle: Array | None  # if A is complex, A⁻¹ = L⁻ᵀ·middle·L⁻¹

    def back(self, loads: Array) -> Array:
        """Compute A⁻¹b from L⁻¹b."""
        return self.root.mT @ _apply_middle(self.middle, loads)


class Factor(NamedTuple):
    eliminations: tuple[Elimination, ...]
    kept: Array  # the inverse of the Schur complement on the kept unknowns


def factorise(
    levels: Sequence[Level], entries: Array, turn: Array | None = None
) -> tuple[Factor, Array]:
    """Factorise the sum of the leaves' fronts, given flat. Also give the pivots (slots,).

    Both hold NaN if the matrix, or its H, is not positive definite.
    """
    eliminations, pivots, schur = eliminate(levels, entries, turn)
    last, diagonal, _ = _eliminate(schur, jnp.zeros(schur.shape[:2], dtype=bool), turn)
    kept = last.back(last.root)[0]
    return Factor(eliminations, kept), jnp.concatenate([pivots, diagonal[0]])


def eliminate(
    levels: Sequence[Level], entries: Array, turn: Array | None
) -> tuple[tuple[Elimination, ...], Array, Array]:
    """Eliminate all but the kept unknowns. Also give the pivots and the Schur complement."""
    eliminations, pivots = [], []
    for level, parent in zip(levels, [*levels[1:], None], strict=True):
        elimination, diagonal, schur = _eliminate(entries.reshape(level.shape), level.padding, turn)
        eliminations.append(elimination)
        pivots.append(diagonal.ravel())
        entries = schur if parent is None else _merge(schur, level, parent)
    return tuple(eliminations), jnp.concatenate(pivots), entries


def solve(levels: Sequence[Level], factor: Factor, b: Array) -> tuple[Array, Array]:
    """Solve Ax = b for (slots, columns), and give the eliminated unknowns and the kept ones.

    They come apart so that the compiler drops the way back down if only the kept ones are used.
    """
    loads, b = condense(levels, factor.eliminations, b)
    kept = factor.kept @ b
    return extend(levels, factor.eliminations, kept, loads), kept


def condense(
    levels: Sequence[Level], eliminations: Sequence[Elimination], b: Array
) -> tuple[list[Array], Array]:
    """Carry the loads b up the levels: give those on each level's pivots, and on the kept ones."""
    loads = []
    for level, (_, coupling, _) in zip(levels, eliminations, strict=True):
        load, b = jnp.split(b, [level.padding.size])
        loads.append(load.reshape(*level.padding.shape, -1))
        b = b.at[level.border].add(-jnp.einsum("fpb,fpc->fbc", coupling, loads[-1]))
    return loads, b


def extend(
    levels: Sequence[Level],
    eliminations: Sequence[Elimination],
    kept: Array,
    loads: Sequence[Array] = (),
) -> Array:
    """Compute the eliminated unknowns from the `kept` ones; by default under no other load."""
    x = kept
    for k, level in reversed(list(enumerate(eliminations))):
        pivots = -(level.coupling @ x[levels[k].border])
        if loads:
            pivots += level.back(level.root @ loads[k])
        x = jnp.concatenate([pivots.reshape(-1, x.shape[1]), x])
    return x[: -len(kept)]


def _eliminate(
    fronts: Array, padding: Array, turn: Array | None
) -> tuple[Elimination, Array, Array]:
    """Eliminate one level's pivots. Also give their values, and the complements C − BᵀA⁻¹B."""
    n = padding.shape[1]
    # Given a batch, jaxlib 0.10's LAPACK calls queue work on the thread pool that they run in, and
    # wait for it. As many at once as there are threads wait for ever. So on the CPU no call gets a
    # batch, even under the caller's vmap.
    factor, turned = (
        (_factor, fronts) if turn is None else (_factor_complex, turn * fronts[..., :n])
    )
    root, Y, diagonal, middle = lax.platform_dependent(
        turned, padding, cpu=jax.vmap(sequential_vmap(factor)), default=jax.vmap(factor)
    )
    if turn is not None:
        Y, middle = Y * turn.conj(), middle * turn
    Z = _apply_middle(middle, Y)
    return Elimination(root, root.mT @ Z, middle), diagonal, fronts[:, n:, n:] - Y.mT @ Z


def _apply_middle(middle: Array | None, values: Array) -> Array:
    return values if middle is None else middle @ values


def _factor(front: Array, padding: Array) -> tuple[Array, Array, Array, Array | None]:
    """Factorise one real front: give L⁻¹, L⁻¹B, the pivots, and None for the middle."""
    n = len(padding)
    eye = jnp.eye(n)
    # Fronts are symmetric, so these transposes are free and give LAPACK the order that it wants.
    A, B = front[:n, :n].T, front[n:, :n].T
    L = lax.linalg.cholesky(A + eye * padding, symmetrize_input=False)
    root, Y = (lax.linalg.triangular_solve(L, b, left_side=True, lower=True) for b in (eye, B))
    return root, Y, jnp.diagonal(L) ** 2, None


def _factor_complex(front: Array, padding: Array) -> tuple[Array, Array, Array, Array | None]:
    """Factorise one complex front H + iS: give L⁻¹, L⁻¹B, the pivots and the middle."""
    n, size = len(padding), len(front)
    root, Y, diagonal, _ = _factor(jnp.concatenate([front.real, front.imag[n:]]), padding)
    T = root @ front.imag[:n] @ root.T
    second = _factor(jnp.eye(n) + T @ T.T, jnp.zeros_like(padding))[0]
    inverse = second.T @ second
    Y = lax.complex(Y[:, : size - n], Y[:, size - n :])
    return root, Y, diagonal, lax.complex(inverse, -T @ inverse)


def _merge(schur: Array, level: Level, parent: Level) -> Array:
    """Add the children's Schur complements into the flat fronts of `parent`."""
    fronts, size, _ = parent.shape
    index = jnp.int32 if fronts * size * size < 2**31 else jnp.int64
    owner = jnp.arange(len(schur), dtype=index) // (len(schur) // fronts)
    rows = (owner[:, None] * size + level.in_parent) * size
    targets = rows[:, :, None] + level.in_parent[:, None, :]
    return jnp.zeros(fronts * size * size, schur.dtype).at[targets.ravel()].add(schur.ravel())
