"""A damped Gauss-Newton step without a stored Jacobian, by iteration in the space of the data.

The iteration is that of conjugate gradients, but it keeps every direction with its product by
J C Jᵀ. Another damping, weight or frame then starts from all that the earlier ones found. The same
problem on coarse cells preconditions it.
"""

import logging
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.evidence import keep_definite
from eit_fenicsx.inverse.parts import LinearPart
from eit_fenicsx.inverse.steps.data_space import DataSpaceStep

log = logging.getLogger(__name__)

# The iteration ends when the cost is certainly within this share of its minimum.
_GAP = 1e-4
# One iteration adds at most so many directions, and none weaker than this share of the strongest.
_WIDEST, _WEAK = 16, 0.1


class IterativeStep(DataSpaceStep):
    """A `DataSpaceStep` of which some parts know J C Jᵀ only by products."""

    def _solve(self, stiffness: float, data: Floats) -> tuple[Floats, float]:
        parts = [(part, variance) for part, variance, _ in self._parts]
        b, signal = solve_by_products(parts, stiffness * self._S, data[:, None])
        return b[:, 0], float(np.vdot(b, signal))


def solve_by_products(
    parts: Sequence[tuple[LinearPart, float]], S: Floats, data: Floats
) -> tuple[Floats, Floats]:
    """Solve (G + S) b = data (n, F), where G sums the parts' J C Jᵀ times their variances.

    Returns b and G b. The misfit of the residual under the noise S is the duality gap, which bounds
    the cost above its minimum. With n directions the answer is exact, so the iteration always ends.
    """
    large = [(part.products, variance) for part, variance in parts if part.products]
    rough = sum(v * part.component.covariance for part, v in parts)
    root, noise = (linalg.cholesky(A, lower=True) for A in (keep_definite(rough) + S, S))
    stored = sum(v * part.component.covariance for part, v in parts if not part.products)
    rest = S + stored + (keep_definite(rough) - rough)

    def apply(V: Floats, images: Sequence[Floats]) -> Floats:
        return rest @ V + sum(v * GV for (_, v), GV in zip(large, images, strict=True))

    # The directions V are kept orthonormal under the preconditioner, so W = rootᵀ V is so plainly.
    V = large[0][0].directions
    W, R = np.linalg.qr(root.T @ V)
    KV = apply(V, [products.images for products, _ in large])
    V, KV = (linalg.solve_triangular(R, A.T, trans="T").T for A in (V, KV))
    while True:
        amounts = np.linalg.solve(V.T @ KV, V.T @ data)
        b, residual = V @ amounts, data - KV @ amounts
        gaps = np.sum(linalg.solve_triangular(noise, residual, lower=True) ** 2, axis=0)
        is_open = gaps > _GAP * np.sum(b * data, axis=0)
        new = _choose_directions(linalg.solve_triangular(root, residual[:, is_open], lower=True), W)
        if not new.size:
            log.debug("Solved for %d frames with %d products", data.shape[1], V.shape[1])
            return b, data - residual - S @ b
        added = linalg.solve_triangular(root, new, lower=True, trans="T")
        images = [products.add(added) for products, _ in large]
        V, W, KV = np.hstack([V, added]), np.hstack([W, new]), np.hstack([KV, apply(added, images)])


def _choose_directions(residuals: Floats, known: Floats) -> Floats:
    """Find orthonormal columns for the most of the residuals that lies across the `known` ones.

    A residual is orthogonal to those, so one that lies among them is only rounding error.
    """
    across = residuals / (np.linalg.norm(residuals, axis=0) + 1e-300)
    for _ in range(2):
        across = across - known @ (known.T @ across)
    axes, strengths, _ = np.linalg.svd(across, full_matrices=False)
    return axes[:, strengths > _WEAK * strengths.max(initial=1.0)][:, :_WIDEST]
