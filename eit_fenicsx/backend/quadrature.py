"""Quadrature rules. Both backends use these, so they discretise exactly the same integrals."""

import functools
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats


class Rule(NamedTuple):
    """A quadrature rule: (Q, dim) points on the unit simplex, and weights summing to its volume."""

    points: Floats
    weights: Floats


@functools.cache
def simplex_rule(dim: int, n: int) -> Rule:
    """Build the conical product of n-point Gauss rules, which is exact to degree 2n − 1."""
    points: Floats = np.zeros((1, 0))
    weights: Floats = np.ones(1)
    for d in range(dim):
        t, w = _gauss(n, d)
        layers = np.kron(1 - t[:, None], points)
        points = np.column_stack([layers, np.repeat(t, len(points))])
        weights = np.outer(w, weights).ravel()
    return Rule(points, weights)


def _gauss(n: int, power: int) -> tuple[Floats, Floats]:
    """Compute Gauss's rule for (1 − t)^power on [0, 1] (Golub and Welsch, Math. Comp. 23, 1969)."""
    k = np.arange(1, n)
    s = 2 * k + power
    diagonal = np.r_[-power / (power + 2), -(power**2) / (s * (s + 2))]
    below = 2 * k * (k + power) / s / np.sqrt(s**2 - 1)
    roots, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(below, -1))
    return (roots + 1) / 2, vectors[0] ** 2 / (power + 1)
