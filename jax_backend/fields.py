"""How a vector p sets the cell matrices: by cell, by point, through a step, or by moving nodes.

`body(p, m, cells)` takes its functions from `m`, so that NumPy can repeat it on some of the cells.
Its arithmetic is real: a complex p goes in as a `ComplexPair`, and pairs come out.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import register_dataclass

from eit_fenicsx.backend.complex_pair import ComplexPair, by_parts, joined, paired
from eit_fenicsx.backend.embedding import Fitted, Regions, Step, beneath
from eit_fenicsx.backend.interface import Conductivity, Problem
from eit_fenicsx.mesh.mesh import geometry_degree
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.phantom import Phantom, is_conductivity, structure
from eit_fenicsx.problem.interior.shapes import Math, Value
from jax_backend.elements import determinant, gradient_products, metric, tabulate
from jax_backend.equations import Body
from jax_backend.padding import padded

_STATIC: dict[str, Any] = {"static": True}
_ALL = slice(None)
register_dataclass(ComplexPair)


def _arctan(x: Array) -> Array:
    """jaxlib 0.10.2 can vectorise arctan wrongly, and so arctan2(x, 1), but not other arctan2."""
    scale = lax.stop_gradient(1 + abs(x))
    return jnp.arctan2(x * scale, scale)


JAX = SimpleNamespace(**vars(jnp) | {"arctan": _arctan})


@dataclass(frozen=True)
class Template:
    """A phantom that equals any other with the same kinds of shape, so they share programs."""

    phantom: Phantom = field(compare=False)
    structure: Hashable

    @classmethod
    def of(cls, phantom: Phantom) -> Self:
        return cls(phantom, structure(phantom))


@register_dataclass
@dataclass(frozen=True)
class CellField:
    """p is one σ per cell."""

    unit: Value  # (cells, n, n): the matrices at 1 S/m

    @classmethod
    def on(cls, problem: Problem, cells: int) -> Self:
        rule, mesh = problem.cell_rule, problem.mesh
        G = metric(
            np,
            list(np.moveaxis(mesh.nodes, -1, 0)),
            tabulate(geometry_degree(mesh), rule.points)[1],
        )
        unit = np.tensordot(G, problem.depth * gradient_products(problem.order, rule))
        return cls(padded(unit, cells, 0.0))

    def body(self, p: Value, m: Math = JAX, cells: slice = _ALL) -> Body:
        unit = self.unit[cells]
        return Body(unit, by_parts(lambda s: m.pad(s, (0, len(unit) - len(s))), p[cells]))


@register_dataclass
@dataclass(frozen=True)
class PointField:
    """p is σ at each cell's quadrature points, (cells, Q), as a user's `Field` gives it."""

    metric: Value  # (cells, pairs, Q)
    products: Value  # (pairs, Q, n, n), times the depth

    @classmethod
    def on(cls, problem: Problem, cells: int) -> Self:
        rule, x = problem.step_rule, np.moveaxis(problem.mesh.nodes, -1, 0)
        gradients = tabulate(geometry_degree(problem.mesh), rule.points)[1]
        return cls(
            padded(metric(np, list(x), gradients), cells, 0.0),
            problem.depth * gradient_products(problem.order, rule),
        )

    def body(self, p: Value, m: Math = JAX, cells: slice = _ALL) -> Body:
        G = self.metric[cells]

        def matrices(sigma: Value) -> Value:
            sigma = m.pad(sigma, ((0, len(G) - len(sigma)), (0, 0)))
            return m.tensordot(sigma[:, None] * G, self.products)

        return Body(by_parts(matrices, p[cells]))


@register_dataclass
@dataclass(frozen=True)
class StepField:
    """p is a phantom's parameters, which set σ at fixed quadrature points."""

    points: Value  # (dim, cells, Q)
    metric: Value  # (cells, pairs, Q)
    products: Value  # (pairs, Q, n, n), times the depth
    width: Value
    regions: Regions | None  # each (cells, 1)
    step: Step = field(metadata=_STATIC)
    template: Template = field(metadata=_STATIC)

    @classmethod
    def on(cls, problem: Problem, step: Step, phantom: Phantom, cells: int) -> Self:
        rule, x = problem.step_rule, np.moveaxis(problem.mesh.nodes, -1, 0)
        values, gradients = tabulate(geometry_degree(problem.mesh), rule.points)
        under = problem.regions
        return cls(
            np.moveaxis(padded(problem.mesh.nodes, cells), -1, 0) @ values.T,
            padded(metric(np, list(x), gradients), cells, 0.0),
            problem.depth * gradient_products(problem.order, rule),
            np.float64(step.width),
            under and Regions(*(paired(padded(part, cells)[:, None]) for part in under)),
            type(step)(0.0, step.stiffness),  # without its width, it serves every mesh
            Template.of(phantom),
        )

    def body(self, p: Value, m: Math = JAX, cells: slice = _ALL) -> Body:
        x = list(self.points[:, cells])
        sigma = self.step.sigma(
            m, self.template.phantom, p, self.width, x, _part(self.regions, cells)
        )

        def matrices(sigma: Value) -> Value:
            sigma = m.broadcast_to(sigma, x[0].shape)
            return m.tensordot(sigma[:, None] * self.metric[cells], self.products)

        return Body(by_parts(matrices, sigma))


@register_dataclass
@dataclass(frozen=True)
class FittedField:
    """p is a phantom's parameters, which move the nodes and give each region its σ."""

    nodes: Value  # (dim, cells, nodes)
    weights: Value  # (shapes, cells, nodes)
    owner: Value  # (cells,): which parameter is the cell's σ; −1 for padding
    regions: Regions | None  # each (cells,), with the shapes cut out
    anchor: Value  # the parameters that the mesh was made for
    gradients: Value  # (dim, Q, nodes)
    products: Value  # (pairs, Q, n, n), times the depth
    template: Template = field(metadata=_STATIC)

    @classmethod
    def on(cls, problem: Problem, fitted: Fitted, cells: int) -> Self:
        rule, mesh = problem.cell_rule, problem.mesh
        shares = fitted.shares(problem.regions)
        return cls(
            np.moveaxis(padded(mesh.nodes, cells), -1, 0),
            np.moveaxis(padded(fitted.weights, cells), -1, 0),
            padded(fitted.owner, cells, -1),
            shares and Regions(*(paired(padded(values, cells, 0.0)) for values in shares)),
            fitted.anchor.parameters.real,
            tabulate(geometry_degree(mesh), rule.points)[1],
            problem.depth * gradient_products(problem.order, rule),
            Template.of(fitted.anchor),
        )

    def body(self, p: Value, m: Math = JAX, cells: slice = _ALL) -> Body:
        before, weights = list(self.nodes[:, cells]), self.weights[:, cells]
        geometry = p.real if isinstance(p, ComplexPair) else p
        after = Fitted.position(m, self.template.phantom, geometry, self.anchor, weights, before)
        owners = by_parts(lambda values: m.append(values, 0.0)[self.owner[cells]], p)
        sigma = beneath(owners, _part(self.regions, cells))
        # A folded cell still has a matrix, but not one that belongs to any body.
        sigma *= m.where(_volume(before) * _volume(after).real > 0, 1.0, np.nan)
        G = sigma[:, None, None] * metric(m, after, self.gradients)
        return Body(by_parts(lambda part: m.tensordot(part, self.products), G))


type BodyField = CellField | PointField | StepField | FittedField


def build_field(problem: Problem, phantom: Conductivity | None, cells: int) -> BodyField:
    """Build the field for conductivities of this kind, padded to `cells`. None is σ by cell."""
    if isinstance(phantom, Field):
        return PointField.on(problem, cells)
    if not isinstance(phantom, Phantom):
        return CellField.on(problem, cells)
    if isinstance(problem.embedding, Fitted):
        return FittedField.on(problem, problem.embedding, cells)
    return StepField.on(problem, problem.embedding, phantom, cells)


def body_of(field: BodyField, p: Array) -> Body:
    """The body in ordinary arrays, which are complex if p is."""
    return Body(*map(joined, field.body(paired(p))))


def conductivities(field: BodyField, p: Value) -> Value:
    """Those of the cells, or the shapes' and then the background's."""
    return (
        p
        if isinstance(field, CellField | PointField)
        else p[is_conductivity(field.template.phantom)]
    )


def _part(regions: Regions | None, cells: slice) -> Regions | None:
    return regions and Regions(*(values[cells] for values in regions))


def _volume(x: list[Array]) -> Array:
    """A multiple of the signed volume between each cell's vertices."""
    return determinant([[xi[:, k + 1] - xi[:, 0] for k in range(len(x))] for xi in x])
