"""A damped Gauss-Newton step in very many unknowns, solved in the space of the data."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.evidence import keep_definite
from eit_fenicsx.inverse.parts import LinearPart


class DataSpaceStep:
    """Minimises ‖J s + e‖² in the metric S⁻¹, plus (x + s)·C⁻¹(x + s) + λ s·C⁻¹s.

    With G = J C Jᵀ the answer is x + s = a x + C Jᵀb for a number a and an n-vector b, so nothing
    is factorised that is larger than the data.
    """

    def __init__(
        self, parts: Sequence[tuple[LinearPart, float, Floats]], error: Floats, S: Floats
    ) -> None:
        """Each of the `parts` comes with its variance and its x. S is the noise's covariance."""
        self._parts, self._error, self._S = parts, error, S
        self._G = keep_definite(sum(v * part.component.covariance for part, v, _ in parts))
        self._Jx = sum(part.J @ x for part, _, x in parts)
        self._energy = sum(part.energy / v for part, v, _ in parts)
        factor = linalg.cho_factor(S, lower=True)
        self._misfit = float(error @ linalg.cho_solve(factor, error))
        self._curvature = 1 + np.trace(linalg.cho_solve(factor, self._G)) / len(error)

    def __call__(self, damping: float) -> tuple[Floats, float]:
        """The step, and the fall in cost that the linear model predicts for it."""
        stiffness = 1 + damping * self._curvature
        a = 1 - 1 / stiffness
        b, power = self._solve(stiffness, self._Jx / stiffness - self._error)
        misfit = stiffness**2 * (b @ self._S @ b)
        energy = a**2 * self._energy + 2 * a * (self._Jx @ b) + power
        step = np.concatenate([v * (part.CJt @ b) - x / stiffness for part, v, x in self._parts])
        return step, float(self._misfit + self._energy - misfit - energy)

    def _solve(self, stiffness: float, data: Floats) -> tuple[Floats, float]:
        """Solve (G + stiffness · S) b = data, and give b·G b too."""
        b = linalg.cho_solve(linalg.cho_factor(self._G + stiffness * self._S), data)
        return b, float(b @ self._G @ b)
