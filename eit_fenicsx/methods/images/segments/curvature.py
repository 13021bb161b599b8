"""The curvature of the cost that Gauss-Newton leaves out where a material saturates.

A cell cannot be more than full, nor an object more than a perfect insulator or conductor. The tips
of a pointed outline press against both limits. There the linearised problem promises a fall in cost
that no step delivers, the damping rises, and the whole fit crawls.

The readings are nearly linear in each cell's filling and in an inclusion's ratio. So the missing
part of the Hessian is the cost's gradient by those, times their own second derivatives, and needs
no further solve.
"""

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.inverse.evidence import Variances
from eit_fenicsx.inverse.parameters.inclusions import Inclusion, LevelSetSpace
from eit_fenicsx.inverse.parameters.level_sets import Edge, LevelSets

# Curvature below this share of the prior's cannot make a full step raise the cost, and is left out.
_SLIGHT = 0.5


def curvature_rows(field: LevelSets, x: Floats, pull: Floats, variances: Variances) -> Floats:
    """Return rows R (k, unknowns) such that RᵀR is the positive part of the missing Hessian.

    The Hessian is that of half the cost, and `pull` (r,) is its gradient by the predicted readings.
    """
    parts = [np.zeros((0, 1))]  # for the background
    for one, edge in zip(field.inclusions(x), field.edges(x), strict=True):
        by_leak = pull @ field.part_jacobians(x)[one.name, 0]
        parts.append(np.sqrt(np.maximum(by_leak * one.ratio_curvature, 0))[None])
        parts.append(_outline_rows(field.space, one, edge, pull, variances))
    return linalg.block_diag(*parts)


def _outline_rows(
    space: LevelSetSpace, one: Inclusion, edge: Edge, pull: Floats, variances: Variances
) -> Floats:
    """Return the rows for one inclusion's ellipsoid, coarse field and fine field."""
    by_ellipsoid = space.level_jacobian(one, space.state.points[edge.cells])
    by_shape = [by_ellipsoid, *(basis[edge.cells].toarray() for basis in space.bases)]
    deviations = np.concatenate(
        [np.full(A.shape[1], variances[one.name, k] ** 0.5) for k, A in enumerate(by_shape, 1)]
    )
    A = np.hstack(by_shape) * deviations
    is_active = A.any(axis=0)
    A = A[:, is_active]
    values, vectors = np.linalg.eigh(A.T * (pull @ edge.jacobian * edge.curvature) @ A)
    is_kept = values > _SLIGHT
    rows = np.zeros((is_kept.sum(), len(deviations)))
    rows[:, is_active] = (vectors[:, is_kept] * np.sqrt(values[is_kept])).T
    return rows / deviations
