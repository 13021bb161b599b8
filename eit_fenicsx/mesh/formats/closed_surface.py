"""A body from the closed surface in an STL, PLY or OBJ file, or from a mesh's wall."""

import numpy as np
from scipy.spatial import KDTree

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.bisection import Refinement
from eit_fenicsx.mesh.formats.simplices import TaggedCells
from eit_fenicsx.mesh.nodes import drop_repeats, number_sets
from eit_fenicsx.mesh.topology import count_pieces, label_pieces, wall_facets
from eit_fenicsx.problem.bodies.facets import normals, triangle_edges
from eit_fenicsx.problem.bodies.surface import Surface
from eit_fenicsx.problem.checks import whole

MAX_TRIANGLES = 1_000_000
# As shares of the body's extent: what single precision cannot tell apart, and the longest edge that
# is kept. Distances are sought among triangles with nearby centres, which longer ones would escape.
_ROUNDING, _LONGEST = 1e-6, 0.1
_BATCH = 1 << 19  # pairs of triangles


def surface_from(points: Floats, triangles: Integers) -> Surface:
    """Check that triangles enclose one body, and turn them all outward."""
    whole("The number of the surface's triangles", len(triangles), 1, MAX_TRIANGLES)
    points, triangles = _merge_points(points, triangles)
    edges = triangle_edges(triangles)
    labels = number_sets(edges)
    uses = np.bincount(labels)[labels]
    if (uses == 1).any():
        raise InputError(
            f"The surface is open: {(uses == 1).sum():,} edges have only one triangle, as at "
            f"{_name_place(points[edges[uses == 1][0]])}. Close its holes. A 2D body must lie in a "
            "plane of constant x, y or z."
        )
    if (uses > 2).any():
        raise InputError(
            f"The surface touches itself, or has an inner wall, at "
            f"{_name_place(points[edges[uses > 2][0]])}. Export the body's outer surface alone."
        )
    if (crossing := find_crossing(points[triangles])) is not None:
        raise InputError(
            f"The surface crosses itself near {_name_place(crossing)}. Repair it there, or unite "
            "its parts into one solid before you export it."
        )
    if (pieces := count_pieces(triangles)) > 1:
        raise InputError(
            f"The file holds {pieces} separate surfaces. Export the body's outer one alone; a mesh "
            "of tetrahedra can have inner parts as groups."
        )
    return Surface(*_shorten_edges(points, turn_outward(points, triangles, labels)))


def surface_of(body: TaggedCells) -> Surface:
    """Describe a mesh of tetrahedra by its wall, and keep the tetrahedra."""
    used, triangles = np.unique(wall_facets(body.cells), return_inverse=True)
    return Surface(*_shorten_edges(body.points[used], triangles), mesh=body)


def find_crossing(corners: Floats) -> Floats | None:
    """Find one of (n, 3, 3) triangles that another's edge passes through, if there is any."""
    centres, low, high = corners.mean(axis=1), corners.min(axis=1), corners.max(axis=1)
    radii, tree = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1), KDTree(centres)
    tolerance = _ROUNDING * np.abs(corners).max()
    # Of two triangles that meet, the larger has the other's centre within twice its own radius.
    counts = tree.query_ball_point(centres, 2 * radii, return_length=True)
    splits = np.flatnonzero(np.diff(np.cumsum(counts) // _BATCH)) + 1
    for own in np.split(np.arange(len(corners)), splits):
        j = own.repeat(counts[own])
        k = np.concatenate(tree.query_ball_point(centres[own], 2 * radii[own]))
        is_near = (radii[k] <= radii[j]) & ((low[j] <= high[k]) & (low[k] <= high[j])).all(axis=1)
        one, other = corners[j[is_near]], corners[k[is_near]]
        if (hits := _is_pierced(one, other, tolerance) | _is_pierced(other, one, tolerance)).any():
            return other[hits.argmax()]
    return None


def _is_pierced(triangles: Floats, others: Floats, tolerance: float) -> Booleans:
    """Whether an edge of each of the `others` passes through its triangle."""
    normal = normals(triangles)
    heights = np.einsum("nkd,nd->nk", others - triangles[:, :1], normal)
    ahead = np.roll(heights, -1, axis=1)
    n, k = np.nonzero((heights * ahead < 0) & (np.minimum(abs(heights), abs(ahead)) > tolerance))
    share = (heights[n, k] / (heights - ahead)[n, k])[:, None]
    rays = triangles[n] - (others[n, k] + share * (others[n, (k + 1) % 3] - others[n, k]))[:, None]
    turns = np.einsum("nkd,nd->nk", np.cross(rays, np.roll(rays, -1, axis=1)), normal[n])
    is_within = (turns >= 0).all(axis=1) & (turns.sum(axis=1) > tolerance**2)
    return np.isin(np.arange(len(triangles)), n[is_within])


def _merge_points(points: Floats, triangles: Integers) -> tuple[Floats, Integers]:
    """Join points that coincide, and drop the triangles that then collapse or repeat."""
    pairs = KDTree(points).query_pairs(
        _ROUNDING * np.ptp(points, axis=0).max(), output_type="ndarray"
    )
    same = label_pieces(pairs[:, 0], pairs[:, 1], len(points))
    triangles = np.unique(same, return_index=True)[1][same][triangles]
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    if not len(triangles):
        raise InputError("All of its triangles are flat. Export the surface again.")
    triangles = drop_repeats(triangles, 3)
    used, triangles = np.unique(triangles, return_inverse=True)
    return points[used], triangles


def turn_outward(points: Floats, triangles: Integers, edge_labels: Integers) -> Integers:
    """Give all triangles the order of corners that faces outward, whichever the file gave them."""
    count, edges = len(triangles), triangle_edges(triangles)
    one, other = np.argsort(edge_labels).reshape(-1, 2).T
    # A graph of every triangle's two sides. Neighbours agree if they run their edge both ways.
    disagree = edges[one, 0] == edges[other, 0]
    links = [
        np.column_stack([one // 3 + count * side, other // 3 + count * (disagree ^ side)])
        for side in (False, True)
    ]
    starts, ends = np.vstack(links).T
    sides = label_pieces(starts, ends, 2 * count)
    triangles = np.where(sides[:count, None] == sides[0], triangles, triangles[:, ::-1])
    volume = np.linalg.det(points[triangles] - points[0]).sum()
    return triangles if volume > 0 else triangles[:, ::-1]


def _shorten_edges(points: Floats, triangles: Integers) -> tuple[Floats, Integers]:
    longest = _LONGEST * np.ptp(points, axis=0).max()
    return Refinement.of(points, triangles).refine_to(lambda _: longest)[:2]


def _name_place(points: Floats) -> str:
    return "({:.3g}, {:.3g}, {:.3g}) m".format(*points.mean(axis=0))
