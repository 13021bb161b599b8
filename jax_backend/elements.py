"""Lagrange elements on straight or curved simplices. The geometry takes NumPy or JAX arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from jax.tree_util import register_dataclass
from numpy.polynomial import Polynomial

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.backend.complex_pair import by_parts
from eit_fenicsx.backend.interface import Problem
from eit_fenicsx.backend.quadrature import Rule
from eit_fenicsx.mesh.mesh import geometry_degree
from eit_fenicsx.mesh.nodes import lattice
from eit_fenicsx.problem.interior.shapes import Math, Value

type Matrix = Sequence[Sequence[Value]]  # a few rows and columns, each entry an array over cells


def tabulate(degree: int, points: Floats) -> tuple[Floats, Floats]:
    """Evaluate the basis (Q, n) and its gradients (dim, Q, n) at points of the unit simplex."""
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


@register_dataclass
@dataclass(frozen=True)
class CellIntegrals:
    """A quadrature rule's tables on the unit simplex, from which the cells' matrices follow.

    A matrix is (n, n). On a long body it is (2, n, n): ∫ σ ∇φ_a·∇φ_b, and then ∫ σ φ_a φ_b.
    """

    values: Value  # (Q, nodes), of the geometry's basis
    gradients: Value  # (dim, Q, nodes), of the same
    products: Value  # (terms, Q, *matrix): what each term of the `metric` multiplies

    @classmethod
    def of(cls, problem: Problem, rule: Rule) -> Self:
        values, g = tabulate(problem.order, rule.points)
        every = np.einsum("q,iqa,jqb->ijqab", rule.weights, g, g)
        products = np.array([every[i, j] + (i != j) * every[j, i] for i, j in _pairs(len(g))])
        if problem.long_body:
            both = np.zeros((len(products) + 1, len(values), 2, *products.shape[2:]))
            both[:-1, :, 0] = products
            both[-1, :, 1] = np.einsum("q,qa,qb->qab", rule.weights, values, values)
            products = both
        geometry = tabulate(geometry_degree(problem.mesh), rule.points)
        return cls(*geometry, problem.depth * products)

    def metric(self, m: Math, x: Sequence[Value], tensor: Value = None) -> Value:
        """Compute the upper triangle of |det J|·J⁻¹KJ⁻ᵀ, (cells, terms, Q).

        `x` holds each coordinate of the nodes, (cells, nodes). K is the identity, or a symmetric
        `tensor` (cells, Q or 1, dim, dim). A long body has a last term, |det J|·tr K/2.
        """
        # Measured from the cell's own corner, the tiny cells at electrode ends keep their digits.
        J = [[(xi - xi[:, :1]) @ g.T for g in self.gradients] for xi in x]
        axes, volume = range(len(J)), determinant(J)
        volume *= m.sign(volume.real)  # unlike abs, this carries a complex step

        def terms(K: Value) -> Value:
            C = [[_cofactor(J, k, i) for i in axes] for k in axes]
            KC = (
                C
                if K is None
                else [[sum(K[..., k, n] * C[n][j] for n in axes) for j in axes] for k in axes]
            )
            entries = [sum(C[k][i] * KC[k][j] for k in axes) / volume for i, j in _pairs(len(J))]
            if len(self.products) > len(entries):
                entries.append(volume if K is None else volume * (K[..., 0, 0] + K[..., 1, 1]) / 2)
            return m.stack(entries, axis=1)

        return by_parts(terms, tensor)

    def integrate(self, m: Math, metric: Value) -> Value:
        """Sum a `metric`, which may have been multiplied by σ, into the cells' matrices."""
        return by_parts(lambda part: m.tensordot(part, self.products), metric)


def facet_masses(
    nodes: Floats, degree: int, order: int, side: int, rule: Rule
) -> tuple[Integers, Floats]:
    """List the local nodes (s,) on one side of some cells, and integrate φ_a φ_b, (cells, s, s)."""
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
    """Place a facet rule's points on a cell's side, and give the basis' slopes there, (t, Q, n)."""
    corners = np.delete(np.eye(rule.points.shape[1] + 2)[:, 1:], side, axis=0)
    edges = corners[1:] - corners[0]
    points = corners[0] + rule.points @ edges
    return points, np.tensordot(edges, tabulate(degree, points)[1], 1)


def determinant(A: Matrix) -> Value:
    """Compute a determinant by expansion, which for so few rows compiles to one loop over cells."""
    return sum(A[0][j] * _cofactor(A, 0, j) for j in range(len(A))) if len(A) > 1 else A[0][0]


def _cofactor(A: Matrix, i: int, j: int) -> Value:
    minor = determinant([[*row[:j], *row[j + 1 :]] for row in (*A[:i], *A[i + 1 :])])
    return -minor if (i + j) % 2 else minor


def _pairs(dim: int) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(dim), 2))
