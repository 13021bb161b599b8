"""Derivatives of the transfer resistances by reciprocity: ∂R = −uᵀ(∂A)u, with no further solve.

JAX derives ∂A from a field's `body`. These serve where differentiating through the solver would
cost too much: for a user's `Field`, for tensors and for long bodies.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.backend.field_chain import (
    cells_per_batch,
    chain_sensitivities,
    has_many_parameters,
    parameter_tangents,
)
from eit_fenicsx.backend.interface import Problem
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.shapes import Value
from eit_fenicsx.problem.interior.tensors import unit_directions
from jax_backend.fields import BodyField, PointField, TensorField, body_of
from jax_backend.padding import pad_rows
from jax_backend.programs import Readout, cell_matrices

# Cells whose columns of a Jacobian are formed at once.
_BATCH = 1024


class LocalPotentials(NamedTuple):
    """The solutions at each cell's nodes, in NumPy or JAX arrays."""

    u: Value  # (cells, modes, n, L − 1); only a long body has several modes
    squares: Value = None  # (modes,): a long body's squared wavenumbers

    def take(self, cells: Value) -> "LocalPotentials":
        return self._replace(u=self.u[cells])

    def factors(self, matrices: Value) -> tuple[Value, Value]:
        """Give u and A·u for the cells' `matrices`, each (cells, modes × n, L − 1)."""
        varying = self.u - self.u[:, :, :1]  # a constant drives no current in the plane
        if self.squares is None:
            return varying[:, 0], matrices @ varying[:, 0]
        flux = matrices[:, :1] @ varying + self.squares[:, None, None] * (matrices[:, 1:] @ self.u)
        shape = len(flux), -1, flux.shape[-1]
        return self.u.reshape(shape), flux.reshape(shape)

    def power(self, matrices: Value) -> Value:
        """Sum u_iᵀ A u_j over the cells, (L − 1, L − 1)."""
        left, right = (a.reshape(-1, a.shape[-1]) for a in self.factors(matrices[: len(self.u)]))
        return left.T @ right


total_power = jax.jit(LocalPotentials.power)


def differentiate_by_field(
    problem: Problem, body: BodyField, field: Field, local: LocalPotentials
) -> Numbers:
    """Differentiate the transfer resistances by a field's parameters, (p, L − 1, L − 1)."""
    assert isinstance(body, PointField | TensorField)
    points, currents = problem.step_points, local.u.shape[-1]
    if not has_many_parameters(field, currents + 1):
        tangents, local = parameter_tangents(field, points), jax.device_put(local)
        return -np.array([_power_along(body, t.astype(local.u.dtype), local) for t in tangents])
    size, on_host = cells_per_batch(points), jax.device_get(body)
    shape = points.shape[1], *points.shape[2:] * (2 * isinstance(body, TensorField))

    def sensitivity(cells: slice) -> Numbers:
        own = np.arange(*cells.indices(len(points)))
        batch = pad_rows(own, size)
        of_batch = (
            TensorField(on_host.nodes[batch], body.integrals)
            if isinstance(body, TensorField)
            else PointField(on_host.metric[batch], body.integrals)
        )
        return np.asarray(_power_by_point(of_batch, local.take(batch), np.ones(shape)))[: len(own)]

    return -chain_sensitivities(field, points, currents, sensitivity)


def differentiate_by_cells(
    readout: Readout, body: BodyField, sigma: Numbers, local: LocalPotentials
) -> Numbers:
    """Differentiate the data by each cell's σ or tensor, (N, *σ.shape)."""
    J = np.empty((len(readout.picked), *sigma.shape), local.u.dtype)

    def columns(direction: Value) -> Numbers:
        matrices = np.asarray(cell_matrices(body, np.full(sigma.shape, direction, J.dtype)))
        cells = pad_rows(np.arange(len(sigma)), _BATCH * -(-len(sigma) // _BATCH))
        parts = [
            _read_by_cell(readout, matrices[c], local.take(c)) for c in cells.reshape(-1, _BATCH)
        ]
        return np.concatenate(parts)[: len(sigma)].T

    if sigma.ndim == 1:
        return columns(1.0)
    for i, j, unit in unit_directions(sigma.shape[-1]):
        J[..., i, j] = J[..., j, i] = columns(unit)
    return J


@jax.jit
def _power_along(body: BodyField, sigma: Array, local: LocalPotentials) -> Array:
    return local.power(body_of(body, sigma).scaled)


@jax.jit
def _read_by_cell(readout: Readout, matrices: Array, local: LocalPotentials) -> Array:
    left, right = local.factors(matrices)
    table = (left @ readout.drives.T).mT @ (right @ readout.measures.T)
    return -table.reshape(len(table), -1)[:, readout.picked]


@jax.jit
def _power_by_point(body: BodyField, local: LocalPotentials, sigma: Array) -> Array:
    """Differentiate each cell's u_iᵀ A u_j by the `sigma` of one cell, (cells, *σ.shape, i, j)."""

    # A cell's matrix depends on its own points only, so one tangent serves a point of every cell.
    def matrices(real: Array) -> Array:
        real = real if real.ndim == 1 else (real + real.mT) / 2
        return body_of(body, jnp.broadcast_to(real, (len(local.u), *real.shape))).scaled

    tangents = jax.jacfwd(matrices)(sigma)
    tangents = tangents.reshape(*tangents.shape[: -sigma.ndim], -1)
    left, right = jax.vmap(local.factors, -1, (None, 1))(tangents)
    power = jnp.einsum("cai,cqaj->cqij", left, right)
    return power.reshape(len(power), *sigma.shape, *power.shape[-2:])
