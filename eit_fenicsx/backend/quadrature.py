"""Quadrature rules. Both backends use these, so they discretise exactly the same integrals."""

import functools
from typing import NamedTuple

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats


class Rule(NamedTuple):
    """(Q, dim) points on the unit simplex and (Q,) weights that sum to its volume."""

    points: Floats
    weights: Floats


@functools.cache
def simplex_rule(dim: int, n: int) -> Rule:
    """The conical product of n-point Gauss rules, exact to degree 2n − 1."""
    points, weights = np.zeros((1, 0)), np.ones(1)
    for d in range(dim):
        t, w = scipy.special.roots_jacobi(n, d, 0)
        t, w = (t + 1) / 2, w / 2 ** (d + 1)
        layers = np.kron(1 - t[:, None], points)
        points = np.column_stack([layers, np.repeat(t, len(points))])
        weights = np.kron(w, weights)
    return Rule(points, weights)
