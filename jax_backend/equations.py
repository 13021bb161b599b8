"""The complete electrode model as a residual, its solution, and the link between the two.

`solve` finds the numbers and is never differentiated. `transfer` declares them to be the root of
`_residual`, and JAX derives every derivative, of any order and in either mode, from that.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jax_backend import cholesky
from jax_backend.system import System

# A pivot this small beside its diagonal entry is mostly rounding error.
_SMALLEST_PIVOT = 1e-13

# The nodal unknowns (slots, drives) and the voltages (L − 1, drives), or their equations.
type Vector = tuple[Array, Array]


class Body(NamedTuple):
    """Each cell's depth · ∫ σ ∇φ_a·∇φ_b in S, as `scale` (cells,) times `matrices` (cells, n, n).

    With σ kept apart as the scale, a derivative in it needs one number a cell, not a matrix.
    """

    matrices: Array
    scale: Array | None = None

    @property
    def scaled(self) -> Array:
        if self.scale is None:
            return self.matrices
        return self.scale[:, *[None] * (self.matrices.real.ndim - 1)] * self.matrices


class Solution(NamedTuple):
    """The factor, and the unknowns for the L − 1 currents e_k − e_L."""

    factor: cholesky.Factor
    unknowns: Vector


@jax.jit
def solve(system: System, matrices: Array, z: Array) -> Solution:
    """Assemble, factor and solve. A breakdown, or a σ or z that is not positive, gives NaN.

    The matrices and z are both real or both complex. A complex z must be passive.
    """
    diagonals = jnp.diagonal(matrices, axis1=1, axis2=2)[..., None]
    turn = find_turn(diagonals[:, 0, 0], z) if jnp.iscomplexobj(z) else None
    factor, pivots = cholesky.factorise(system.levels, _assemble(system, matrices, z), turn)
    diagonals = diagonals if turn is None else (turn * diagonals).real
    floor = _SMALLEST_PIVOT * jnp.concatenate(_collect(system, diagonals))[:, 0]
    is_sound = (pivots > floor).all() & (diagonals >= 0).all() & ((z.real >= 0) & (z != 0)).all()
    # Current enters through the equations of the kept unknowns only, one unit in each.
    U = jnp.where(is_sound, factor.kept, jnp.nan)
    return Solution(
        factor._replace(kept=U), (cholesky.extend(system.levels, factor.eliminations, U), U)
    )


def transfer(system: System, solution: Solution, body: Body, z: Array, currents: Array) -> Array:
    """Give the voltages (L − 1, drives) under `currents` as a function of body and z.

    `solution` must hold the unknowns for these arguments.
    """

    def apply_factor(_: Callable[[Vector], Vector], b: Vector) -> Vector:
        return cholesky.solve(system.levels, solution.factor, jnp.concatenate(b))

    return lax.custom_root(
        lambda x: _residual(system, body, z, currents, x),
        solution.unknowns,
        solve=lambda _, known: known,
        tangent_solve=lambda A, b: lax.custom_linear_solve(A, b, apply_factor, symmetric=True),
    )[1]


def find_turn(diagonals: Array, z: Array) -> Array:
    """Find the unit number that takes the middle of the phases of σ and 1/z to zero."""
    admittances = jnp.concatenate([jnp.where(diagonals == 0, 1 / z[0], diagonals), 1 / z])
    phases = jnp.angle(admittances)
    return jnp.exp(-0.5j * (phases.min() + phases.max()))


def _add_voltages(system: System, x: Vector) -> Array:
    """Compute the potential u at each slot, by adding U_k to the drops."""
    return x[0].at[system.lift.slots].add(x[1][system.lift.electrode], mode="drop")


def _residual(system: System, body: Body, z: Array, currents: Array, x: Vector) -> Vector:
    """Compute ∫ σ ∇u·∇w + Σ_k ∫ (u − U_k)(w − W_k) / z_k − Σ_k I_k W_k for each test function."""
    nodal, u, contacts = x[0], _add_voltages(system, x), system.contacts
    # A constant drives no current. Left in, the high potential behind a poor contact would leak.
    flux = multiply_blocks(body.matrices[:, :, 1:], u[system.slots[:, 1:]] - u[system.slots[:, :1]])
    if body.scale is not None:
        flux = jnp.einsum("c,cad->cad", body.scale, flux)  # in reverse mode, a matrix product
    at_nodes, at_electrodes = _collect(system, flux)
    crossing = (
        multiply_blocks(contacts.mass, nodal[contacts.slots]) / z[contacts.electrode, None, None]
    )
    return at_nodes.at[contacts.slots].add(crossing), at_electrodes - currents


def _collect(system: System, flux: Array) -> Vector:
    """Sum (cells, n, drives) into the equations. W_k is 1 at all the nodes under electrode k."""
    count = sum(level.padding.size for level in system.levels)
    free, drives = system.levels[-1].border.size, flux.shape[-1]
    at_nodes = jnp.zeros((count, drives), flux.dtype).at[system.slots].add(flux)
    under = at_nodes.at[system.lift.slots].get(mode="fill", fill_value=0)
    return at_nodes, jnp.zeros((free, drives), flux.dtype).at[system.lift.electrode].add(under)


def _assemble(system: System, matrices: Array, z: Array) -> Array:
    """Assemble the matrix of `_residual`, as the flat fronts of the leaves."""
    contacts, lift = system.contacts, system.lift
    entries = jnp.zeros(system.levels[0].shape, matrices.dtype).ravel()
    for targets, values in (
        (system.targets, matrices),
        (lift.targets, matrices.ravel()[lift.sources]),
        (contacts.targets, contacts.mass / z[contacts.electrode, None, None]),
    ):
        entries = entries.at[targets.ravel()].add(values.ravel(), mode="drop")
    return entries


def multiply_blocks(matrices: Array, vectors: Array) -> Array:
    """Multiply many tiny matrices by their vectors. Written out, they fuse into one loop."""
    terms = (matrices[:, :, b, None] * vectors[:, None, b] for b in range(matrices.shape[2]))
    return sum(terms, next(terms))
