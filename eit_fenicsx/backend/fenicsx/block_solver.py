"""All currents as one system: PETSc iterates on a block of them, under a multigrid `Cycle`.

A complex block is a real one of twice the length, on which BiCGStab takes the place of CG.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.backend.fenicsx.krylov import PREFIX, Krylov
from eit_fenicsx.backend.fenicsx.multigrid import Cycle, Transfer

# A block has at most so many real columns. More would take memory and save no time.
_WIDEST = 16
# Aggregates are kept until parts of the matrix have changed by this factor against others.
_STALE = 4.0
_GAMG = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_threshold_scale": 0.3,  # or the coarse levels fill in
    "pc_gamg_coarse_eq_limit": 1000,  # which is solved exactly, in less time than a cycle takes
}


class BlockSolver:
    """A multigrid solver for a matrix whose real and any imaginary `parts` change their values."""

    def __init__(
        self,
        parts: Sequence[PETSc.Mat],
        loads: csr_array,
        to_first_order: PETSc.Mat | None,
        given: Mapping[str, Any],
    ) -> None:
        """Set up for the right-hand sides in the rows of `loads`, over this rank's unknowns."""
        self._parts, self._loads, comm = parts, loads, parts[0].comm
        self._first = [] if to_first_order is None else [Transfer.of(to_first_order)]
        self._transfers: list[Transfer] = []
        self._diagonal: Floats = np.empty(0)  # of the matrix that the transfers were made for
        count, rows = loads.shape
        width = math.ceil(count / math.ceil(count * len(parts) / _WIDEST))
        kind = complex if len(parts) > 1 else float
        self._product, self._cycle = (_OnBlocks((rows, width), kind) for _ in range(2))
        sizes = tuple(size * width * len(parts) for size in parts[0].sizes[0])
        matrix = PETSc.Mat().createPython((sizes, sizes), self._product, comm)
        self._krylov = Krylov(matrix, _GAMG | ({"ksp_type": "bcgs"} if parts[1:] else {}), given)
        ksp = self._krylov.ksp
        ksp.pc.setType(PETSc.PC.Type.PYTHON)
        ksp.pc.setPythonContext(self._cycle)
        ksp.rtol /= math.sqrt(width)  # so that it holds for each column
        self.iterations = 0  # the most cycles that any block of the last solve took

    def solve(self) -> Numbers:
        """Solve for each right-hand side, and give this rank's rows of the solutions as columns."""
        krylov, (_, width) = self._krylov, self._cycle.shape
        x = np.empty(self._loads.shape[::-1], self._cycle.kind)
        self.iterations = 0
        with krylov.use_options():
            if self._is_stale():
                self._aggregate()
            cycle = Cycle(self._parts, self._transfers)
            self._product.act, self._cycle.act = cycle.matrix.__matmul__, cycle
            for start in range(0, x.shape[1], width):
                loads = self._loads[start : start + width].tocoo()
                krylov.b.set(0.0)
                self._cycle.block(krylov.b.array)[loads.col, loads.row] = loads.data
                self._cycle.calls = 0
                krylov.iterate()
                self.iterations = max(self.iterations, self._cycle.calls)
                solved = self._cycle.block(krylov.x.array_r)
                x[:, start : start + width] = solved[:, : loads.shape[0]]
        return x

    def _is_stale(self) -> bool:
        if not self._transfers:
            return True
        change = np.log(self._parts[0].getDiagonal().array / self._diagonal)
        ends = np.array([change.max(initial=-np.inf), -change.min(initial=np.inf)])
        self._parts[0].comm.tompi4py().Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
        return bool(ends.sum() > math.log(_STALE))

    def _aggregate(self) -> None:
        real = self._parts[0]
        matrix = real.ptap(self._first[0].matrix) if self._first else real
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        gamg = PETSc.PC().create(real.comm)
        gamg.setOptionsPrefix(PREFIX)
        gamg.setOperators(matrix)
        self._krylov.configure(gamg)
        gamg.setUp()
        levels = range(gamg.getMGLevels() - 1, 0, -1)
        self._transfers = self._first + [Transfer.of(gamg.getMGInterpolation(k)) for k in levels]
        self._diagonal = real.getDiagonal().array.copy()
        gamg.destroy()


class _OnBlocks:
    """A matrix or preconditioner for PETSc, which passes a block of columns as one vector."""

    act: Callable[[Numbers], Numbers]

    def __init__(self, shape: tuple[int, int], kind: type) -> None:
        self.shape, self.kind, self.calls = shape, kind, 0

    def block(self, values: Floats) -> Numbers:
        return values.view(self.kind).reshape(self.shape)

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.block(y.array_w)[:] = self.act(self.block(x.array_r))
        self.calls += 1

    apply = mult
