"""A damped Gauss-Newton step under a Gaussian prior, solved in the space of the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.estimation.hyperparameters import Hyperprior, definite


class PriorBlock(NamedTuple):
    """Some unknowns x with a Jacobian J (r, n), and a prior covariance of some variance times C.

    Of a large image, J and C Jᵀ are SciPy's linear operators.
    """

    J: Floats
    CJt: Floats  # (n, r)
    gram: Floats  # J C Jᵀ
    energy: float  # x·C⁻¹x
    hyperprior: Hyperprior

    @classmethod
    def independent(cls, J: Floats, x: Floats, hyperprior: Hyperprior) -> "PriorBlock":
        """For C = 1."""
        active = J[:, J.any(axis=0)]
        return cls(J, J.T, active @ active.T, float(x @ x), hyperprior)

    def with_row(self, row: Floats) -> "PriorBlock":
        """For C = 1, with one more reading."""
        J = np.vstack([self.J, row])
        gram = np.pad(self.gram, (0, 1))
        gram[-1] = gram[:, -1] = J @ row
        return self._replace(J=J, CJt=J.T, gram=gram)


class DataSpaceStep:
    """Minimises ‖J s + e‖² in the metric S⁻¹, plus (x + s)·C⁻¹(x + s) + λ s·C⁻¹s.

    With G = J C Jᵀ the answer is x + s = a x + C Jᵀb for a number a and an r-vector b, so nothing
    is factorised that is larger than the data.
    """

    def __init__(
        self,
        blocks: Sequence[PriorBlock],
        variances: Sequence[float],
        x: Floats,
        error: Floats,
        root: Floats,
    ) -> None:
        """`root` is the lower Cholesky factor of S."""
        scaled = list(zip(blocks, variances, strict=True))
        parts = np.split(x, np.cumsum([block.J.shape[1] for block in blocks])[:-1])
        self._scaled, self._x, self._error, self._S = scaled, x, error, root @ root.T
        self._G = definite(sum(v * block.gram for block, v in scaled))
        self._Jx = sum(block.J @ part for block, part in zip(blocks, parts, strict=True))
        self._energy = sum(block.energy / v for block, v in scaled)
        self._misfit = float(np.sum(linalg.solve_triangular(root, error, lower=True) ** 2))
        self._curvature = 1 + np.trace(linalg.cho_solve((root, True), self._G)) / len(error)

    def __call__(self, damping: float) -> tuple[Floats, float]:
        """The new x, and the fall in cost that the linear model predicts."""
        stiffness = 1 + damping * self._curvature
        a, factor = 1 - 1 / stiffness, linalg.cho_factor(self._G + stiffness * self._S)
        b = linalg.cho_solve(factor, self._Jx / stiffness - self._error)
        misfit = stiffness**2 * (b @ self._S @ b)
        energy = a**2 * self._energy + 2 * a * (self._Jx @ b) + b @ self._G @ b
        x = a * self._x + np.concatenate([v * (block.CJt @ b) for block, v in self._scaled])
        return x, float(self._misfit + self._energy - misfit - energy)
