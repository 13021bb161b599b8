"""Room for electrodes that are given as single nodes, by bisecting the wall's edges round them."""

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.mesh.topology import wall_facets

_REACH = 0.25  # of a node's shortest edge: neighbours then leave half of it between them


def refine_round(
    points: Floats, cells: Integers, nodes: Integers
) -> tuple[Floats, Integers, Integers]:
    """Split cells until the wall's facets round each of `nodes` touch no other old vertex.

    Old points and cells keep their numbers. A cell that is split keeps one part. The last array
    is the old cell that each one lies in. `Refinement.split_edges` would number them anew, and an
    EIDORS model's user has values by cell.
    """
    wall = wall_facets(cells)

    def edges(node: int) -> tuple[Integers, Floats]:
        ends = np.setdiff1d(wall[(wall == node).any(axis=1)], node)
        return ends, np.linalg.norm(points[ends] - points[node], axis=1)

    near = np.flatnonzero(np.isin(cells, nodes).any(axis=1))
    patch, parents = cells[near], near
    reaches = [_REACH * edges(node)[1].min() for node in nodes]
    for node, reach in zip(nodes, reaches, strict=True):
        ends, lengths = edges(node)
        shares = (reach / np.maximum(lengths, 2 * reach))[:, None]
        for new, end in enumerate(ends, start=len(points)):
            parents = np.append(parents, parents[np.isin(patch, (node, end)).sum(axis=1) == 2])
            patch, wall = (_split_edge(simplices, node, end, new) for simplices in (patch, wall))
        points = np.vstack([points, (1 - shares) * points[node] + shares * points[ends]])
    parents = np.append(np.arange(len(cells)), parents[len(near) :])
    cells = np.vstack([cells, patch[len(near) :]])
    cells[near] = patch[: len(near)]
    return points, cells, parents


def _split_edge(simplices: Integers, a: int, b: int, new: int) -> Integers:
    """Put the vertex `new` on the edge from `a` to `b`."""
    has_edge = ((simplices == a) | (simplices == b)).sum(axis=1, keepdims=True) == 2
    halves = simplices[has_edge[:, 0]]
    kept = np.where(has_edge & (simplices == a), new, simplices)
    return np.vstack([kept, np.where(halves == b, new, halves)])
