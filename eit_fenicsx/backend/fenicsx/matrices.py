"""The system as real PETSc matrices, which are kept and refilled, with the solver that suits it.

A complex system is first turned by the middle of its phases. For passive values that makes it
H + iS with H positive definite and |S| ≤ H·tan δ, where δ is half the spread of the phases.
Multigrid takes H and S as they are. For PETSc's own preconditioners there is a real form, with two
rows for each unknown (Day and Heroux, SIAM J. Sci. Comput. 23, 2001):

    [[H, −S], [−S, −H]] is quasi-definite, so it has an LDLᵀ factor without pivoting (Vanderbei,
    SIAM J. Optim. 5, 1995).
    [[H, −S], [S, H]] has eigenvalues within 1 ± i·tan δ against [[H, 0], [0, H]] on any mesh, so
    what preconditions H preconditions it.
"""

import typing
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array, kron

from eit_fenicsx.arrays import Integers, Numbers
from eit_fenicsx.backend.fenicsx.grid import Grid
from eit_fenicsx.backend.fenicsx.krylov import PREFIX
from eit_fenicsx.backend.fenicsx.solver import PRECONDITIONERS, Solver
from eit_fenicsx.backend.fenicsx.system import System
from eit_fenicsx.backend.interface import Options

# By dimension, the most rows that are factorised. In 3D, multigrid takes about as long there, and
# far less memory.
_LARGEST_FACTOR = {2: 400_000, 3: 150_000}
# In a plane, minimum fill orders as well as MUMPS's own choice, in a tenth of the time.
_PLANE = {"mat_mumps_icntl_7": 2}
_REAL_FORM = {
    "ksp_type": "gmres",
    "ksp_gmres_restart": 250,  # a restart meets the rounding error of good contacts, and stalls
    "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
    "pc_use_amat": False,
    "mat_mumps_icntl_13": 1,  # ScaLAPACK, unlike MUMPS itself, takes no negative pivot
}

type Matrix = RealMatrix | ComplexMatrix | MultigridMatrix


class Sparsity(typing.Protocol):
    """The sizes, right-hand sides and pattern of a system, as `System` describes them."""

    grid: Grid
    sizes: tuple[int, int]
    currents: csr_array

    def positions(self) -> Integers: ...


def matrix_for(system: System, options: Options, *, is_complex: bool) -> Matrix:
    given = _given_options(options)
    name, dim = options.preconditioner, system.grid.dim
    if name == "auto":
        name = given.get("pc_type", "cholesky" if _is_small(system, is_complex) else "gamg")
    # Options for another preconditioner, or for PETSc's own cycle, mean nothing to ours.
    stated = *given, *PETSc.Options(PREFIX).getAll()
    if name == "gamg" and not any(key.startswith(("pc_type", "pc_mg", "mg_")) for key in stated):
        return MultigridMatrix(system, given, is_complex=is_complex)
    defaults = PRECONDITIONERS.get(name, {}) | (_PLANE if (name, dim) == ("cholesky", 2) else {})
    return (ComplexMatrix if is_complex else RealMatrix)(system, defaults, given)


def is_plainly_factorised(system: System, options: Options, *, is_complex: bool) -> bool:
    """Tell whether MUMPS factorises the system, with no option of the user's."""
    is_chosen = options.preconditioner == "cholesky" or (
        options.preconditioner == "auto" and _is_small(system, is_complex)
    )
    is_stated = options.petsc_options or PETSc.Options(PREFIX).getAll()
    return is_chosen and not is_stated


def _given_options(options: Options) -> dict[str, Any]:
    """Return the caller's options for PETSc, without the dash that its command line has."""
    return {key.lstrip("-"): value for key, value in options.petsc_options.items()}


def _is_small(system: System, is_complex: bool) -> bool:
    return system.sizes[1] * (1 + is_complex) <= _LARGEST_FACTOR[system.grid.dim]


def quasi_definite_matrix(system: Sparsity, options: Options, *, is_complex: bool) -> Matrix:
    """Build the matrix of a long body, which is always factorised."""
    given = _given_options(options)
    defaults = _REAL_FORM | PRECONDITIONERS["cholesky"] | _PLANE
    return (ComplexMatrix if is_complex else RealMatrix)(system, defaults, given)


class RealMatrix:
    """A symmetric matrix that is positive definite, or quasi-definite."""

    def __init__(
        self, system: Sparsity, defaults: dict[str, Any], given: Mapping[str, Any]
    ) -> None:
        self.matrix = make_matrix(system.grid.comm, system.sizes, system.positions())
        declare_definite(self.matrix)
        self.solver = Solver(self.matrix, system.currents, defaults, given)

    def solve(
        self,
        entries: Numbers,
        sigma: Numbers,
        z: Numbers,
        is_right: Callable[[Numbers], bool] | None = None,
    ) -> Numbers:
        """Solve with the `entries` that σ and z gave, and return this rank's rows."""
        self.matrix.setValuesCOO(entries)
        return self.solver.solve(is_right)


class ComplexMatrix:
    """A complex matrix in real form. Each unknown's real part is followed by its imaginary part."""

    def __init__(
        self, system: Sparsity, defaults: dict[str, Any], given: Mapping[str, Any]
    ) -> None:
        comm = self._comm = system.grid.comm
        currents = kron(system.currents, csr_array([[1.0, 0.0]]), format="csr")
        sizes = tuple(2 * size for size in system.sizes)
        positions = real_form_positions(system.positions())
        self.matrix = make_matrix(comm, sizes, positions)
        self.solver = Solver(self.matrix, currents, _REAL_FORM | defaults, given)
        if self.solver.is_direct:
            declare_definite(self.matrix)  # which tells MUMPS only that it need not pivot
        else:
            self._diagonal = make_matrix(comm, sizes, np.hstack(np.hsplit(positions, 4)[::3]))
            declare_definite(self._diagonal)
            self.solver.precondition_with(self._diagonal)

    def solve(self, entries: Numbers, sigma: Numbers, z: Numbers) -> Numbers:
        """Solve with the `entries` that σ and z gave, and return this rank's rows."""
        turn = find_turn(self._comm, sigma, z)
        entries = turn * entries
        self.matrix.setValuesCOO(real_form_entries(entries, -1 if self.solver.is_direct else 1))
        if not self.solver.is_direct:
            self._diagonal.setValuesCOO(np.tile(entries.real, 2))
        x = self.solver.solve()
        return turn * (x[::2] + 1j * x[1::2])


class MultigridMatrix:
    """A matrix for multigrid, whose real part and any imaginary one are stored apart."""

    def __init__(self, system: System, given: Mapping[str, Any], *, is_complex: bool) -> None:
        from eit_fenicsx.backend.fenicsx.block_solver import BlockSolver

        comm = self._comm = system.grid.comm
        positions, coarsening = system.positions(), None
        self._parts = [make_matrix(comm, system.sizes, positions) for _ in range(1 + is_complex)]
        if first_order := system.from_first_order():
            sizes, positions, weights = first_order
            coarsening = make_matrix(comm, system.sizes, positions, sizes)
            coarsening.setValuesCOO(weights)
        self.solver = BlockSolver(self._parts, system.currents, coarsening, given)

    def solve(self, entries: Numbers, sigma: Numbers, z: Numbers) -> Numbers:
        """Solve with the `entries` that σ and z gave, and return this rank's rows."""
        if len(self._parts) == 1:
            self._parts[0].setValuesCOO(entries)
            return self.solver.solve()
        entries = (turn := find_turn(self._comm, sigma, z)) * entries
        for part, values in zip(self._parts, (entries.real, entries.imag), strict=True):
            part.setValuesCOO(values.copy())
        return turn * self.solver.solve()


def real_form_positions(positions: Integers) -> Integers:
    """List the four entries of the real form that stand for each complex one, block by block."""
    corner = 2 * positions.astype(PETSc.IntType)
    return np.hstack([corner + np.array([[i], [j]], corner.dtype) for i in (0, 1) for j in (0, 1)])


def real_form_entries(entries: Numbers, sign: int = -1) -> Numbers:
    """List those entries for H + iS. With this `sign` on its second rows, the form is symmetric."""
    H, S = entries.real, entries.imag
    return np.concatenate([H, -S, sign * S, sign * H])


def find_turn(comm: Any, sigma: Numbers, z: Numbers) -> complex:
    """Find the unit number that takes the middle of the phases of σ and 1/z to zero."""
    phases = np.append(np.angle(sigma), -np.angle(z))
    ends = np.array([phases.max(), -phases.min()])
    comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    return np.exp(-0.5j * (ends[0] - ends[1]))


def make_matrix(
    comm: Any, sizes: tuple[int, ...], positions: Integers, columns: tuple[int, ...] | None = None
) -> PETSc.Mat:
    """Make a matrix of (this rank's, all) `sizes`, whose entries are set in `positions`' order."""
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes((sizes, columns or sizes))
    matrix.setType(PETSc.Mat.Type.AIJ)
    matrix.setPreallocationCOO(*positions.astype(PETSc.IntType))
    return matrix


def declare_definite(matrix: PETSc.Mat) -> None:
    """Tell PETSc that the matrix is symmetric whatever its values, and needs no pivoting."""
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
