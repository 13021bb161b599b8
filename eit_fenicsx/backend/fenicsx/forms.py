"""The parts and derivatives of the weak form, on no mesh in particular.

They depend on the kind of element alone, so a process derives and compiles each of them once.
"""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import basix
import basix.ufl
import ufl

from eit_fenicsx.backend.fenicsx.compiler import ExpressionCode, FormCode
from eit_fenicsx.backend.fenicsx.weak_form import electrode_model, face_contact
from eit_fenicsx.backend.interface import Problem
from eit_fenicsx.backend.quadrature import Rule, simplex_rule
from eit_fenicsx.mesh.mesh import geometry_degree

SUPPORT = 1  # the tag of the cells in which a derivative's direction is not zero


@dataclass(frozen=True)
class Elements:
    """The part of a problem that is compiled in. A rule is given by its points along one axis."""

    dim: int
    geometry_degree: int
    order: int
    cell_points: int
    facet_points: int
    is_pointwise: bool  # σ has a value at each quadrature point, not one for the cell
    is_tensor: bool = False
    is_long: bool = False  # σ multiplies a term in the squared wavenumber too

    @classmethod
    def of(cls, problem: Problem, *, is_pointwise: bool = False, is_tensor: bool = False) -> Self:
        dim, rule = problem.mesh.dim, problem.step_rule if is_pointwise else problem.cell_rule
        cell, facet = map(_along_an_axis, (rule, problem.facet_rule))
        kinds = is_pointwise, is_tensor, problem.long_body is not None
        return cls(dim, geometry_degree(problem.mesh), problem.order, cell, facet, *kinds)


class Forms:
    """The symbols of the weak form, and what is compiled from them. Get one from `forms_for`."""

    def __init__(self, elements: Elements) -> None:
        self.elements, dim = elements, elements.dim
        self._cell, rule = ufl.cell.simplex(dim).cellname, simplex_rule(dim, elements.cell_points)
        self.rule = rule
        self.mesh = ufl.Mesh(lagrange(dim, elements.geometry_degree, (dim,)))
        self.x = ufl.SpatialCoordinate(self.mesh)
        self.dx = ufl.Measure("dx", self.mesh, metadata=_metadata(rule))
        facet_rule = simplex_rule(dim - 1, elements.facet_points)
        self.ds = ufl.Measure("ds", self.mesh, metadata=_metadata(facet_rule))
        shape = (dim, dim) if elements.is_tensor else ()
        self.sigma = self.coefficient(
            basix.ufl.quadrature_element(
                self._cell, shape, points=rule.points, weights=rule.weights
            )
            if elements.is_pointwise
            else broken(dim, 0, shape or None)
        )
        self.direction = self.coefficient(self.sigma.ufl_element())
        self.z, self.depth = ufl.Constant(self.mesh), ufl.Constant(self.mesh)
        self._z = ufl.variable(self.z)
        self.k2 = ufl.Constant(self.mesh) if elements.is_long else None

    def coefficient(self, element: Any) -> ufl.Coefficient:
        return ufl.Coefficient(ufl.FunctionSpace(self.mesh, element))

    @cached_property
    def velocity(self) -> ufl.Coefficient:
        """The velocity of each cell's nodes, along which `by_position` differentiates."""
        dim = self.elements.dim
        return self.coefficient(broken(dim, self.elements.geometry_degree, (dim,)))

    @cached_property
    def a(self) -> ufl.Form:
        return self.on(lagrange(self.elements.dim, self.elements.order))

    def on(self, potential: Any) -> ufl.Form:
        """State the weak form with this element for u."""
        both = potential, basix.ufl.real_element(self._cell, value_shape=())
        space = ufl.MixedFunctionSpace(*(ufl.FunctionSpace(self.mesh, each) for each in both))
        return electrode_model(space, self.sigma, self._z, self.depth, self.dx, self.ds, self.k2)

    @cached_property
    def body(self) -> FormCode:
        """The integrals over cells: all that changes with σ."""
        return FormCode(part(self.a, "cell"))

    @cached_property
    def contact(self) -> list[FormCode]:
        """The integrals over an electrode, in `blocks`: all that changes with z."""
        return [FormCode(block) for block in blocks(part(self.a, "exterior_facet"))]

    @cached_property
    def on_face(self) -> list[FormCode]:
        """The integrals over an electrode on a sheet's face: its `blocks`, then as `by_contact`."""
        both = lagrange(2, self.elements.order), basix.ufl.real_element(self._cell, value_shape=())
        space = ufl.MixedFunctionSpace(*(ufl.FunctionSpace(self.mesh, each) for each in both))
        dx = self.dx(metadata=_metadata(simplex_rule(2, self.elements.facet_points)))
        parts = blocks(face_contact(space, self._z, dx))
        return [FormCode(form) for form in (*parts, ufl.diff(parts[0], self._z))]

    @cached_property
    def by_contact(self) -> FormCode:
        """The (u, w) block of ∂a/∂z."""
        return FormCode(ufl.diff(blocks(part(self.a, "exterior_facet"))[0], self._z))

    @cached_property
    def by_sigma(self) -> FormCode:
        """∂a/∂σ along `direction`."""
        return FormCode(ufl.derivative(self._supported, self.sigma, self.direction))

    @cached_property
    def by_position(self) -> FormCode:
        """∂a/∂x of the integrals over cells, along `velocity`."""
        return FormCode(ufl.derivative(self._supported, self.x, self.velocity))

    @cached_property
    def by_cell(self) -> FormCode:
        """∂a/∂σ along `direction`, for a u that is cut along every facet."""
        body = part(self.on(broken(self.elements.dim, self.elements.order)), "cell")
        return FormCode(ufl.derivative(body, self.sigma, self.direction))

    @cached_property
    def potential(self) -> ufl.Coefficient:
        """A known solution u, for `by_point`."""
        return self.coefficient(lagrange(self.elements.dim, self.elements.order))

    @cached_property
    def by_point(self) -> ExpressionCode:
        """∂a(`potential`, w)/∂σ at each quadrature point, without the point's weight."""
        (integral,) = self.a.integrals_by_type("cell")
        w, u = ufl.algorithms.extract_arguments(integral.integrand())
        sigma, test = (
            ufl.variable(self.sigma),
            ufl.TestFunction(self.potential.ufl_function_space()),
        )
        integrand = ufl.replace(
            integral.integrand(), {self.sigma: sigma, u: self.potential, w: test}
        )
        volume = abs(ufl.JacobianDeterminant(self.mesh))
        return ExpressionCode(ufl.diff(integrand, sigma) * volume, self.rule.points)

    @property
    def _supported(self) -> ufl.Form:
        integrals = self.a.integrals_by_type("cell")
        return ufl.Form([integral.reconstruct(subdomain_id=SUPPORT) for integral in integrals])


forms_for = functools.cache(Forms)


def part(form: ufl.Form, kind: str) -> ufl.Form:
    return ufl.Form(form.integrals_by_type(kind))


def blocks(form: ufl.Form) -> list[ufl.Form]:
    """Split a symmetric form over facets into its (u, w), (U, w) and (U, W) blocks.

    The one basis function of U is 1, so these are a matrix, a vector and a number.
    """
    w, W, u, U = sorted(form.arguments(), key=lambda argument: (argument.number(), argument.part()))
    values = {U: 0, W: 0}, {u: 0, U: 1, W: 0}, {u: 0, w: 0, U: 1, W: 1}
    return [ufl.replace(form, each) for each in values]


@functools.cache
def lagrange(dim: int, degree: int, shape: tuple[int, ...] | None = None, **options: Any) -> Any:
    cell, variant = ufl.cell.simplex(dim).cellname, basix.LagrangeVariant.equispaced
    return basix.ufl.element("P", cell, degree, lagrange_variant=variant, shape=shape, **options)


def broken(dim: int, degree: int, shape: tuple[int, ...] | None = None) -> Any:
    """Make the Lagrange element that shares no node with its neighbours."""
    return lagrange(dim, degree, shape, discontinuous=True)


def _along_an_axis(rule: Rule) -> int:
    return round(len(rule.points) ** (1 / rule.points.shape[1]))


def _metadata(rule: Rule) -> dict[str, Any]:
    return {
        "quadrature_rule": "custom",
        "quadrature_points": rule.points,
        "quadrature_weights": rule.weights,
    }
