"""Finer simplices by splitting edges, the longest first: Rivara, Int. J. Numer. Methods Eng. 20
(1984) 745. All cells split their edges in one order, so neighbours agree on their common faces."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.mesh.topology import MAX_CELLS
from eit_fenicsx.problem.checks import whole


class Refinement(NamedTuple):
    """Simplices that were cut from those of an original mesh."""

    points: Floats
    cells: Integers
    parents: Integers  # the original cell that each lies in

    @classmethod
    def of(cls, points: Floats, cells: Integers) -> "Refinement":
        """Start from an original mesh."""
        return cls(points, cells, np.arange(len(cells)))

    def split_edges(self, edges: Integers, shares: Floats) -> "Refinement":
        """Split each of the edges, as `edges_of` gives them, at that share of its length."""
        if not len(edges):
            return self
        start, end = self.points[edges.T]
        order = np.argsort(-np.linalg.norm(end - start, axis=1), kind="stable")
        ranks, total = np.argsort(order), len(self.points) + len(edges)
        keys, pairs = edges @ [total, 1], _pairs(self.cells)
        done, cells, parents = [], self.cells, self.parents
        while len(cells):
            own = np.sort(cells[:, pairs]) @ [total, 1]
            at = np.searchsorted(keys, own).clip(max=len(keys) - 1)
            first = np.where(keys[at] == own, ranks[at], len(keys)).min(axis=1)
            is_whole = first == len(keys)
            done.append((cells[is_whole], parents[is_whole]))
            edge, cells = order[first[~is_whole], None], cells[~is_whole]
            halves = [np.where(cells == e[edge], len(self.points) + edge, cells) for e in edges.T]
            cells, parents = np.vstack(halves), np.tile(parents[~is_whole], 2)
        points = np.vstack([self.points, start + shares[:, None] * (end - start)])
        return Refinement(points, *map(np.concatenate, zip(*done, strict=True)))

    def refine_to(self, size: Callable[[Floats], Floats | float]) -> "Refinement":
        """Halve edges until none is longer than the `size` at its middle."""
        mesh, checked = self, 0
        while True:
            edges = edges_of(mesh.cells[mesh.cells.max(axis=1) >= checked])
            start, end = mesh.points[edges.T]
            edges = edges[np.linalg.norm(end - start, axis=1) > size((start + end) / 2)]
            if not len(edges):
                return mesh
            mesh, checked = mesh.split_edges(edges, np.full(len(edges), 0.5)), len(mesh.points)
            whole("The number of cells after refinement", len(mesh.cells), 1, MAX_CELLS)


def edges_of(simplices: Integers) -> Integers:
    """List the edges (n, 2) in order: each once, from its lower vertex."""
    count = int(simplices.max()) + 1
    keys = np.unique(np.sort(simplices[:, _pairs(simplices)]) @ [count, 1])
    return np.column_stack(np.divmod(keys, count))


def _pairs(simplices: Integers) -> Integers:
    return np.array(list(combinations(range(simplices.shape[1]), 2)))
