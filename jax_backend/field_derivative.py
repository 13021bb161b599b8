"""Derivatives by the parameters of a user's `Field`.

The problem is its own adjoint, so ∂R = −uᵀ(∂A)u, and A is linear in σ at the quadrature points.
"""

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
from jax_backend.fields import BodyField, PointField, body_of
from jax_backend.padding import padded


def field_derivatives(problem: Problem, body: BodyField, field: Field, u: Numbers) -> Numbers:
    """Differentiate the transfer resistances, (parameters, L − 1, L − 1).

    u is the potential of each current at each cell's nodes, (cells, n, L − 1).
    """
    assert isinstance(body, PointField)
    points, currents = problem.step_points, u.shape[-1]
    u = u - u[:, :1]  # a constant drives no current
    if not has_many_parameters(field, currents + 1):
        local = jnp.asarray(u)
        return -np.array([_power(body, t, local) for t in parameter_tangents(field, points)])
    metric, size = np.asarray(body.metric), cells_per_batch(points)

    def sensitivity(cells: slice) -> Numbers:
        batch = PointField(padded(metric[cells][: len(u[cells])], size), body.products)
        return np.asarray(_power_by_point(batch, padded(u[cells], size)))[: len(u[cells])]

    return -chain_sensitivities(field, points, currents, sensitivity)


@jax.jit
def _power(body: PointField, sigma: Array, u: Array) -> Array:
    """Sum u_iᵀ A u_j over the cells, for σ at their points."""
    return jnp.tensordot(u, body_of(body, sigma).scaled[: len(u)] @ u, ((0, 1), (0, 1)))


@jax.jit
def _power_by_point(body: PointField, u: Array) -> Array:
    """Differentiate u_iᵀ A u_j by σ at each point, (cells, Q, i, j)."""
    cells, _, points = body.metric.shape
    # A cell's matrix depends on its own points only, so one tangent serves a point of every cell.
    tangents = jax.jacfwd(lambda s: body.body(jnp.tile(s, (cells, 1))).matrices)(jnp.ones(points))
    return jnp.einsum("cai,cqaj->cqij", u, jnp.einsum("cabq,cbj->cqaj", tangents, u))
