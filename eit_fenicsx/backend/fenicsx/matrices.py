"""The system as a real PETSc matrix, which is kept and refilled, with its solver.

A complex system is first turned by the middle of its phases. For passive values that makes it
H + iS with H positive definite and |S| ≤ H·tan δ, where δ is half the spread of the phases. Its
real form has two rows for each unknown (Day and Heroux, SIAM J. Sci. Comput. 23, 2001):

    [[H, −S], [−S, −H]] is quasi-definite, so it has an LDLᵀ factor without pivoting (Vanderbei,
    SIAM J. Optim. 5, 1995).
    [[H, −S], [S, H]] has eigenvalues within 1 ± i·tan δ against [[H, 0], [0, H]] on any mesh, so
    multigrid for H preconditions it.
"""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array, kron

from eit_fenicsx.arrays import Integers, Numbers
from eit_fenicsx.backend.fenicsx.solver import Solver
from eit_fenicsx.backend.fenicsx.system import System
from eit_fenicsx.backend.interface import Options, Problem


class RealMatrix:
    """Symmetric and positive definite."""

    def __init__(self, system: System, comm: Any, problem: Problem, options: Options) -> None:
        self.matrix = _matrix(comm, system.sizes, system.positions())
        _declare_definite(self.matrix)
        self.solver = Solver(self.matrix, system.currents, *_settings(problem, options))

    def solve(self, entries: Numbers, sigma: Numbers, z: Numbers) -> Numbers:
        """This rank's rows of the solutions, for the `entries` that σ and z gave."""
        self.matrix.setValuesCOO(entries)
        return self.solver.solve()


class ComplexMatrix:
    """Each unknown's real part is followed by its imaginary part."""

    def __init__(self, system: System, comm: Any, problem: Problem, options: Options) -> None:
        self._comm = comm
        currents = kron(system.currents, csr_array([[1.0, 0.0]]), format="csr")
        sizes = tuple(2 * size for size in system.sizes)
        corner = 2 * system.positions().astype(PETSc.IntType)
        blocks = [corner + np.array([[i], [j]], corner.dtype) for i in (0, 1) for j in (0, 1)]
        self.matrix = _matrix(comm, sizes, np.hstack(blocks))
        self.solver = Solver(self.matrix, currents, *_settings(problem, options), is_definite=False)
        if self.solver.is_direct:
            _declare_definite(self.matrix)  # which tells MUMPS only that it need not pivot
        else:
            self._diagonal = _matrix(comm, sizes, np.hstack(blocks[::3]))
            _declare_definite(self._diagonal)
            self.solver.precondition_with(self._diagonal)

    def solve(self, entries: Numbers, sigma: Numbers, z: Numbers) -> Numbers:
        """See `RealMatrix`."""
        phases = np.append(np.angle(sigma), -np.angle(z))
        ends = np.array([phases.max(), -phases.min()])
        self._comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
        turn = np.exp(-0.5j * (ends[0] - ends[1]))
        entries = turn * entries
        H, S, sign = entries.real, entries.imag, -1 if self.solver.is_direct else 1
        self.matrix.setValuesCOO(np.concatenate([H, -S, sign * S, sign * H]))
        if not self.solver.is_direct:
            self._diagonal.setValuesCOO(np.concatenate([H, H]))
        x = self.solver.solve()
        return turn * (x[::2] + 1j * x[1::2])


def _matrix(comm: Any, sizes: tuple[int, ...], positions: Integers) -> PETSc.Mat:
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes((sizes, sizes))
    matrix.setType(PETSc.Mat.Type.AIJ)
    matrix.setPreallocationCOO(*positions.astype(PETSc.IntType))
    return matrix


def _declare_definite(matrix: PETSc.Mat) -> None:
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)


def _settings(problem: Problem, options: Options) -> tuple[int, int, str, Any]:
    return problem.mesh.dim, problem.order, options.preconditioner, options.petsc_options
