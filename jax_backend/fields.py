"""How a vector p sets the cell matrices: by cell, by point, through a step, or by moving nodes.

`body(p, m, cells)` takes its functions from `m`, so that NumPy can repeat it on some of the cells.
Its arithmetic is real: a complex p goes in as a `ComplexPair`, and pairs come out.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import register_dataclass

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.backend.complex_pair import ComplexPair, by_parts, from_pair, to_pair
from eit_fenicsx.backend.embedding import Fitted, Regions, Step, mix_background
from eit_fenicsx.backend.interface import (
    Conductivity,
    Problem,
    field_at_points,
    gives_tensors,
    values_of,
)
from eit_fenicsx.backend.quadrature import Rule
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.phantom import Phantom, is_conductivity, structure
from eit_fenicsx.problem.interior.shapes import Math, Value
from jax_backend.elements import CellIntegrals, determinant
from jax_backend.equations import Body
from jax_backend.padding import pad_rows

_STATIC: dict[str, Any] = {"static": True}
_ALL = slice(None)
register_dataclass(ComplexPair)


def _arctan(x: Array) -> Array:
    """Compute arctan through arctan2, as jaxlib 0.10.2 can miscompile arctan and arctan2(x, 1)."""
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
    """The cell matrices for one σ per cell."""

    unit: Value  # (cells, *matrix): the matrices at 1 S/m

    @classmethod
    def on(cls, problem: Problem, cells: int) -> Self:
        integrals = CellIntegrals.of(problem, problem.cell_rule)
        unit = integrals.integrate(np, _fixed_metric(problem, integrals))
        return cls(_pad_with_zeros(unit, cells))

    def body(self, p: Value, m: Math = JAX, cells: slice = _ALL) -> Body:
        unit = self.unit[cells]
        return Body(unit, _pad_cells(m, p[cells], len(unit.real)))


@register_dataclass
@dataclass(frozen=True)
class PointField:
    """The cell matrices for σ at the quadrature points, (cells, Q), as a `Field` gives it."""

    metric: Value  # (cells, terms, Q)
    integrals: CellIntegrals

    @classmethod
    def on(cls, problem: Problem, cells: int) -> Self:
        integrals = CellIntegrals.of(problem, problem.step_rule)
        return cls(_pad_with_zeros(_fixed_metric(problem, integrals), cells), integrals)

    def body(self, p: Value, m: Math = JAX, cells: slice = _ALL) -> Body:
        metric = self.metric[cells]
        sigma = _pad_cells(m, p[cells], len(metric.real))
        return Body(self.integrals.integrate(m, sigma[:, None] * metric))


@register_dataclass
@dataclass(frozen=True)
class TensorField:
    """The cell matrices for a tensor by cell (cells, d, d) or by point (cells, Q, d, d)."""

    nodes: Value  # (cells, nodes, dim)
    integrals: CellIntegrals

    @classmethod
    def on(cls, problem: Problem, rule: Rule, cells: int) -> Self:
        return cls(pad_rows(problem.mesh.nodes, cells), CellIntegrals.of(problem, rule))

    def body(self, p: Value, m: Math = JAX, cells: slice = _ALL) -> Body:
        nodes = self.nodes[cells]
        tensors = _pad_cells(m, p[cells] if p.real.ndim == 4 else p[cells, None], len(nodes))
        metric = self.integrals.metric(m, list(m.moveaxis(nodes, -1, 0)), tensors)
        return Body(self.integrals.integrate(m, metric))


@register_dataclass
@dataclass(frozen=True)
class StepField:
    """The cell matrices for a phantom's parameters, which set σ at fixed quadrature points."""

    points: Value  # (dim, cells, Q)
    metric: Value  # (cells, terms, Q)
    integrals: CellIntegrals
    width: Value
    regions: Regions | None  # each (cells, 1)
    step: Step = field(metadata=_STATIC)
    template: Template = field(metadata=_STATIC)

    @classmethod
    def on(cls, problem: Problem, step: Step, phantom: Phantom, cells: int) -> Self:
        integrals, under = CellIntegrals.of(problem, problem.step_rule), problem.regions
        return cls(
            np.moveaxis(pad_rows(problem.mesh.nodes, cells), -1, 0) @ integrals.values.T,
            _pad_with_zeros(_fixed_metric(problem, integrals), cells),
            integrals,
            np.float64(step.width),
            under and Regions(*(to_pair(pad_rows(part, cells)[:, None]) for part in under)),
            type(step)(0.0, step.stiffness),  # without its width, it serves every mesh
            Template.of(phantom),
        )

    def body(self, p: Value, m: Math = JAX, cells: slice = _ALL) -> Body:
        x = list(self.points[:, cells])
        sigma = self.step.sigma(
            m, self.template.phantom, p, self.width, x, _part(self.regions, cells)
        )
        sigma = by_parts(lambda part: m.broadcast_to(part, x[0].shape), sigma)
        return Body(self.integrals.integrate(m, sigma[:, None] * self.metric[cells]))


@register_dataclass
@dataclass(frozen=True)
class FittedField:
    """The cell matrices for a phantom's parameters, which move the nodes and set each cell's σ."""

    nodes: Value  # (dim, cells, nodes)
    weights: Value  # (shapes, cells, nodes)
    owner: Value  # (cells,): which parameter is the cell's σ; −1 for padding
    regions: Regions | None  # each (cells,), with the shapes cut out
    anisotropy: Value  # (cells, 1, dim, dim), or None
    anchor: Value  # the parameters that the mesh was made for
    integrals: CellIntegrals
    template: Template = field(metadata=_STATIC)

    @classmethod
    def on(cls, problem: Problem, fitted: Fitted, cells: int) -> Self:
        shares, anisotropy = fitted.shares(problem.regions), anisotropy_of(problem)
        return cls(
            np.moveaxis(pad_rows(problem.mesh.nodes, cells), -1, 0),
            np.moveaxis(pad_rows(fitted.weights, cells), -1, 0),
            pad_rows(fitted.owner, cells, -1),
            shares and Regions(*(to_pair(pad_rows(values, cells, 0.0)) for values in shares)),
            None if anisotropy is None else _pad_with_zeros(anisotropy, cells),
            fitted.anchor.parameters.real,
            CellIntegrals.of(problem, problem.cell_rule),
            Template.of(fitted.anchor),
        )

    def body(self, p: Value, m: Math = JAX, cells: slice = _ALL) -> Body:
        before, weights = list(self.nodes[:, cells]), self.weights[:, cells]
        geometry = p.real if isinstance(p, ComplexPair) else p
        after = Fitted.position(m, self.template.phantom, geometry, self.anchor, weights, before)
        owners = by_parts(lambda values: m.append(values, 0.0)[self.owner[cells]], p)
        sigma = mix_background(owners, _part(self.regions, cells))
        # A folded cell still has a matrix, but not one that belongs to any body.
        sigma *= m.where(_volume(before) * _volume(after).real > 0, 1.0, np.nan)
        anisotropy = None if self.anisotropy is None else self.anisotropy[cells]
        metric = sigma[:, None, None] * self.integrals.metric(m, after, anisotropy)
        return Body(self.integrals.integrate(m, metric))


type BodyField = CellField | PointField | TensorField | StepField | FittedField


def build_field(problem: Problem, conductivity: Conductivity, cells: int) -> BodyField:
    """Build the field for conductivities of this one's kind, padded to `cells`."""
    is_pointwise = isinstance(conductivity, Field)
    if gives_tensors(problem, conductivity):
        return TensorField.on(
            problem, problem.step_rule if is_pointwise else problem.cell_rule, cells
        )
    if not isinstance(conductivity, Phantom):
        return (PointField if is_pointwise else CellField).on(problem, cells)
    if isinstance(problem.embedding, Fitted):
        return FittedField.on(problem, problem.embedding, cells)
    return StepField.on(problem, problem.embedding, conductivity, cells)


def field_key(problem: Problem, conductivity: Conductivity) -> Hashable:
    """Return a key that is equal for conductivities that `build_field` gives the same field."""
    if isinstance(conductivity, Phantom):
        return structure(conductivity)
    return isinstance(conductivity, Field), gives_tensors(problem, conductivity)


def argument_for(problem: Problem, conductivity: Conductivity) -> Numbers:
    """Return the p that its field takes for this conductivity."""
    if isinstance(conductivity, Field):
        return field_at_points(problem, conductivity)
    return values_of(conductivity)


def anisotropy_of(problem: Problem) -> Value:
    """Return the problem's anisotropy as `CellIntegrals.metric` takes it, or None."""
    return None if problem.anisotropy is None else to_pair(problem.anisotropy[:, None])


def body_of(field: BodyField, p: Array) -> Body:
    """Compute the body in ordinary arrays, which are complex if p is."""
    return Body(*map(from_pair, field.body(to_pair(p))))


def conductivities(field: BodyField, p: Value) -> Value:
    """List the values in p whose real parts must be positive.

    They are those of the cells or points, or the shapes' and then the background's. Of tensors
    they are the pivots of the real part.
    """
    if isinstance(field, TensorField):
        rows, size = p.real, p.shape[-1]
        minors = [
            determinant([[rows[..., i, j] for j in range(n)] for i in range(n)])
            for n in range(1, size + 1)
        ]
        pivots = [minors[0], *(after / before for before, after in pairwise(minors))]
        return p.__array_namespace__().stack(pivots)
    if isinstance(field, CellField | PointField):
        return p
    return p[is_conductivity(field.template.phantom)]


def _fixed_metric(problem: Problem, integrals: CellIntegrals) -> Value:
    x = list(np.moveaxis(problem.mesh.nodes, -1, 0))
    return integrals.metric(np, x, anisotropy_of(problem))


def _pad_with_zeros(values: Value, cells: int) -> Value:
    return by_parts(lambda part: pad_rows(part, cells, 0.0), values)


def _pad_cells(m: Math, values: Value, cells: int) -> Value:
    """Fill the first axis up with zeros, inside a program."""
    return by_parts(lambda a: m.pad(a, [(0, cells - len(a))] + [(0, 0)] * (a.ndim - 1)), values)


def _part(regions: Regions | None, cells: slice) -> Regions | None:
    return regions and Regions(*(values[cells] for values in regions))


def _volume(x: list[Array]) -> Array:
    """Compute a multiple of the signed volume between each cell's vertices."""
    return determinant([[xi[:, k + 1] - xi[:, 0] for k in range(len(x))] for xi in x])
