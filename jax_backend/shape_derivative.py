"""Derivatives by the mesh's coordinates, in forward mode through the cells' and facets' matrices.

The problem is its own adjoint, so ∂R = −xᵀ(∂A)x, and only the cells that move take part. They go
through the programs in batches of one size, so these serve every mesh and number of electrodes.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import jax
import numpy as np
from jax.tree_util import register_dataclass

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.backend.complex_pair import by_parts, from_pair, to_pair
from eit_fenicsx.backend.embedding import Fitted, mix_background
from eit_fenicsx.backend.field_chain import spatial_gradient
from eit_fenicsx.backend.interface import Conductivity, Problem, field_at_points, values_of
from eit_fenicsx.mesh.mesh import electrode_sides, geometry_degree
from eit_fenicsx.mesh.motion import Velocity
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import Math, Value
from jax_backend.elements import CellIntegrals, determinant, on_side, tabulate
from jax_backend.fields import JAX, BodyField, StepField, anisotropy_of
from jax_backend.padding import pad_rows
from jax_backend.reciprocity import LocalPotentials
from jax_backend.verification import COMPLEX_STEP, make_compiler_error

_BATCH = 512
# Each program's first batch is repeated in NumPy by a complex step, and must agree this well.
_TOLERANCE = 1e-6

_verified: set[Hashable] = set()


@register_dataclass
@dataclass(frozen=True)
class _CarryingCells:
    """Cells that carry their σ with them."""

    integrals: CellIntegrals

    def matrices(self, m: Math, nodes: Value, values: Any) -> Value:
        """Integrate for `values`: each cell's scalar σ, and its tensor or None."""
        sigma, tensor = values
        metric = self.integrals.metric(m, list(m.moveaxis(nodes, -1, 0)), tensor)
        return self.integrals.integrate(m, sigma[:, None, None] * metric)


@register_dataclass
@dataclass(frozen=True)
class _CellsInStep:
    """Cells that move through the σ of a phantom's shapes."""

    step: StepField  # without its arrays over cells
    p: Value

    def matrices(self, m: Math, nodes: Value, values: Any) -> Value:
        """Integrate for `values`: the cells' regions, and their anisotropy. Each may be None."""
        (regions, tensor), x, integrals = values, m.moveaxis(nodes, -1, 0), self.step.integrals
        metric = integrals.metric(m, list(x), tensor)
        moved = replace(self.step, points=x @ integrals.values.T, metric=metric, regions=regions)
        return moved.body(self.p, m).matrices


@register_dataclass
@dataclass(frozen=True)
class _CellsInField:
    """Cells that move through a user's `Field`, which is known to first order at their points."""

    integrals: CellIntegrals

    def matrices(self, m: Math, nodes: Value, values: Any) -> Value:
        """Integrate for `values`: the unmoved nodes, σ and ∇σ there, and any anisotropy."""
        before, sigma, slopes, tensor = values
        shift, x = self.integrals.values @ (nodes - before), list(m.moveaxis(nodes, -1, 0))
        sigma = sigma + by_parts(lambda s: m.einsum("cq...i,cqi->cq...", s, shift), slopes)
        if sigma.real.ndim > 2:
            return self.integrals.integrate(m, self.integrals.metric(m, x, sigma))
        return self.integrals.integrate(m, sigma[:, None] * self.integrals.metric(m, x, tensor))


@register_dataclass
@dataclass(frozen=True)
class _ContactSides:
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


type _Part = _CarryingCells | _CellsInStep | _CellsInField | _ContactSides


def differentiate_cells(
    problem: Problem,
    field: BodyField,
    conductivity: Conductivity,
    local: LocalPotentials,
    velocities: Sequence[Velocity],
) -> Numbers:
    """Compute the cells' part of `Backend.transfer_derivatives`. All arrays are NumPy's."""
    part, values = _moving_cells(problem, field, conductivity, local.u.dtype)
    nodes, count = _present_nodes(problem, conductivity), local.u.shape[-1]
    result = np.zeros((len(velocities), count, count), local.u.dtype)
    for total, (cells, velocity) in zip(result, velocities, strict=True):
        for rows, dA in _tangents(part, nodes, values, cells, velocity):
            total -= local.take(cells[rows]).power(dA)
    return result


def differentiate_contacts(
    problem: Problem,
    conductivity: Conductivity,
    drops: Numbers,
    z: Numbers,
    velocities: Sequence[Velocity],
) -> Numbers:
    """Compute the contacts' part, from the `drops` u − U_k at the nodes (cells, n, L − 1)."""
    each, facets = electrode_sides(problem.mesh), _ContactSides.of(problem)
    (under, side), impedance = np.vstack(each).T, np.repeat(z, [len(s) for s in each])
    nodes, drops = _present_nodes(problem, conductivity)[under], drops[under]
    result = np.zeros((len(velocities), len(z) - 1, len(z) - 1), drops.dtype)
    for total, (cells, values) in zip(result, velocities, strict=True):
        moving = np.flatnonzero(np.isin(under, cells))
        values = values[np.searchsorted(cells, under[moving])]
        for rows, dA in _tangents(facets, nodes, side, moving, values):
            at = moving[rows]
            flows = dA / impedance[at, None, None] @ drops[at]
            total -= np.tensordot(drops[at], flows, ((0, 1), (0, 1)))
    return result


def _moving_cells(
    problem: Problem, field: BodyField, conductivity: Conductivity, kind: np.dtype
) -> tuple[_Part, Any]:
    """Choose the program for the cells, and gather the values over cells that it takes."""
    anisotropy, embedding = anisotropy_of(problem), problem.embedding
    if isinstance(conductivity, Field):
        sigma, points = field_at_points(problem, conductivity), problem.step_points
        sampled = to_pair(sigma), to_pair(spatial_gradient(conductivity, points))
        integrals = CellIntegrals.of(problem, problem.step_rule)
        return _CellsInField(integrals), (problem.mesh.nodes, *sampled, anisotropy)
    if isinstance(field, StepField):
        bare = replace(field, points=None, metric=None, regions=None)
        p = to_pair(values_of(conductivity).astype(kind))
        return _CellsInStep(bare, p), (field.regions, anisotropy)
    carrying, sigma = (
        _CarryingCells(CellIntegrals.of(problem, problem.cell_rule)),
        values_of(conductivity),
    )
    if isinstance(conductivity, Phantom) and isinstance(embedding, Fitted):
        sigma = mix_background(sigma[embedding.owner], embedding.shares(problem.regions))
    if sigma.ndim > 1:
        return carrying, (np.ones(len(sigma)), to_pair(sigma[:, None]))
    return carrying, (to_pair(sigma), anisotropy)


def _present_nodes(problem: Problem, conductivity: Conductivity) -> Floats:
    """Find the mesh's nodes, which on a fitted mesh have moved with a phantom."""
    if isinstance(conductivity, Phantom) and isinstance(problem.embedding, Fitted):
        return problem.embedding.nodes(problem.mesh, conductivity)
    return problem.mesh.nodes


def _tangents(
    part: _Part, nodes: Floats, extra: Any, cells: Integers, velocity: Floats
) -> Iterator[tuple[slice, Numbers]]:
    """Yield batches of the `cells` with their matrices' derivatives. `extra` is by cell too."""
    for start, end in pairwise([*range(0, len(cells), _BATCH), len(cells)]):
        rows = slice(start, end)
        picked = pad_rows(cells[rows], _BATCH)
        arguments = part, nodes[picked], jax.tree.map(_row_picker(picked), extra)
        direction = pad_rows(velocity[rows], _BATCH)
        tangent = from_pair(jax.device_get(_tangent(*arguments, direction)))
        _verify_once(arguments, direction, tangent)
        yield rows, tangent[: end - start]


@jax.jit
def _tangent(part: _Part, nodes: Value, extra: Any, velocity: Value) -> Value:
    return jax.jvp(lambda x: part.matrices(JAX, x, extra), (nodes,), (velocity,))[1]


def _row_picker(rows: Integers) -> Callable[[Numbers], Numbers]:
    return lambda values: values[rows]


def _verify_once(arguments: tuple[Any, Floats, Any], velocity: Floats, tangent: Numbers) -> None:
    """Check a program's first batch by a complex step in NumPy, as `verification` does."""
    leaves, tree = jax.tree.flatten(arguments)
    if (key := (tree, tuple(map(np.shape, leaves)))) in _verified:
        return
    part, nodes, extra = arguments
    stepped = part.matrices(np, nodes + 1j * COMPLEX_STEP * velocity, extra)
    expected, matrices = (from_pair(by_parts(of, stepped)) for of in (np.imag, np.real))
    # A rigid motion leaves only rounding error, so the size is that of a strain across the body.
    size = abs(matrices).max() * abs(velocity).max() / np.ptp(nodes, axis=(0, 1)).max()
    size = max(size, abs(expected).max() / COMPLEX_STEP)
    if not (error := abs(tangent - expected / COMPLEX_STEP).max()) <= _TOLERANCE * size:
        raise make_compiler_error("shape derivative", error / size)
    _verified.add(key)
