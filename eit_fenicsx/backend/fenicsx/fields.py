"""The three ways in which parameters set σ and the geometry, and their derivatives by UFL."""

from collections.abc import Iterator
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.backend.complex_pair import ComplexPair, by_parts, paired
from eit_fenicsx.backend.embedding import Fitted, Regions, Step, beneath
from eit_fenicsx.backend.fenicsx.compiler import compiled
from eit_fenicsx.backend.fenicsx.equations import Equations
from eit_fenicsx.backend.fenicsx.grid import Grid, fill
from eit_fenicsx.mesh.mesh import Mesh, geometry_degree
from eit_fenicsx.problem.phantom import Phantom, is_conductivity

_UFL = SimpleNamespace(
    sqrt=ufl.sqrt,
    sin=ufl.sin,
    cos=ufl.cos,
    arctan=ufl.atan,
    minimum=ufl.min_value,
    maximum=ufl.max_value,
)


class CellField:
    """One σ per cell."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations

    def assign(self, sigma: Numbers) -> None:
        self.equations.values = sigma[self.equations.grid.cells]


class StepField:
    """σ(x; p) at quadrature points, for phantoms with the same kinds of shape as `phantom`.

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
        self.equations = equations
        grid = equations.grid
        self._p, self._imag = (fem.Constant(grid.mesh, np.zeros(len(phantom.names))) for _ in "ri")
        self._variable, self._is_complex = ufl.variable(self._p), is_complex
        p = ComplexPair(self._variable, self._imag) if is_complex else self._variable
        x, width = ufl.SpatialCoordinate(grid.mesh), fem.Constant(grid.mesh, step.width)
        self._share = 1.0 if regions is None else regions.share[grid.cells, None]
        under = regions and Regions(
            *(by_parts(partial(_on_cells, grid), paired(v)) for v in regions)
        )
        sigma = step.sigma(_UFL, phantom, p, width, list(x), under)
        self._sigma = ufl.as_vector([sigma.real, sigma.imag]) if is_complex else sigma
        self._points = equations.sigma.function_space.element.interpolation_points
        self._values = _Evaluator(grid, self._sigma, self._points)

    def assign(self, phantom: Phantom) -> None:
        self._p.value[:], self._imag.value[:] = phantom.parameters.real, phantom.parameters.imag
        self.equations.values = self._joined(self._values())

    def derivatives(self) -> Iterator[csr_array]:
        """∂A/∂p = ∂A/∂σ · ∂σ/∂p for each parameter in turn."""
        # Without shapes σ is the one parameter, and FFCx cannot compile its constant gradient.
        if len(self._p.value) > 1:
            gradient = self._joined(self._gradient())
        else:
            gradient = self._share * np.ones(self.equations.values.shape)
        for direction in np.moveaxis(np.atleast_3d(gradient), -1, 0).copy():
            yield self.equations.by_sigma.along(direction)

    def _joined(self, values: Floats) -> Numbers:
        return values[:, :, 0] + 1j * values[:, :, 1] if self._is_complex else values

    @cached_property
    def _gradient(self) -> "_Evaluator":
        return _Evaluator(self.equations.grid, ufl.diff(self._sigma, self._variable), self._points)


class FittedField:
    """A sharp σ on cells that move with the shapes."""

    def __init__(
        self, equations: Equations, fitted: Fitted, mesh: Mesh, regions: Regions | None
    ) -> None:
        self.equations, self._fitted, self._mesh = equations, fitted, mesh
        self._owner = fitted.owner[equations.grid.cells]
        shares = fitted.shares(regions)
        self._shares = shares and Regions(*(values[equations.grid.cells] for values in shares))
        self._p = fem.Constant(equations.grid.mesh, np.zeros(len(fitted.anchor.names)))

    def assign(self, phantom: Phantom) -> None:
        self._p.value[:] = phantom.parameters.real
        self.equations.grid.move_to(self._fitted.nodes(self._mesh, phantom))
        self.equations.values = beneath(phantom.parameters[self._owner], self._shares)

    def derivatives(self) -> Iterator[csr_array]:
        """∂A/∂σ over a region for each conductivity, and ∂A/∂x · ∂x/∂p for each other parameter."""
        anchor = self._fitted.anchor
        velocities = self._velocities() if anchor.shapes else np.empty(0)
        share = 1.0 if self._shares is None else self._shares.share
        for j, is_sigma in enumerate(is_conductivity(anchor)):
            if is_sigma:
                yield self.equations.by_sigma.along((share * (self._owner == j))[:, None])
            else:
                yield self.equations.by_position.along(velocities[..., j])

    @cached_property
    def _velocities(self) -> "_Evaluator":
        grid, anchor = self.equations.grid, self._fitted.anchor
        x0, weights = self._at_nodes(self._mesh.nodes), self._at_nodes(self._fitted.weights)
        p, p0 = ufl.variable(self._p), fem.Constant(grid.mesh, anchor.parameters.real.copy())
        x = ufl.as_vector(self._fitted.position(_UFL, anchor, p, p0, weights, list(x0)))
        return _Evaluator(grid, ufl.diff(x, p), grid.node_points)

    def _at_nodes(self, values: Floats) -> fem.Function:
        grid = self.equations.grid
        element = grid.lagrange(
            geometry_degree(self._mesh), shape=values.shape[2:], discontinuous=True
        )
        function = fem.Function(grid.space(element))
        fill(function, grid.local_nodes(values))
        return function


def _on_cells(grid: Grid, values: Floats) -> fem.Function:
    function = fem.Function(grid.constant_per_cell())
    fill(function, values[grid.cells])
    return function


class _Evaluator:
    """A compiled UFL expression at the same reference points of each cell of this rank."""

    def __init__(self, grid: Grid, expression: Any, points: Floats) -> None:
        self._grid = grid
        self._code = compiled(
            lambda comm, jit: fem.Expression(expression, points, comm, jit_options=jit)
        )

    def __call__(self) -> Floats:
        return self._code.eval(self._grid.mesh, np.arange(len(self._grid.cells), dtype=np.int32))
