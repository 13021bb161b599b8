"""The contact term of every electrode, from the one compiled for any.

It is linear in 1/z, so it is assembled once, at z = 1. No two electrodes share a dof, so one
assembly over them all keeps them apart.
"""

from functools import cached_property

import numpy as np
from dolfinx import fem
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.backend.fenicsx.compiler import FormCode
from eit_fenicsx.backend.fenicsx.equations import AssembledForm, Equations
from eit_fenicsx.backend.fenicsx.weak_form import ELECTRODE, GROUND


class ContactTerms:
    """This rank's share of the electrodes' contact terms. A sum over the ranks gives the whole."""

    def __init__(self, equations: Equations) -> None:
        self.equations, grid = equations, equations.grid
        element = grid.potentials.element.basix_element
        on_facet = np.array(element.entity_closure_dofs[grid.dim - 1])
        of_cells = grid.potentials.dofmap.list
        each = [np.unique(of_cells[s[:, :1], on_facet[s[:, 1]]]) for s in grid.sides]
        for k, cells in enumerate(grid.faces or ()):
            each[k] = np.union1d(each[k], of_cells[cells])
        # The dofs under electrodes, and the electrode of each.
        self.dofs: Integers = np.concatenate(each)
        self.electrode: Integers = np.repeat(np.arange(len(each)), list(map(len, each)))
        self._sides = np.vstack(grid.sides)

        between_dofs, coupling, own = equations.forms.contact
        self._unit = self.matrix(between_dofs)
        self._coupling = fem.assemble_vector(self._bind(coupling, self._sides)).array[self.dofs]
        last = len(grid.sides) - 1
        self._own = [
            fem.assemble_scalar(self._bind(own, sides, is_grounded=k == last))
            for k, sides in enumerate(grid.sides)
        ]
        if grid.faces:
            between_dofs, coupling, own, _ = equations.forms.on_face
            self._unit += self._face_matrix(between_dofs)
            vector = fem.assemble_vector(self._on_face(coupling, np.concatenate(grid.faces)))
            self._coupling += vector.array[self.dofs]
            for k, cells in enumerate(grid.faces):
                self._own[k] += fem.assemble_scalar(
                    self._on_face(own, cells, is_grounded=k == last)
                )

    def positions(self) -> Integers:
        """List the global row and column of each entry, (2, entries). The U_k follow all of u."""
        index_map = self.equations.grid.potentials.dofmap.index_map
        u = index_map.local_to_global(self.dofs.astype(np.int32))
        U = index_map.size_global + np.arange(len(self._own))
        across = u, U[self.electrode]
        return np.hstack([self.drop_positions(), across, across[::-1], (U, U)])

    def entries(self, z: Numbers) -> Numbers:
        """List the matrix entries, in the order of `positions`."""
        across = self._coupling / z[self.electrode]
        return np.concatenate([self.drop_entries(z), across, across, self._own / z])

    def drop_positions(self) -> Integers:
        """List the `positions` between dofs, which are all that act on the drops u − U_k."""
        index_map = self.equations.grid.potentials.dofmap.index_map
        u = index_map.local_to_global(self.dofs.astype(np.int32))
        return u[np.array(self._unit.tocoo().coords)]

    def drop_entries(self, z: Numbers) -> Numbers:
        """List the matrix entries, in the order of `drop_positions`."""
        return self._unit.data / z[self.electrode][self._unit.indices]

    def power(self, u: Numbers, U: Numbers, z: Numbers) -> Numbers:
        """Compute the contacts' part of a(x_i, x_j) for the columns x of (u, U)."""
        drops = self.drops(u, U)
        return (drops / z[self.electrode, None]).T @ (self._unit @ drops)

    def by_impedance(self, u: Numbers, U: Numbers, z: Numbers) -> Numbers:
        """Compute ∂a(x_i, x_j)/∂z_k for the columns x of (u, U), as (L, columns, columns)."""
        drops = self.drops(u, U) / z[self.electrode, None]
        starts = np.searchsorted(self.electrode, np.arange(1, len(z)))
        pairs = zip(np.split(drops, starts), np.split(self._slope @ drops, starts), strict=True)
        return np.array([drop.T @ flow for drop, flow in pairs])

    def drops(self, u: Numbers, U: Numbers) -> Numbers:
        """Compute the voltage drops u − U_k across the contacts, at `dofs`.

        An electrode's term does not change when U_k is taken from both u and U. That leaves only
        its (u, w) block, and avoids a cancellation that costs ten digits.
        """
        return u[self.dofs] - U[self.electrode]

    @cached_property
    def _slope(self) -> csr_array:
        forms = self.equations.forms
        on_wall = self.matrix(forms.by_contact)
        return (
            on_wall + self._face_matrix(forms.on_face[3]) if self.equations.grid.faces else on_wall
        )

    def matrix(self, code: FormCode) -> csr_array:
        """Assemble a form over the electrodes, as a matrix between the `dofs` under them."""
        block = AssembledForm(self._bind(code, self._sides))
        entries: Floats = block.assemble()
        return block.to_scipy(entries)[self.dofs][:, self.dofs]

    def _bind(self, code: FormCode, sides: Integers, *, is_grounded: bool = False) -> fem.Form:
        grounded = sides if is_grounded else sides[:0]
        return self.equations.bind(code, facets={ELECTRODE: sides, GROUND: grounded})

    def _face_matrix(self, code: FormCode) -> csr_array:
        block = AssembledForm(self._on_face(code, np.concatenate(self.equations.grid.faces or [])))
        return block.to_scipy(block.assemble())[self.dofs][:, self.dofs]

    def _on_face(self, code: FormCode, cells: Integers, *, is_grounded: bool = False) -> fem.Form:
        grounded = cells if is_grounded else cells[:0]
        return self.equations.bind(code, cells={ELECTRODE: cells, GROUND: grounded})
