"""Derivatives by the mesh's coordinates, in forward mode through the cells' and facets' matrices.

The problem is its own adjoint, so ∂R = −xᵀ(∂A)x, and only the cells that move take part. They go
through the programs in batches of one size, so these serve every mesh and number of electrodes.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Self

import jax
import numpy as np
from jax.tree_util import register_dataclass

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.backend.complex_pair import by_parts, joined, paired
from eit_fenicsx.backend.embedding import Fitted, beneath
from eit_fenicsx.backend.field_chain import spatial_gradient
from eit_fenicsx.backend.interface import Conductivity, Problem, field_at_points
from eit_fenicsx.errors import SolverError
from eit_fenicsx.mesh.mesh import electrode_sides, geometry_degree
from eit_fenicsx.mesh.motion import Velocity
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import Math, Value
from jax_backend.elements import determinant, gradient_products, metric, on_side, tabulate
from jax_backend.fields import JAX, BodyField, PointField, StepField
from jax_backend.padding import padded
from jax_backend.system import System

_BATCH = 512
# Each program's first batch is repeated in NumPy by a complex step, and must agree this well.
_COMPLEX_STEP, _TOLERANCE = 1e-30, 1e-6

_verified: set[Hashable] = set()


@register_dataclass
@dataclass(frozen=True)
class _Cells:
    """Cells that carry their σ with them, or that move through that of a `step`."""

    gradients: Value  # (dim, Q, nodes)
    values: Value  # (Q, nodes)
    products: Value  # (pairs, Q, n, n), times the depth
    step: StepField | None = field(default=None)  # without its arrays over cells
    p: Value = field(default=None)

    @classmethod
    def of(cls, problem: Problem, step: StepField | None = None, p: Value = None) -> Self:
        rule = problem.step_rule if step else problem.cell_rule
        values, gradients = tabulate(geometry_degree(problem.mesh), rule.points)
        products = problem.depth * gradient_products(problem.order, rule)
        bare = step and replace(step, points=None, metric=None, regions=None)
        return cls(gradients, values, products, bare, p)

    def matrices(self, m: Math, nodes: Value, regions: Any) -> Value:
        """At 1 S/m without a step."""
        x = m.moveaxis(nodes, -1, 0)
        G = metric(m, list(x), self.gradients)
        if self.step is None:
            return m.tensordot(G, self.products)
        moved = replace(self.step, points=x @ self.values.T, metric=G, regions=regions)
        return moved.body(self.p, m).matrices


@register_dataclass
@dataclass(frozen=True)
class _CellsInField:
    """Cells that move through a user's `Field`, which is known to first order at their points."""

    gradients: Value  # (dim, Q, nodes)
    values: Value  # (Q, nodes)
    products: Value  # (pairs, Q, n, n), times the depth

    @classmethod
    def of(cls, problem: Problem) -> Self:
        values, gradients = tabulate(geometry_degree(problem.mesh), problem.step_rule.points)
        products = problem.depth * gradient_products(problem.order, problem.step_rule)
        return cls(gradients, values, products)

    def matrices(self, m: Math, nodes: Value, sampled: Any) -> Value:
        """Integrate for `sampled`: the nodes before they moved, and σ and ∇σ at their points."""
        before, sigma, slopes = sampled
        shift = self.values @ (nodes - before)
        sigma = sigma + by_parts(lambda slope: (slope * shift).sum(axis=-1), slopes)
        G = metric(m, list(m.moveaxis(nodes, -1, 0)), self.gradients)
        return PointField(G, self.products).body(sigma, m).matrices


@register_dataclass
@dataclass(frozen=True)
class _Facets:
    """A cell's sides as contacts of 1 Ω·m²."""

    gradients: Value  # (sides, dim − 1, Q, nodes), along each
    products: Value  # (sides, Q, n, n), weighted and times the depth

    @classmethod
    def of(cls, problem: Problem) -> Self:
        mesh, rule = problem.mesh, problem.facet_rule
        sides = [on_side(geometry_degree(mesh), side, rule) for side in range(mesh.dim + 1)]
        values = np.array([tabulate(problem.order, points)[0] for points, _ in sides])
        products = np.einsum("q,sqa,sqb->sqab", problem.depth * rule.weights, values, values)
        return cls(np.array([along for _, along in sides]), products)

    def matrices(self, m: Math, nodes: Value, side: Value) -> Value:
        tangents = m.einsum("ctqa,cai->tcqi", self.gradients[side], nodes - nodes[:, :1])
        measure = m.sqrt(determinant([[(a * b).sum(-1) for a in tangents] for b in tangents]))
        return m.einsum("cq,cqab->cab", measure, self.products[side])


type _Part = _Cells | _CellsInField | _Facets


def transfer_derivatives(
    problem: Problem,
    system: System,
    solved: tuple[BodyField, Conductivity, Numbers, tuple[Numbers, Numbers]],
    velocities: Sequence[Velocity],
) -> Numbers:
    """See `Backend`. `solved` is the field, σ, z and their unknowns. All arrays are NumPy's."""
    source, conductivity, z, (nodal, U) = solved
    mesh, nodes = problem.mesh, problem.mesh.nodes
    sigma: Value
    body: _Cells | _CellsInField
    regions: Any
    if isinstance(conductivity, Field):
        body, sigma = _CellsInField.of(problem), np.ones(len(nodes))
        slopes = spatial_gradient(conductivity, problem.step_points)
        regions = nodes, paired(field_at_points(problem, conductivity)), paired(slopes)
    elif isinstance(source, StepField):
        assert isinstance(conductivity, Phantom)
        body = _Cells.of(problem, source, paired(conductivity.parameters.astype(U.dtype)))
        sigma, regions = np.ones(len(nodes)), source.regions
    else:
        body, sigma, regions = _Cells.of(problem), conductivity, None
        if isinstance(conductivity, Phantom):
            fitted = problem.embedding
            assert isinstance(fitted, Fitted)
            nodes = fitted.nodes(mesh, conductivity)
            sigma = beneath(conductivity.parameters[fitted.owner], fitted.shares(problem.regions))
    each, facets, u = electrode_sides(mesh), _Facets.of(problem), system.potential(nodal, U)
    (under, side), impedance = np.vstack(each).T, np.repeat(z, [len(s) for s in each])
    result = np.zeros((len(velocities), *U.shape), U.dtype)
    for total, (cells, values) in zip(result, velocities, strict=True):
        for rows, dA in _tangents(body, nodes, regions, cells, values):
            local = u[system.slots[cells[rows]]]
            total -= _power(dA, local - local[:, :1], sigma[cells[rows]])  # a constant drives none
        moving = np.flatnonzero(np.isin(under, cells))
        values = values[np.searchsorted(cells, under[moving])]
        for rows, dA in _tangents(facets, nodes[under], side, moving, values):
            at = moving[rows]  # where the unknowns are the drops u − U_k
            total -= _power(dA, nodal[system.slots[under[at]]], 1 / impedance[at])
    return result


def _tangents(
    part: _Part, nodes: Floats, extra: Any, cells: Integers, velocity: Floats
) -> Iterator[tuple[slice, Numbers]]:
    """Batches of the `cells`, with the derivatives of their matrices. `extra` is over cells too."""
    for start, end in pairwise([*range(0, len(cells), _BATCH), len(cells)]):
        rows = slice(start, end)
        picked = padded(cells[rows], _BATCH)
        arguments = part, nodes[picked], jax.tree.map(_taking(picked), extra)
        direction = padded(velocity[rows], _BATCH)
        tangent = joined(jax.device_get(_tangent(*arguments, direction)))
        _verify_once(arguments, direction, tangent)
        yield rows, tangent[: end - start]


@jax.jit
def _tangent(part: _Part, nodes: Value, extra: Any, velocity: Value) -> Value:
    return jax.jvp(lambda x: part.matrices(JAX, x, extra), (nodes,), (velocity,))[1]


def _taking(rows: Integers) -> Callable[[Numbers], Numbers]:
    return lambda values: values[rows]


def _verify_once(arguments: tuple[Any, Floats, Any], velocity: Floats, tangent: Numbers) -> None:
    """A compiler can be wrong without a word: see `verification`."""
    leaves, tree = jax.tree.flatten(arguments)
    if (key := (tree, tuple(map(np.shape, leaves)))) in _verified:
        return
    part, nodes, extra = arguments
    stepped = part.matrices(np, nodes + 1j * _COMPLEX_STEP * velocity, extra)
    expected, matrices = (joined(by_parts(of, stepped)) for of in (np.imag, np.real))
    # A rigid motion leaves only rounding error, so the size is that of a strain across the body.
    size = abs(matrices).max() * abs(velocity).max() / np.ptp(nodes, axis=(0, 1)).max()
    size = max(size, abs(expected).max() / _COMPLEX_STEP)
    if not abs(tangent - expected / _COMPLEX_STEP).max() <= _TOLERANCE * size:
        raise SolverError(
            f"JAX {jax.__version__} miscomputed a shape derivative: a check in NumPy differs. "
            "Install another version of jax and jaxlib, or use the backend 'fenicsx'."
        )
    _verified.add(key)


def _power(matrices: Numbers, vectors: Numbers, scale: Numbers) -> Numbers:
    """Σ scale · vᵀ M v over matrices (k, n, n) and vectors (k, n, drives)."""
    return np.tensordot(vectors, scale[:, None, None] * matrices @ vectors, ((0, 1), (0, 1)))
