"""The voltages and their Jacobians, in pieces that are compiled apart.

Only the small pieces that take a field depend on the kinds of shape. Those that solve depend on the
sizes of the system alone.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from eit_fenicsx.problem.acquisition.protocol import Protocol, coefficients
from eit_fenicsx.problem.interior.shapes import Value
from jax_backend.batches import loop_on_cpu
from jax_backend.equations import Body, Solution, solve, transfer
from jax_backend.fields import BodyField, body_of
from jax_backend.long_equations import LongSystem, solve_long
from jax_backend.system import System


class Readout(NamedTuple):
    """A protocol as arguments: its drives and measurements in the basis e_k − e_L."""

    drives: Value  # (D, L − 1), in A
    measures: Value  # (M, L − 1)
    picked: Value  # (N,): entries of the flat (D, M) table

    @classmethod
    def of(cls, protocol: Protocol) -> Self:
        return cls(*coefficients(protocol), protocol.pairs @ [len(protocol.measures), 1])


@jax.jit
def read(readout: Readout, U: Array) -> Array:
    """Read the data (N, ...) off the voltages U (L − 1, L − 1, ...), electrode by drive."""
    table = jnp.einsum("dj,mi,ij...->dm...", readout.drives, readout.measures, U)
    return table.reshape(-1, *U.shape[2:])[readout.picked]


@jax.jit
def cell_matrices(field: BodyField, p: Array) -> Array:
    """Integrate each cell's matrix for the field's argument p, (cells, n, n), in S."""
    return body_of(field, p).scaled


@jax.jit
def data_of_each(
    system: System | LongSystem, readout: Readout, matrices: list[Array], z: list[Array]
) -> Array:
    """Solve for the data alone, (frames, N), from each frame's cell matrices and contacts."""

    def data(system: System | LongSystem, readout: Readout, matrices: Array, z: Array) -> Array:
        if isinstance(system, LongSystem):
            return read(readout, solve_long(system, matrices, z).R)
        return read(readout, solve(system, matrices, z).unknowns[1])

    each = jax.vmap(loop_on_cpu(data), (None, None, 0, 0))
    return each(system, readout, jnp.stack(matrices), jnp.stack(z))


@jax.jit
def matrix_tangents(field: BodyField, p: Array) -> list[Array]:
    """Differentiate the cell matrices by each parameter, along its real part."""

    def matrices(real: list[Array]) -> Array:
        q = lax.complex(jnp.stack(real), p.imag) if jnp.iscomplexobj(p) else jnp.stack(real)
        return body_of(field, q).scaled

    return jax.jacfwd(matrices)(list(p.real))


@jax.jit
def data_tangent(
    system: System, readout: Readout, solution: Solution, matrices: Array, z: Array, tangent: Array
) -> Array:
    """Differentiate the data (N,) along one `tangent` of the cell matrices, in forward mode."""

    def data(matrices: Array) -> Array:
        return read(readout, transfer(system, solution, Body(matrices), z, jnp.eye(len(z) - 1)))

    return jax.jvp(data, (matrices,), (tangent,))[1]


@jax.jit
def contact_jacobian(
    system: System, readout: Readout, solution: Solution, matrices: Array, z: Array
) -> Array:
    """Differentiate the data by the contact impedances, (N, L), in forward mode."""

    def voltages(z: Array) -> Array:
        return transfer(system, solution, Body(matrices), z, jnp.eye(len(z) - 1))

    # This is jacfwd with a loop for its vmap. One tangent at a time stays in the CPU's cache.
    tangents = lax.map(jax.linearize(voltages, z)[1], jnp.eye(len(z), dtype=z.dtype))
    return read(readout, jnp.moveaxis(tangents, 0, -1))


@jax.jit
def cell_jacobian(
    system: System, readout: Readout, solution: Solution, field: BodyField, sigma: Array, z: Array
) -> Array:
    """Differentiate the data by each cell's σ, (N, cells), in reverse mode."""

    def of_drive(unknowns: tuple[Array, Array], current: Array) -> Array:
        one = solution._replace(unknowns=(unknowns[0][:, None], unknowns[1][:, None]))
        return jax.jacrev(
            lambda sigma: transfer(system, one, body_of(field, sigma), z, current[:, None])[:, 0],
            holomorphic=jnp.iscomplexobj(sigma),
        )(sigma)

    # The adjoint solves do not depend on the drive, so vmap does them once for all drives.
    return read(readout, jax.vmap(of_drive, 1, 1)(solution.unknowns, jnp.eye(len(z) - 1)))
