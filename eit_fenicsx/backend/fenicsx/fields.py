"""The four ways in which parameters set σ and the geometry, and their derivatives by UFL."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.backend.complex_pair import ComplexPair, by_parts, to_pair
from eit_fenicsx.backend.embedding import Fitted, Regions, Step, mix_background
from eit_fenicsx.backend.fenicsx.compiler import ExpressionCode
from eit_fenicsx.backend.fenicsx.equations import Equations
from eit_fenicsx.backend.fenicsx.forms import Forms, broken
from eit_fenicsx.backend.fenicsx.grid import Grid, fill
from eit_fenicsx.backend.field_chain import (
    chain_sensitivities,
    parameter_tangents,
    spatial_gradient,
)
from eit_fenicsx.backend.interface import Problem, field_at_points
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom, is_conductivity, split, structure
from eit_fenicsx.problem.interior.shapes import RoundShape, axes_of

_UFL = SimpleNamespace(
    sqrt=ufl.sqrt,
    sin=ufl.sin,
    cos=ufl.cos,
    arctan=ufl.atan,
    minimum=ufl.min_value,
    maximum=ufl.max_value,
)
# By all that is compiled in, which leaves out the mesh and every value.
_steps: dict[Hashable, "_StepFormula"] = {}
_motions: dict[Hashable, "_MotionFormula"] = {}


class CellField:
    """A conductivity with one σ or one tensor in each cell."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations

    def assign(self, sigma: Numbers) -> None:
        self.equations.values = sigma[self.equations.grid.cells]


class FunctionField:
    """A user's `Field` at quadrature points. JAX gives σ and ∂σ/∂p there, and UFL gives ∂A/∂σ."""

    def __init__(self, equations: Equations, problem: Problem) -> None:
        self.equations, self._problem = equations, problem
        self._points = problem.step_points[equations.grid.cells]

    def assign(self, field: Field) -> None:
        self.equations.values = field_at_points(self._problem, field)[self.equations.grid.cells]

    def derivatives(self, field: Field) -> Iterator[csr_array]:
        """Assemble ∂A/∂p for each parameter in turn."""
        return map(self.equations.by_sigma, parameter_tangents(field, self._points))

    def power_derivatives(self, field: Field, u: Numbers) -> Numbers:
        """Compute this rank's share of uᵀ(∂A/∂p)u for all parameters at once, (p, i, j)."""
        sensitivity = self.equations.point_sensitivities(u)
        return chain_sensitivities(field, self._points, u.shape[1], sensitivity)

    def slopes(self, field: Field) -> Numbers:
        """Compute ∇σ at the points."""
        return spatial_gradient(field, self._points)


class StepField:
    """A phantom's σ at the quadrature points. It serves any with the same kinds of shape.

    A complex σ is the vector of its two parts, differentiated by the real parts of p.
    """

    def __init__(
        self,
        equations: Equations,
        step: Step,
        phantom: Phantom,
        regions: Regions | None,
        is_complex: bool,
    ) -> None:
        self.equations, self._is_complex = equations, is_complex
        grid, forms = equations.grid, equations.forms
        parts = tuple(map(np.iscomplexobj, regions or ()))
        key = forms, replace(step, width=0.0), structure(phantom), parts, is_complex
        if key not in _steps:
            _steps[key] = _StepFormula(forms, step, phantom, regions, is_complex)
        formula = self._formula = _steps[key]
        self._p, self._imag = (grid.constant(np.zeros(len(phantom.names))) for _ in "ri")
        self._given = {formula.p: self._p, formula.imag: self._imag}
        self._given[formula.width] = grid.constant(step.width)
        for symbols, values in zip(formula.regions or (), regions or (), strict=True):
            for symbol, part in zip(_parts(symbols), _parts(to_pair(values)), strict=True):
                self._given[symbol] = _make_function(grid, symbol, part[grid.cells])
        self._regions = regions and Regions(*(values[grid.cells, None] for values in regions))
        self._reach = step.reach
        self._near: Integers = np.arange(0)

    def assign(self, phantom: Phantom) -> None:
        self._p.value[:], self._imag.value[:] = phantom.parameters.real, phantom.parameters.imag
        self._near = self._find_cells_near(phantom)
        far = mix_background(phantom.background, self._regions)
        self.equations.values = self._spread(self._evaluate(self._formula.sigma), far)

    def derivatives(self) -> Iterator[csr_array]:
        """Assemble ∂A/∂p = ∂A/∂σ · ∂σ/∂p for each parameter in turn. The background is last."""
        share = 1.0 if self._regions is None else self._regions.share
        # Without shapes σ is the one parameter, and FFCx cannot compile its constant gradient.
        if len(self._p.value) == 1:
            yield self.equations.by_sigma(share * np.ones(self.equations.values.shape))
            return
        *by_shapes, by_background = np.moveaxis(self._evaluate(self._formula.gradient), -1, 0)
        for near in by_shapes:
            yield self.equations.by_sigma(self._spread(near, 0.0))
        yield self.equations.by_sigma(self._spread(by_background, share))

    def slopes(self, phantom: Phantom) -> Numbers | None:
        """Compute ∇σ at the points as minus the derivative by the shapes' centres, if any."""
        if not phantom.shapes:
            return None
        groups = split(phantom, range(len(phantom.names)))[0]
        gradient = self._evaluate(self._formula.gradient)
        centres = [
            [q[axis] for axis in axes_of(s)] for s, q in zip(phantom.shapes, groups, strict=True)
        ]
        return self._spread(-gradient[..., centres].sum(axis=-2), 0.0)

    def _find_cells_near(self, phantom: Phantom) -> Integers:
        """Find our cells in which the shapes may change σ. Only a ball's reach is known."""
        centres, radii = self.equations.grid.bounding_balls
        is_near = np.zeros(len(radii), dtype=bool)
        for shape in phantom.shapes:
            gap = LevelSet(shape).beyond(centres) - radii if isinstance(shape, RoundShape) else 0.0
            is_near |= gap <= self._reach
        return np.flatnonzero(is_near)

    def _spread(self, near: Numbers, far: Any) -> Numbers:
        """Fill all this rank's cells: `near` in those that the shapes reach, and else `far`."""
        shape = len(self.equations.grid.cells), *near.shape[1:]
        values = np.full(shape, far, np.result_type(near, far))
        values[self._near] = near
        return values

    def _evaluate(self, code: ExpressionCode) -> Numbers:
        values = code(self.equations.grid.mesh, self._given, self._near)
        return values[:, :, 0] + 1j * values[:, :, 1] if self._is_complex else values


class _StepFormula:
    """The symbols of a `StepField`, and its compiled σ and ∂σ/∂p."""

    def __init__(
        self, forms: Forms, step: Step, phantom: Phantom, regions: Regions | None, is_complex: bool
    ) -> None:
        self.p, self.imag = (ufl.Constant(forms.mesh, (len(phantom.names),)) for _ in "ri")
        self.width, self._variable = ufl.Constant(forms.mesh), ufl.variable(self.p)
        per_cell = partial(by_parts, lambda _: forms.coefficient(broken(forms.elements.dim, 0)))
        self.regions = regions and Regions(*(per_cell(to_pair(values)) for values in regions))
        p = ComplexPair(self._variable, self.imag) if is_complex else self._variable
        sigma = step.sigma(_UFL, phantom, p, self.width, list(forms.x), self.regions)
        self._sigma = ufl.as_vector([sigma.real, sigma.imag]) if is_complex else sigma
        self._points = forms.rule.points
        self.sigma = ExpressionCode(self._sigma, self._points)

    @cached_property
    def gradient(self) -> ExpressionCode:
        return ExpressionCode(ufl.diff(self._sigma, self._variable), self._points)


class FittedField:
    """A sharp σ on cells that move with the shapes."""

    def __init__(
        self, equations: Equations, fitted: Fitted, mesh: Mesh, regions: Regions | None
    ) -> None:
        self.equations, self._fitted, self._mesh = equations, fitted, mesh
        self._owner = fitted.owner[equations.grid.cells]
        shares = fitted.shares(regions)
        self._shares = shares and Regions(*(values[equations.grid.cells] for values in shares))
        self._p = equations.grid.constant(fitted.anchor.parameters.real)

    def assign(self, phantom: Phantom) -> None:
        self._p.value[:] = phantom.parameters.real
        self.equations.grid.move_to(self._fitted.nodes(self._mesh, phantom))
        self.equations.values = mix_background(phantom.parameters[self._owner], self._shares)

    def derivatives(self) -> Iterator[csr_array]:
        """Assemble ∂A/∂σ over a shape for each conductivity, and else ∂A/∂x · ∂x/∂p."""
        anchor = self._fitted.anchor
        velocities = self._velocities() if anchor.shapes else np.empty(0)
        share = 1.0 if self._shares is None else self._shares.share
        for j, is_sigma in enumerate(is_conductivity(anchor)):
            if is_sigma:
                yield self.equations.by_sigma((share * (self._owner == j))[:, None])
            else:
                yield self.equations.by_position(velocities[..., j])

    def _velocities(self) -> Floats:
        grid, (code, given) = self.equations.grid, self._motion
        return code(grid.mesh, given, np.arange(len(grid.cells)))

    @cached_property
    def _motion(self) -> tuple[ExpressionCode, dict[Any, Any]]:
        grid, forms, fitted = self.equations.grid, self.equations.forms, self._fitted
        key = forms, structure(fitted.anchor)
        if key not in _motions:
            _motions[key] = _MotionFormula(forms, fitted)
        formula = _motions[key]
        given = {formula.p: self._p, formula.p0: grid.constant(fitted.anchor.parameters.real)}
        for symbol, values in ((formula.x0, self._mesh.nodes), (formula.weights, fitted.weights)):
            given[symbol] = _make_function(grid, symbol, grid.local_nodes(values))
        return formula.velocities, given


class _MotionFormula:
    """The symbols of a `FittedField`, and its compiled ∂x/∂p at each cell's nodes."""

    def __init__(self, forms: Forms, fitted: Fitted) -> None:
        anchor, dim, degree = fitted.anchor, forms.elements.dim, forms.elements.geometry_degree
        self.x0, self.weights = (
            forms.coefficient(broken(dim, degree, (size,))) for size in (dim, len(anchor.shapes))
        )
        self.p, self.p0 = (ufl.Constant(forms.mesh, (len(anchor.names),)) for _ in range(2))
        p = ufl.variable(self.p)
        x = ufl.as_vector(fitted.position(_UFL, anchor, p, self.p0, self.weights, list(self.x0)))
        points = forms.mesh.ufl_coordinate_element().basix_element.points
        self.velocities = ExpressionCode(ufl.diff(x, p), points)


def _parts(values: Any) -> list[Any]:
    return [values.real, values.imag] if isinstance(values, ComplexPair) else [values]


def _make_function(grid: Grid, symbol: ufl.Coefficient, values: Floats) -> fem.Function:
    function = fem.Function(grid.space(symbol.ufl_element()))
    fill(function, values)
    return function
