"""A damped Gauss-Newton step in a few unknowns, under linear inequalities.

The inequalities become a least-distance problem: Lawson and Hanson, Solving Least Squares Problems,
chapter 23.
"""

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats

# So many guesses at the bounds that bind mostly find them, and spare loading SciPy's optimisers.
_GUESSES = 6


class DenseStep:
    """Minimises ‖J s + r‖² + damping·‖D s‖² subject to A s ≥ b, where b ≤ 0.

    D holds the norms of J's columns, which makes the step independent of the unknowns' units.
    """

    def __init__(self, J: Floats, r: Floats, A: Floats, b: Floats) -> None:
        norms = np.linalg.norm(J, axis=0)
        # A shape without contrast has no sensitivity to its position, yet must be damped there.
        self._scale = np.maximum(norms, 1e-7 * norms.max(initial=1e-100))
        left, self._singular, self._right = np.linalg.svd(J / self._scale, full_matrices=False)
        self._projected = left.T @ r
        self._A, self._b = (A / self._scale) @ self._right.T, b

    def __call__(self, damping: float) -> tuple[Floats, float]:
        """The step, and the fall in ‖r‖² that the linear model predicts for it."""
        root = np.sqrt(self._singular**2 + damping)
        t = -self._singular * self._projected / root**2
        if (excess := self._b - self._A @ t).max(initial=0) > 0:
            t = t + _find_shortest(self._A / root, excess, np.linalg.norm(t * root)) / root
        change = self._singular * t
        return self._right.T @ t / self._scale, float(-change @ (2 * self._projected + change))


class BrakedStep:
    """A `DenseStep` whose direction is damped by ‖B s‖², and whose length is not.

    The length comes from a line search on the linear model, so it costs no solve.
    """

    def __init__(self, J: Floats, r: Floats, A: Floats, b: Floats, B: Floats) -> None:
        self._direction = DenseStep(np.vstack([J, B]), np.pad(r, (0, len(B))), A, b)
        self._J, self._r, self._A, self._b = J, r, A, b

    def __call__(self, damping: float) -> tuple[Floats, float]:
        s = self._direction(damping)[0]
        change, slope = self._J @ s, self._A @ s
        curvature = float(change @ change + damping * np.sum((self._direction._scale * s) ** 2))
        nears = slope < -1e-9  # along an active bound, the slope is rounding error of either sign
        room = np.min(self._b[nears] / slope[nears], initial=np.inf)
        length = max(min(-float(change @ self._r) / max(curvature, 1e-300), float(room)), 1.0)
        return length * s, float(-length * change @ (2 * self._r + length * change))


def _find_shortest(G: Floats, h: Floats, most: float | np.floating) -> Floats:
    """Find the shortest y with G y ≥ h, given that one is no longer than `most`.

    Its dual is a non-negative least-squares problem.
    """
    norms = np.maximum(np.linalg.norm(G, axis=1), 1e-300)
    may_bind = h > -most * norms
    G, h, norms = G[may_bind], h[may_bind], norms[may_bind]
    active = h > 0
    for _ in range(_GUESSES):
        rows = G[active] / norms[active, None]
        weights = np.linalg.lstsq(rows @ rows.T, (h / norms)[active])[0]
        y = weights @ rows
        slack = (G @ y - h) / norms / max(np.linalg.norm(y), 1e-300)
        if (weights >= 0).all() and slack.min() > -1e-10 and (slack[active] < 1e-10).all():
            return y
        active[active] = weights > 0
        active |= slack < -1e-10
    E = np.vstack([G.T / norms, h / norms / most])
    f = np.append(np.zeros(G.shape[1]), 1.0)
    remainder = E @ scipy.optimize.nnls(E, f, maxiter=100 * len(h))[0] - f
    return -most * remainder[:-1] / min(remainder[-1], -1e-300)
