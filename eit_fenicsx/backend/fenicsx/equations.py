"""The weak form on a grid: the compiled forms with their values, and their matrices.

The form is real, and linear in σ. So a complex matrix is two assemblies of it, one for
the real parts and one for the imaginary. A long body's matrix has a block for each mode,
and is linear in the squared wavenumber, so two assemblies give all its blocks.
"""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np
from dolfinx import fem
from scipy.sparse import csc_array, csr_array

from eit_fenicsx.arrays import Floats, Integers, Number, Numbers, apply_to_parts, join_parts
from eit_fenicsx.backend.fenicsx.compiler import FormCode
from eit_fenicsx.backend.fenicsx.forms import SUPPORT, Forms, broken
from eit_fenicsx.backend.fenicsx.grid import Grid, fill
from eit_fenicsx.backend.interface import Problem

# Values that differ by less than this share are the same but for rounding.
_SAME = 1e-14
# Taken as a departure from the commonest σ, one that is smaller by this factor keeps ten digits.
_LEAST = 1e-6
# Up to so many entries in all, the cells' matrices are kept, and then only scaled and added.
_KEPT = 1_000_000


class AssembledForm:
    """A bilinear form and the matrix of this rank's cells that it is assembled into.

    Contributions to rows of other ranks stay here, so a sum over the ranks gives the whole. With
    several `modes`, it stands for a matrix with that many such blocks on its diagonal.
    """

    def __init__(self, form: fem.Form, modes: int = 1) -> None:
        self.form, self._modes = form, modes
        self.matrix = fem.create_matrix(self.form)

    def assemble(self, form: fem.Form | None = None) -> Floats:
        """Assemble the entries for the present values, of this form or a restriction of it."""
        self.matrix.set_value(0.0)
        fem.assemble_matrix(self.matrix, form or self.form)
        return self.matrix.data

    def positions(self) -> Integers:
        """List the global row and column of each entry, (2, entries)."""
        lengths = np.diff(self.matrix.indptr)
        local = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths), self.matrix.indices
        dofs = np.array([self.matrix.index_map(i).local_to_global(local[i]) for i in (0, 1)])
        return (self._modes * dofs[:, None] + np.arange(self._modes)[:, None]).reshape(2, -1)

    def places(self, dofs: Integers) -> Integers:
        """Locate the entries between each cell's `dofs` (cells, n) among all, (cells, n, n)."""
        lengths, columns = np.diff(self.matrix.indptr), self.matrix.indices
        width = np.int64(columns.max(initial=0) + 1)
        keys = width * np.repeat(np.arange(len(lengths)), lengths) + columns
        return np.searchsorted(keys, width * dofs[:, :, None] + dofs[:, None])

    def to_scipy(self, entries: Numbers) -> csr_array:
        """Make the matrix over this rank's dofs, sharing memory with the `entries`."""
        matrix = copy.copy(self._pattern)  # SciPy's constructor would check it all again
        matrix.data = entries
        return matrix

    @cached_property
    def _pattern(self) -> csr_array:
        """The sparsity pattern. Under MPI, rows have room for columns past our own dofs.

        Those entries stay zero, so any column in range will do for them. SciPy checks no index.
        """
        rows = len(self.matrix.indptr) - 1
        columns = np.minimum(self.matrix.indices, rows - 1)
        starts = self.matrix.indptr.astype(columns.dtype)
        if self._modes > 1:
            modes = np.arange(self._modes, dtype=columns.dtype)[:, None]
            starts = np.append(starts[:-1] + len(columns) * modes, len(columns) * self._modes)
            columns, rows = (columns + rows * modes).ravel(), rows * self._modes
        return csr_array(
            (np.empty(len(columns)), columns, starts.astype(columns.dtype)), (rows, rows)
        )


class Equations:
    """The model with σ in one space, at z = 1. No value is compiled in.

    With an `anisotropy` (all cells, dim, dim), σ and its directions are scalar factors on that.
    """

    def __init__(
        self, grid: Grid, problem: Problem, forms: Forms, anisotropy: Numbers | None
    ) -> None:
        self.grid, self.forms, depth = grid, forms, problem.depth
        self._anisotropy = None if anisotropy is None else anisotropy[grid.cells]
        self._takes_tensors = forms.elements.is_tensor and anisotropy is None
        self._squares = problem.long_body.modes.squared_wavenumbers if problem.long_body else None
        self.modes = 1 if self._squares is None else len(self._squares)
        self.values: Numbers = np.empty(0)  # σ over (this rank's cells, points), real or complex
        self._given = {forms.depth: grid.constant(depth), forms.z: grid.constant(1.0)}
        if forms.k2 is not None:
            self._given[forms.k2] = grid.constant(0.0)

    def function(self, symbol: Any) -> Any:
        """Return the Function or Constant that holds the values of one of the forms' symbols."""
        if symbol not in self._given:
            self._given[symbol] = fem.Function(self.grid.space(symbol.ufl_element()))
        return self._given[symbol]

    def bind(
        self,
        code: FormCode,
        *,
        cells: Mapping[int, Integers] | None = None,
        facets: Mapping[int, Integers] | None = None,
    ) -> fem.Form:
        """Bind compiled code to its values, and to the cells or (cell, side) pairs of each tag."""
        spaces = [self.grid.space(element) for element in code.elements]
        return code.bind(self.grid.mesh, spaces, self.function, cells or {}, facets or {})

    @cached_property
    def body(self) -> AssembledForm:
        """The integrals over cells: all that changes with σ."""
        return AssembledForm(self.bind(self.forms.body), self.modes)

    def assemble(self) -> Numbers:
        """Assemble the entries of `body` at the `values`. They last until the next assembly."""
        if self._is_scalar_at_points:
            level, cells = _find_departures(self.values)
            is_few = len(cells) < len(self.values) / 2
            if (
                is_few
                and level
                and abs(self.values[cells]).min(initial=np.inf) > _LEAST * abs(level)
            ):
                return self._assemble_about_level(level, cells, self.values)
        elif self._from_cells is not None:
            return self._from_cells @ self.values
        return self._assemble_linear(self.body.form, self.forms.sigma, self.values)

    def principal_values(self) -> Numbers:
        """List σ's values or its tensors' diagonals, whose phases are about the matrix's."""
        if not self.forms.elements.is_tensor:
            return self.values
        return np.diagonal(self._apply_anisotropy(self.values), axis1=-2, axis2=-1)

    @property
    def _is_scalar_at_points(self) -> bool:
        return self.forms.elements.is_pointwise and not self._takes_tensors

    @cached_property
    def _from_cells(self) -> csc_array | None:
        """The map from each cell's σ to the entries, on a small mesh that stays where it is."""
        dofs = self.grid.potentials.dofmap.list
        each = dofs.shape[1] ** 2
        elements = self.forms.elements
        is_plain = not (elements.is_pointwise or elements.is_tensor or elements.is_long)
        if not is_plain or self.grid.moves or each * self.grid.total_cells > _KEPT:
            return None
        parts = self._assemble_cells_apart(1.0).ravel(), self.body.places(dofs).ravel()
        shape = len(self.body.matrix.indices), len(dofs)
        return csc_array((*parts, each * np.arange(len(dofs) + 1)), shape)

    def cell_derivatives(self, direction: float | Floats) -> Numbers:
        """Compute ∂a/∂σ_c between the basis functions of each cell c, (cells, modes, n, n).

        The `direction` is 1 for a scalar σ, and else a tensor.
        """
        if self._from_cells is None:
            return self._assemble_cells_apart(direction)
        cells, n = self.grid.potentials.dofmap.list.shape
        return self._from_cells.data.reshape(cells, 1, n, n)

    def _assemble_cells_apart(self, direction: float | Floats) -> Numbers:
        """Assemble every cell's matrix at once, on a space that is cut along every facet."""
        block = AssembledForm(self.bind(self.forms.by_cell))
        dofs = self.grid.space(broken(self.grid.dim, self.forms.elements.order)).dofmap.list
        values = np.broadcast_to(direction, (len(dofs), *np.shape(direction)))
        entries = self._assemble_linear(block.form, self.forms.direction, values, block=block)
        rows = entries.reshape(self.modes, -1, dofs.shape[1])[:, dofs].swapaxes(0, 1)
        return np.take_along_axis(rows, dofs.argsort(axis=1).argsort(axis=1)[:, None, None], axis=3)

    def by_sigma(self, direction: Numbers) -> csr_array:
        """Assemble ∂A/∂σ along a `direction` given like σ. It lasts until the next assembly."""
        if self._is_scalar_at_points:
            return self.body.to_scipy(
                self._assemble_about_level(*_find_departures(direction), direction)
            )
        form = self._bind_to_support(self.forms.by_sigma, direction)
        return self.body.to_scipy(self._assemble_linear(form, self.forms.direction, direction))

    def point_sensitivities(self, u: Numbers) -> Callable[[slice], Numbers]:
        """Return what gives ∂a(u_i, u_j)/∂σ in a slice of our cells, (cells, Q, ..., i, j)."""
        forms, space = self.forms, self.grid.potentials
        by_mode, given = (
            np.split(u, self.modes),
            self._given | {forms.sigma: self.function(forms.sigma)},
        )

        def as_function(values: Floats) -> fem.Function:
            function = fem.Function(space)
            function.x.array[:] = values
            return function

        parts = [np.hstack([v.real, v.imag]) if np.iscomplexobj(u) else v for v in by_mode]
        functions = [[as_function(column) for column in part.T] for part in parts]

        def of_mode(m: int, cells: Integers) -> Numbers:
            if self._squares is not None:
                given[forms.k2].value[...] = self._squares[m]
            bound = (given | {forms.potential: function} for function in functions[m])
            tested = np.stack([forms.by_point(self.grid.mesh, b, cells, space) for b in bound], -2)
            if np.iscomplexobj(u):
                tested = join_parts(*np.split(tested, 2, axis=-2))
            if self._anisotropy is not None:
                tested = np.einsum("cab,cqabin->cqin", self._anisotropy[cells], tested)
            tested *= np.expand_dims(forms.rule.weights, tuple(range(1, tested.ndim - 1)))
            local = by_mode[m][space.dofmap.list[cells]]
            products = tested.reshape(len(cells), -1, local.shape[1]) @ local
            return products.reshape(*tested.shape[:-1], -1)

        def in_cells(rows: slice) -> Numbers:
            cells = np.arange(*rows.indices(len(self.grid.cells)))
            return reduce(np.add, (of_mode(m, cells) for m in range(self.modes)))

        return in_cells

    def by_position(self, velocity: Floats) -> csr_array:
        """Assemble the cells' part of ∂A/∂x for a velocity (this rank's cells, nodes, dim)."""
        fill(self.function(self.forms.velocity), velocity)
        form = self._bind_to_support(self.forms.by_position, velocity)
        return self.body.to_scipy(self._assemble_linear(form, self.forms.sigma, self.values))

    def _assemble_about_level(self, level: Number, cells: Integers, values: Numbers) -> Numbers:
        """Assemble the entries for `values` that are at one `level` except in some `cells`.

        Shapes leave most of a body uniform, so most of the quadrature need be done only once.
        """
        uniform = level * self._uniform if level else None
        form = self.bind(self.forms.by_sigma, cells={SUPPORT: cells})
        entries = self._assemble_linear(form, self.forms.direction, values[cells] - level, cells)
        return entries if uniform is None else entries + uniform

    @cached_property
    def _uniform(self) -> Numbers:
        """The entries at σ = 1. They keep, since σ is only ever sampled on the unmoved mesh."""
        ones = np.ones((len(self.grid.cells), len(self.forms.rule.weights)))
        return self._assemble_linear(self.body.form, self.forms.sigma, ones).copy()

    def _assemble_linear(
        self,
        form: fem.Form,
        symbol: Any,
        values: Numbers,
        cells: Integers | slice = slice(None),
        *,
        block: AssembledForm | None = None,
    ) -> Numbers:
        """Assemble a form that is linear in `symbol`, which takes the `values` in these `cells`."""
        target = block or self.body

        def at_wavenumber(k2: float) -> Floats:
            self._given[self.forms.k2].value[...] = k2
            return target.assemble(form).copy()

        def entries(part: Floats) -> Floats:
            fill(self.function(symbol), part, cells)
            if self._squares is None:
                return target.assemble(form)
            lowest, highest = at_wavenumber(0.0), at_wavenumber(self._squares[-1])
            return (lowest + np.outer(self._squares / self._squares[-1], highest - lowest)).ravel()

        return apply_to_parts(entries, self._apply_anisotropy(values, cells))

    def _apply_anisotropy(self, values: Numbers, cells: Integers | slice = slice(None)) -> Numbers:
        """Multiply scalars over (cells, ...) by the cells' anisotropy, if there is one."""
        if self._anisotropy is None:
            return values
        return values[..., None, None] * np.expand_dims(
            self._anisotropy[cells], tuple(range(1, values.ndim))
        )

    def _bind_to_support(self, code: FormCode, direction: Numbers) -> fem.Form:
        """Bind a derivative's form to the cells in which its direction is not zero."""
        support = np.flatnonzero(direction.any(axis=tuple(range(1, direction.ndim))))
        return self.bind(code, cells={SUPPORT: support})


def _find_departures(values: Numbers) -> tuple[Number, Integers]:
    """Find a level that many of the (cells, points) values have, and the cells that differ."""
    if not len(values):
        return 0.0, np.empty(0, dtype=int)
    sample = np.sort(values[:: 1 + len(values) // 100, 0])
    level = sample[len(sample) // 2]
    apart = abs(values - level)
    if abs(level) < (noise := _SAME * apart.max()):
        return 0.0, np.flatnonzero((abs(values) > noise).any(axis=1))
    return level, np.flatnonzero((apart > _SAME * abs(level)).any(axis=1))
