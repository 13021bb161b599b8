"""The weak form on a grid: its values, its parts and its derivatives, compiled once each.

The form is real, and linear in σ and in 1/z. So a complex matrix is two assemblies of it, one for
the real parts and one for the imaginary.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.backend.fenicsx.compiler import compiled
from eit_fenicsx.backend.fenicsx.grid import Grid, fill
from eit_fenicsx.backend.fenicsx.weak_form import electrode_model
from eit_fenicsx.backend.quadrature import Rule


class Block:
    """A bilinear form and the matrix of this rank's cells that it is assembled into.

    Contributions to rows of other ranks stay here, so a sum over the ranks gives the whole.
    """

    def __init__(self, form: ufl.Form, grid: Grid) -> None:
        self.form = _bound(_compile(form), grid)
        self.matrix = fem.create_matrix(self.form)

    def assemble(self, form: fem.Form | None = None) -> Floats:
        """The matrix entries for the present values, of this form or a restriction of it."""
        self.matrix.set_value(0.0)
        fem.assemble_matrix(self.matrix, form or self.form)
        return self.matrix.data

    def positions(self) -> Integers:
        """The global row and column of each entry, (2, entries)."""
        lengths = np.diff(self.matrix.indptr)
        local = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths), self.matrix.indices
        return np.array([self.matrix.index_map(i).local_to_global(local[i]) for i in (0, 1)])

    def to_scipy(self, entries: Numbers) -> csr_array:
        """The matrix over this rank's dofs, sharing memory with the `entries`."""
        rows = len(self.matrix.indptr) - 1
        return csr_array((entries, self._columns, self._starts), (rows, rows))

    @cached_property
    def _starts(self) -> Integers:
        return self.matrix.indptr.astype(self._columns.dtype)

    @cached_property
    def _columns(self) -> Integers:
        """Under MPI, rows have room for what other ranks would add, in columns past our dofs.

        Those entries stay zero, so any column in range will do for them. SciPy checks no index.
        """
        return np.minimum(self.matrix.indices, len(self.matrix.indptr) - 2)


class Equations:
    """The model with σ in one space. Values are Functions and Constants: none is compiled in."""

    def __init__(self, grid: Grid, depth: float, space: fem.FunctionSpace, rule: Rule) -> None:
        self.grid = grid
        self.sigma, self.z = fem.Function(space), fem.Function(grid.electrodes)
        self.z.x.array[:] = 1.0
        self.values: Numbers = np.empty(0)  # σ over (this rank's cells, points), real or complex
        self._arguments = (self.sigma, self.z, fem.Constant(grid.mesh, depth), grid.dx(rule))
        self.a = self._form_on(grid.potentials)

    def _form_on(self, potentials: fem.FunctionSpace) -> ufl.Form:
        space = ufl.MixedFunctionSpace(potentials, self.grid.electrodes)
        return electrode_model(space, *self._arguments, self.grid.ds)

    @cached_property
    def body(self) -> Block:
        """The integrals over cells: all that changes with σ."""
        return Block(_potential_block(_part(self.a, "cell")), self.grid)

    def assemble(self, form: fem.Form | None = None) -> Numbers:
        """The entries of `body` at the `values`, or those of a derivative that is linear in σ."""
        return _assembled(self.body, form, self.sigma, self.values)

    def contacts(self) -> list[list[fem.Form]]:
        """The integrals over electrodes, as 2 × 2 blocks for (u, U): all that changes with z."""
        blocks = ufl.extract_blocks(_part(self.a, "exterior_facet"))
        return [[_bound(_compile(block), self.grid) for block in row] for row in blocks]

    def cell_derivatives(self) -> Floats:
        """∂a/∂σ_c between the basis functions of each cell c, (cells, n, n).

        On a copy of the space that is cut along every facet, one assembly keeps the cells apart.
        """
        degree = self.grid.potentials.ufl_element().degree
        broken = self.grid.space(self.grid.lagrange(degree, discontinuous=True))
        one = fem.Function(self.sigma.function_space)
        one.x.array[:] = 1.0
        form = ufl.derivative(self._form_on(broken), self.sigma, one)
        block = Block(_potential_block(form), self.grid)
        dofs = broken.dofmap.list
        rows = block.assemble().reshape(-1, dofs.shape[1])[dofs]
        return np.take_along_axis(rows, dofs.argsort(axis=1).argsort(axis=1)[:, None], axis=2)

    @cached_property
    def by_sigma(self) -> "Derivative":
        """∂a/∂σ in a direction given at the points where σ is."""
        return Derivative(self, self.sigma, fem.Function(self.sigma.function_space))

    @cached_property
    def by_position(self) -> "Derivative":
        """∂a/∂x for a velocity given at each cell's nodes, and zero on the wall."""
        x = ufl.SpatialCoordinate(self.grid.mesh)
        degree = self.grid.mesh.geometry.cmaps[0].degree
        element = self.grid.lagrange(degree, shape=x.ufl_shape, discontinuous=True)
        return Derivative(self, x, fem.Function(self.grid.space(element)))

    def by_contact(self) -> csr_array:
        """The (u, w) block of Σ_k ∂a/∂z_k at z = 1. No two electrodes' terms share a dof."""
        one = fem.Function(self.grid.electrodes)
        one.x.array[:] = self.z.x.array[:] = 1.0
        block = Block(_potential_block(ufl.derivative(self.a, self.z, one)), self.grid)
        return block.to_scipy(block.assemble()).copy()


class Derivative:
    """The derivative of the cell integrals, assembled only where its direction is not zero."""

    def __init__(self, equations: Equations, variable: Any, direction: fem.Function) -> None:
        self._equations, self._direction = equations, direction
        self._is_by_sigma = variable is equations.sigma
        body = _potential_block(_part(equations.a, "cell"))
        tagged = ufl.Form([integral.reconstruct(subdomain_id=1) for integral in body.integrals()])
        self._code = _compile(ufl.derivative(tagged, variable, direction))

    def along(self, direction: Numbers) -> csr_array:
        """The matrix for a direction over (this rank's cells, points, ...), until the next one."""
        support = np.flatnonzero(direction.any(axis=tuple(range(1, direction.ndim))))
        block, form = self._equations.body, _bound(self._code, self._equations.grid, support)
        if self._is_by_sigma:
            return block.to_scipy(_assembled(block, form, self._direction, direction))
        fill(self._direction, direction)
        return block.to_scipy(self._equations.assemble(form))


def linearly(entries: Callable[[Floats], Floats], values: Numbers) -> Numbers:
    """`entries(values)` for a real linear map, which may reuse the memory of its result."""
    if not np.iscomplexobj(values):
        return entries(values)
    result = entries(values.real).astype(complex)
    result.imag = entries(values.imag)
    return result


def _assembled(
    block: Block, form: fem.Form | None, coefficient: fem.Function, values: Numbers
) -> Numbers:
    def entries(part: Floats) -> Floats:
        fill(coefficient, part)
        return block.assemble(form)

    return linearly(entries, values)


def _compile(form: ufl.Form) -> Any:
    return compiled(lambda comm, jit: fem.compile_form(comm, form, jit_options=jit))


def _bound(code: Any, grid: Grid, cells: Integers | None = None) -> fem.Form:
    """Compiled code with its values, its electrodes, and the `cells` that have tag 1.

    This is collective, so unlike in `fem.form` it must stay apart from compiling under a lock.
    """
    form = code.ufl_form
    tagged = {} if cells is None else {fem.IntegralType.cell: [(1, cells.astype(np.int32))]}
    if form.integrals_by_type("exterior_facet"):
        tagged[fem.IntegralType.exterior_facet] = list(enumerate(map(np.ravel, grid.sides), 1))
    return fem.create_form(
        code,
        [argument.ufl_function_space() for argument in form.arguments()],
        grid.mesh,
        tagged,
        {c: c for c in form.coefficients()},
        {c: c for c in form.constants()},
    )


def _part(form: ufl.Form, kind: str) -> ufl.Form:
    return ufl.Form(form.integrals_by_type(kind))


def _potential_block(form: ufl.Form) -> ufl.Form:
    return ufl.extract_blocks(ufl.algorithms.expand_derivatives(form), 0, 0)
