"""Lagrange elements on straight or curved simplices. The geometry takes NumPy or JAX arrays."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial import Polynomial

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.backend.quadrature import Rule
from eit_fenicsx.mesh.nodes import lattice
from eit_fenicsx.problem.interior.shapes import Math, Value

type Matrix = Sequence[Sequence[Value]]  # a few rows and columns, each entry an array over cells


def tabulate(degree: int, points: Floats) -> tuple[Floats, Floats]:
    """Basis values (Q, n) and gradients (dim, Q, n) at (Q, dim) points of the unit simplex."""
    dim = points.shape[1]
    barycentric = np.vstack([1 - points.sum(axis=1), points.T])
    # A basis function is a product with one factor for each barycentric coordinate. Factor k is 1
    # on the lattice plane k and 0 on the planes below it.
    factors = [Polynomial([1.0])]
    for k in range(degree):
        factors.append(factors[-1] * Polynomial([-k, degree]) / (k + 1))
    picked = lattice(dim, degree).T, np.arange(dim + 1)[:, None]
    values = np.array([f(barycentric) for f in factors])[picked]
    slopes = np.array([f.deriv()(barycentric) for f in factors])[picked]
    partial = np.array([slopes[i] * np.delete(values, i, 0).prod(0) for i in range(dim + 1)])
    return values.prod(axis=0).T, (partial[1:] - partial[0]).transpose(0, 2, 1)


def gradient_products(order: int, rule: Rule) -> Floats:
    """Weighted products of reference gradients, (pairs, Q, n, n), pair by pair as in `metric`."""
    g = tabulate(order, rule.points)[1]
    products = np.einsum("q,iqa,jqb->ijqab", rule.weights, g, g)
    return np.array([products[i, j] + (i != j) * products[j, i] for i, j in _pairs(len(g))])


def metric(m: Math, x: Sequence[Value], gradients: Value) -> Value:
    """The upper triangle of |det J|·J⁻¹J⁻ᵀ, (cells, pairs, Q).

    `x` holds each coordinate of the nodes, (cells, nodes), and `gradients` is (dim, Q, nodes).
    """
    # Measured from the cell's own corner, the tiny cells at electrode ends keep their digits.
    J = [[(xi - xi[:, :1]) @ g.T for g in gradients] for xi in x]
    axes, volume = range(len(J)), determinant(J)
    volume *= m.sign(volume.real)  # unlike abs, this carries a complex step
    entries = [
        sum(_cofactor(J, k, i) * _cofactor(J, k, j) for k in axes) / volume
        for i, j in _pairs(len(J))
    ]
    return m.stack(entries, axis=1)


def facet_masses(
    nodes: Floats, degree: int, order: int, side: int, rule: Rule
) -> tuple[Integers, Floats]:
    """The local nodes (s,) on one side of the given cells, and ∫ φ_a φ_b, (cells, s, s)."""
    dim = nodes.shape[-1]
    points, along = on_side(degree, side, rule)
    tangents = np.einsum("tqa,cai->cqti", along, nodes - nodes[:, :1])
    measure = np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(2, 3))) * rule.weights
    local = np.flatnonzero(lattice(dim, order)[:, side] == 0)
    values = tabulate(order, points)[0][:, local]
    return local, np.einsum("cq,qa,qb->cab", measure, values, values)


def cell_masses(nodes: Floats, degree: int, order: int, rule: Rule) -> Floats:
    """Integrate φ_a φ_b over each of the given cells, as (cells, n, n)."""
    maps = np.einsum("tqa,cai->cqti", tabulate(degree, rule.points)[1], nodes - nodes[:, :1])
    values = tabulate(order, rule.points)[0]
    return np.einsum("cq,qa,qb->cab", np.abs(np.linalg.det(maps)) * rule.weights, values, values)


def on_side(degree: int, side: int, rule: Rule) -> tuple[Floats, Floats]:
    """A facet rule's points on one side of a cell, and the basis' slopes along it, (t, Q, n)."""
    corners = np.delete(np.eye(rule.points.shape[1] + 2)[:, 1:], side, axis=0)
    edges = corners[1:] - corners[0]
    points = corners[0] + rule.points @ edges
    return points, np.tensordot(edges, tabulate(degree, points)[1], 1)


def determinant(A: Matrix) -> Value:
    """By expansion, which for so few rows compiles to one loop over the cells."""
    return sum(A[0][j] * _cofactor(A, 0, j) for j in range(len(A))) if len(A) > 1 else A[0][0]


def _cofactor(A: Matrix, i: int, j: int) -> Value:
    minor = determinant([[*row[:j], *row[j + 1 :]] for row in (*A[:i], *A[i + 1 :])])
    return -minor if (i + j) % 2 else minor


def _pairs(dim: int) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(dim), 2))
