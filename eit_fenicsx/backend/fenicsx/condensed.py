"""The system condensed onto its electrodes, which gives a batch's voltages without any solve.

Current enters through the electrodes' equations alone. So the transfer resistances are the inverse
of the Schur complement on the voltages U_1 to U_(L−1), with U_L = 0, and that is a by-product of
the factorisation.

At a good contact that complement would be a small difference of large terms. So a dof under
electrode k holds the drop u − U_k. The contact then acts on the drops alone, and U_k takes on the
body's terms of those dofs.
"""

from itertools import product

import numpy as np

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.backend.fenicsx.contacts import ContactTerms
from eit_fenicsx.backend.fenicsx.equations import Equations
from eit_fenicsx.backend.fenicsx.matrices import find_turn, real_form_entries, real_form_positions
from eit_fenicsx.backend.fenicsx.schur import SchurComplement

# No residual can be checked without the potentials. But none of them exceeds the largest R, so
# rounding changes R by about 1e-16 times that R times the body's largest entry, relative to R.
_LARGEST_PRODUCT = 1e6


class CondensedSystem:
    """The real or the complex system of a slab or a 3D body, in one process."""

    def __init__(self, equations: Equations, contacts: ContactTerms, *, is_complex: bool) -> None:
        grid = self._grid = equations.grid
        self._contacts, self._is_complex = contacts, is_complex
        free, is_free = len(grid.sides) - 1, contacts.electrode < len(grid.sides) - 1
        self._drops, self._electrode = contacts.dofs[is_free], contacts.electrode[is_free]
        voltage = np.full(grid.dof_count, -1)  # the unknown U_k that is added to each dof
        voltage[self._drops] = grid.dof_count + self._electrode

        rows, columns = equations.body.positions()
        ends = np.hstack(list(product((rows, voltage[rows]), (columns, voltage[columns]))))
        present = np.flatnonzero((ends[0] >= 0) & (ends[0] <= ends[1]))  # the upper triangle
        self._sources = present % len(rows)
        positions = np.hstack([ends[:, present], contacts.drop_positions()])
        size = grid.dof_count + free
        if is_complex:
            positions, size, free = real_form_positions(positions), 2 * size, 2 * free
        self._schur = SchurComplement(positions, size, free, grid.dim)

    def transfer(self, body: Numbers, sigma: Numbers, z: Numbers) -> Numbers | None:
        """Compute R (L − 1, L − 1) from the entries `body` that σ gave. None if it is in doubt."""
        entries = np.concatenate([body[self._sources], self._contacts.drop_entries(z)])
        if self._is_complex:
            turn = find_turn(self._grid.comm, sigma, z)
            parts = self._schur.factorise(real_form_entries(turn * entries))
            S: Numbers = (parts[::2, ::2] - 1j * parts[1::2, ::2]) / turn
        else:
            S = self._schur.factorise(entries)
        try:
            R = np.linalg.inv(S)
        except np.linalg.LinAlgError:
            return None
        return R if abs(R).max() * abs(body).max() <= _LARGEST_PRODUCT else None

    def potentials(self, R: Numbers) -> Numbers:
        """Compute u (dofs, L − 1) for the R that `transfer` last gave."""
        x = self._schur.solve_border()
        u = (x[::2, ::2] + 1j * x[1::2, ::2] if self._is_complex else x) @ -R
        u[self._drops] += R[self._electrode]
        return u
