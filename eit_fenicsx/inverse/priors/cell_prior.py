"""What all priors with one unknown for each cell share: a sparse precision, which is factorised."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.inverse.evidence import Component, Hyperprior
from eit_fenicsx.inverse.large.image_size import find_ranks
from eit_fenicsx.inverse.parts import KnownProducts, LinearPart, Sampler
from eit_fenicsx.inverse.reference_state import ReferenceState
from eit_fenicsx.mesh.mesh import neighbours

if TYPE_CHECKING:
    from eit_fenicsx.inverse.large.coarse_cells import CoarseCells

# On more tetrahedra than this, MUMPS is several times as fast as SuperLU.
_MANY = 5000
# So many rows of a large Jacobian go through the prior at a time.
_PANEL = 64

type Solve = Callable[[Floats], Floats]  # for (cells, k) columns


class CellDensity(ABC):
    """The density of x = log(σ/σ₀) in each cell, through its precision Q(x) at unit weight."""

    @abstractmethod
    def penalty(self, x: Floats) -> float:
        """−2 log of the density. Its gradient is 2 Q(x) x."""

    @abstractmethod
    def energy(self, x: Floats) -> float:
        """x·Q(x) x, which is the penalty if the density is Gaussian."""

    @abstractmethod
    def solve(self, x: Floats, columns: Floats) -> Floats:
        """Multiply (cells, k) columns by the inverse of Q(x)."""

    @abstractmethod
    def sampler(self, x: Floats) -> Sampler:
        """Prepare draws of the Gaussian field whose precision is Q(x)."""

    @abstractmethod
    def coarsen(self, x: Floats, coarse: "CoarseCells") -> tuple[Solve, Sampler]:
        """Approximate `solve` on coarse cells, with a sampler of that field on the fine ones."""


@dataclass(frozen=True, eq=False)
class CellPrior:
    """A density with the hyperprior of its deviation, as the solver takes it."""

    density: CellDensity
    hyperprior: Hyperprior
    # The largest deviation that is allowed, from the covariance that it gives the data.
    ceiling: Callable[[Floats], float] = lambda covariance: np.inf

    def penalty(self, x: Floats) -> float:
        return self.density.penalty(x)

    def sampler(self, x: Floats) -> Sampler:
        return self.density.sampler(x)

    def linearise(self, x: Floats, J: Any) -> LinearPart:
        def solve(columns: Floats) -> Floats:
            return self.density.solve(x, columns)

        if isinstance(J, np.ndarray):
            return self._state_part(x, J, CJt := solve(J.T), J @ CJt)
        C = _as_operator(solve, len(x))
        if hasattr(J, "array"):  # the exact J C Jᵀ needs every entry of J, for a moment
            whole = J.array()
            panels = _split_rows(whole)
            gram = np.hstack([whole @ solve(rows.T) for rows in panels])
            return self._state_part(x, J, C @ J.T, gram)
        solve_coarse, sampler = self.density.coarsen(x, J.coarse)
        A = stack_parts(J.on_groups)
        gram = np.hstack([A @ solve_coarse(rows.T) for rows in _split_rows(A)])
        part = self._state_part(x, J, C @ J.T, (gram + gram.T) / 2)
        A, average, spread = map(aslinearoperator, (A, J.coarse.average, J.coarse.spread))
        CJt = spread @ _as_operator(solve_coarse, A.shape[1]) @ A.T
        coarse = part._replace(J=A @ average, CJt=CJt)
        return part._replace(products=KnownProducts(J, part.CJt, coarse, sampler))

    def _state_part(self, x: Floats, J: Any, CJt: Any, gram: Floats) -> LinearPart:
        hyperprior = self.hyperprior._replace(most=min(self.hyperprior.most, self.ceiling(gram)))
        return LinearPart(J, CJt, Component(hyperprior, gram), self.density.energy(x))


def _split_rows(J: Floats) -> list[Floats]:
    return np.split(J, range(_PANEL, len(J), _PANEL))


def _as_operator(solve: Solve, size: int) -> LinearOperator:
    return LinearOperator(
        (size, size), lambda v: solve(v.reshape(-1, 1)), matmat=solve, dtype=float
    )


def facet_jumps(state: ReferenceState) -> tuple[sparse.csr_array, Floats]:
    """The matrix that gives the jump across each inner facet, and that facet's area over the
    distance between its two centroids."""
    (a, b), dim = neighbours(state.model.mesh), state.model.mesh.dim
    cells = sparse.eye_array(len(state.points), format="csr")
    squares = np.sum((state.points[a] - state.points[b]) ** 2, axis=1)
    return cells[a] - cells[b], dim / (dim + 1) * (state.volumes[a] + state.volumes[b]) / squares


def factorise(state: ReferenceState, matrix: sparse.sparray) -> Solve:
    """Factorise a positive definite matrix on the state's cells.

    The ranks of an image without a stored Jacobian share the factor, and must solve together.
    """
    if state.coarse and (comm := find_ranks(state.model)):
        from eit_fenicsx.backend.fenicsx.factor import factorise_with_mumps

        return factorise_with_mumps(matrix, comm)
    return factorise_alone(state, matrix)


def factorise_alone(state: ReferenceState, matrix: sparse.sparray) -> Solve:
    """Factorise a matrix on cells or groups of them in this process, by the fastest means."""
    if state.model.backend == "fenicsx" and state.model.mesh.dim == 3 and matrix.shape[0] > _MANY:
        from eit_fenicsx.backend.fenicsx.factor import factorise_with_mumps

        return factorise_with_mumps(matrix)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
    solve = splu(sparse.csc_array(matrix), options={"SymmetricMode": True}, **options).solve
    # SuperLU is fastest on as many columns as fit the cache.
    return lambda b: np.hstack([solve(b[:, k : k + 8]) for k in range(0, b.shape[1], 8)])
