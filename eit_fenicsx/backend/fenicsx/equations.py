"""The weak form on a grid: the compiled forms with their values, and their matrices.

The form is real, and linear in σ. So a complex matrix is two assemblies of it, one for
the real parts and one for the imaginary.
"""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from scipy.sparse import csc_array, csr_array

from eit_fenicsx.arrays import Floats, Integers, Number, Numbers, joined
from eit_fenicsx.backend.fenicsx.compiler import FormCode
from eit_fenicsx.backend.fenicsx.forms import SUPPORT, Forms, broken
from eit_fenicsx.backend.fenicsx.grid import Grid, fill

# Values that differ by less than this share are the same but for rounding.
_SAME = 1e-14
# Taken as a departure from the commonest σ, one that is smaller by this factor keeps ten digits.
_LEAST = 1e-6
# Up to so many entries in all, the cells' matrices are kept, and then only scaled and added.
_KEPT = 1_000_000


class Block:
    """A bilinear form and the matrix of this rank's cells that it is assembled into.

    Contributions to rows of other ranks stay here, so a sum over the ranks gives the whole.
    """

    def __init__(self, form: fem.Form) -> None:
        self.form = form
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

    def places(self, dofs: Integers) -> Integers:
        """Where the entries between each cell's `dofs` (cells, n) lie among all, (cells, n, n)."""
        lengths, columns = np.diff(self.matrix.indptr), self.matrix.indices
        width = np.int64(columns.max(initial=0) + 1)
        keys = width * np.repeat(np.arange(len(lengths)), lengths) + columns
        return np.searchsorted(keys, width * dofs[:, :, None] + dofs[:, None])

    def to_scipy(self, entries: Numbers) -> csr_array:
        """The matrix over this rank's dofs, sharing memory with the `entries`."""
        matrix = copy.copy(self._pattern)  # SciPy's constructor would check it all again
        matrix.data = entries
        return matrix

    @cached_property
    def _pattern(self) -> csr_array:
        """Under MPI, rows have room for what other ranks would add, in columns past our dofs.

        Those entries stay zero, so any column in range will do for them. SciPy checks no index.
        """
        rows = len(self.matrix.indptr) - 1
        columns = np.minimum(self.matrix.indices, rows - 1)
        starts = self.matrix.indptr.astype(columns.dtype)
        return csr_array((self.matrix.data, columns, starts), (rows, rows))


class Equations:
    """The model with σ in one space, at z = 1. No value is compiled in."""

    def __init__(self, grid: Grid, depth: float, forms: Forms) -> None:
        self.grid, self.forms = grid, forms
        self.values: Numbers = np.empty(0)  # σ over (this rank's cells, points), real or complex
        self._given = {forms.depth: grid.constant(depth), forms.z: grid.constant(1.0)}

    def function(self, symbol: Any) -> Any:
        """What holds the values of one of the forms' coefficients or constants on this grid."""
        if symbol not in self._given:
            self._given[symbol] = fem.Function(self.grid.space(symbol.ufl_element()))
        return self._given[symbol]

    def bound(
        self,
        code: FormCode,
        *,
        cells: Mapping[int, Integers] | None = None,
        facets: Mapping[int, Integers] | None = None,
    ) -> fem.Form:
        """Compiled code with its values, and the cells or (cell, side) pairs that have each tag."""
        spaces = [self.grid.space(element) for element in code.elements]
        return code.bound(self.grid.mesh, spaces, self.function, cells or {}, facets or {})

    @cached_property
    def body(self) -> Block:
        """The integrals over cells: all that changes with σ."""
        return Block(self.bound(self.forms.body))

    def assemble(self) -> Numbers:
        """The entries of `body` at the `values`, until the next assembly."""
        if self.forms.elements.is_pointwise:
            level, cells = _departures(self.values)
            is_few = len(cells) < len(self.values) / 2
            if (
                is_few
                and level
                and abs(self.values[cells]).min(initial=np.inf) > _LEAST * abs(level)
            ):
                return self._about(level, cells, self.values)
        elif self._from_cells is not None:
            return self._from_cells @ self.values
        return self._assembled(self.body.form, self.forms.sigma, self.values)

    @cached_property
    def _from_cells(self) -> csc_array | None:
        """The map from each cell's σ to the entries, on a small mesh that stays where it is."""
        dofs = self.grid.potentials.dofmap.list
        each = dofs.shape[1] ** 2
        if self.grid.moves or each * self.grid.total_cells > _KEPT:
            return None
        parts = self._cut_apart().ravel(), self.body.places(dofs).ravel()
        shape = len(self.body.matrix.indices), len(dofs)
        return csc_array((*parts, each * np.arange(len(dofs) + 1)), shape)

    def cell_derivatives(self) -> Floats:
        """∂a/∂σ_c between the basis functions of each cell c, (cells, n, n)."""
        if self._from_cells is None:
            return self._cut_apart()
        cells, n = self.grid.potentials.dofmap.list.shape
        return self._from_cells.data.reshape(cells, n, n)

    def _cut_apart(self) -> Floats:
        """On a copy of the space that is cut along every facet, one assembly gives every cell's."""
        self.function(self.forms.direction).x.array[:] = 1.0
        block = Block(self.bound(self.forms.by_cell))
        dofs = self.grid.space(broken(self.grid.dim, self.forms.elements.order)).dofmap.list
        rows = block.assemble().reshape(-1, dofs.shape[1])[dofs]
        return np.take_along_axis(rows, dofs.argsort(axis=1).argsort(axis=1)[:, None], axis=2)

    def by_sigma(self, direction: Numbers) -> csr_array:
        """∂A/∂σ in a direction given at the points where σ is, until the next assembly."""
        if self.forms.elements.is_pointwise:
            return self.body.to_scipy(self._about(*_departures(direction), direction))
        form = self._where(self.forms.by_sigma, direction)
        return self.body.to_scipy(self._assembled(form, self.forms.direction, direction))

    def point_sensitivities(self, u: Numbers) -> Callable[[slice], Numbers]:
        """Return what gives ∂a(u_i, u_j)/∂σ for a slice of this rank's cells, (cells, Q, i, j)."""
        forms, space = self.forms, self.grid.potentials
        parts = np.hstack([u.real, u.imag]) if np.iscomplexobj(u) else u
        functions = [fem.Function(space) for _ in parts.T]
        for function, values in zip(functions, parts.T, strict=True):
            function.x.array[:] = values
        given = self._given | {forms.sigma: self.function(forms.sigma)}

        def in_cells(rows: slice) -> Numbers:
            cells = np.arange(*rows.indices(len(self.grid.cells)))
            tested = np.stack(
                [
                    forms.by_point(self.grid.mesh, given | {forms.potential: f}, cells, space)
                    for f in functions
                ],
                axis=-2,
            )
            if np.iscomplexobj(u):
                tested = joined(*np.split(tested, 2, axis=-2))
            tested *= forms.rule.weights[:, None, None]
            local = u[space.dofmap.list[cells]]
            products = tested.reshape(len(cells), -1, local.shape[1]) @ local
            return products.reshape(*tested.shape[:-1], -1)

        return in_cells

    def by_position(self, velocity: Floats) -> csr_array:
        """∂A/∂x for a velocity over (this rank's cells, nodes, dim), of the cells' part."""
        fill(self.function(self.forms.velocity), velocity)
        form = self._where(self.forms.by_position, velocity)
        return self.body.to_scipy(self._assembled(form, self.forms.sigma, self.values))

    def _about(self, level: Number, cells: Integers, values: Numbers) -> Numbers:
        """The entries for `values` that are at one `level` but in some `cells`.

        Shapes leave most of a body uniform, so most of the quadrature need be done only once.
        """
        uniform = level * self._uniform if level else None
        form = self.bound(self.forms.by_sigma, cells={SUPPORT: cells})
        entries = self._assembled(form, self.forms.direction, values[cells] - level, cells)
        return entries if uniform is None else entries + uniform

    @cached_property
    def _uniform(self) -> Floats:
        """At σ = 1. A mesh with σ at its quadrature points never moves."""
        self.function(self.forms.sigma).x.array[:] = 1.0
        return self.body.assemble().copy()

    def _assembled(
        self, form: fem.Form, symbol: Any, values: Numbers, cells: Integers | slice = slice(None)
    ) -> Numbers:
        def entries(part: Floats) -> Floats:
            fill(self.function(symbol), part, cells)
            return self.body.assemble(form)

        return linearly(entries, values)

    def _where(self, code: FormCode, direction: Numbers) -> fem.Form:
        """A derivative is assembled only where its direction is not zero."""
        support = np.flatnonzero(direction.any(axis=tuple(range(1, direction.ndim))))
        return self.bound(code, cells={SUPPORT: support})


def linearly(entries: Callable[[Floats], Floats], values: Numbers) -> Numbers:
    """`entries(values)` for a real linear map, which may reuse the memory of its result."""
    if not np.iscomplexobj(values):
        return entries(values)
    result = entries(values.real).astype(complex)
    result.imag = entries(values.imag)
    return result


def _departures(values: Numbers) -> tuple[Number, Integers]:
    """A level that many of the (cells, points) values have, and the cells that depart from it."""
    if not len(values):
        return 0.0, np.empty(0, dtype=int)
    sample = np.sort(values[:: 1 + len(values) // 100, 0])
    level = sample[len(sample) // 2]
    apart = abs(values - level)
    if abs(level) < (noise := _SAME * apart.max()):
        return 0.0, np.flatnonzero((abs(values) > noise).any(axis=1))
    return level, np.flatnonzero((apart > _SAME * abs(level)).any(axis=1))
