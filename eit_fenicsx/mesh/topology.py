"""What arrays must satisfy to be a mesh that can be solved on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.nodes import DEGREE_OF_NODE_COUNT, SIDES, number_sets
from eit_fenicsx.problem.checks import LARGEST, real_array, whole
from eit_fenicsx.problem.electrodes import MAX_ELECTRODES


class MeshArrays(NamedTuple):
    """The arguments of `Mesh`."""

    points: Floats
    cells: Integers
    electrodes: tuple[Integers, ...]
    nodes: Floats


def from_elements(xy: Floats, triangles: Integers, lines: Sequence[Integers]) -> MeshArrays:
    """Arrays from Gmsh's form, where elements of any order index one list of nodes."""
    used = np.unique(triangles[:, :3])
    vertex = np.full(len(xy), len(used))  # a line off the triangles gets an invalid index
    vertex[used] = np.arange(len(used))
    electrodes = tuple(vertex[facets[:, :2]] for facets in lines)
    return MeshArrays(xy[used], vertex[triangles[:, :3]], electrodes, xy[triangles])


def signed_areas(nodes: Floats) -> Floats:
    a, b = nodes[:, 1] - nodes[:, 0], nodes[:, 2] - nodes[:, 0]
    return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


def checked_arrays(
    points: ArrayLike, cells: ArrayLike, electrodes: Sequence[ArrayLike], nodes: ArrayLike | None
) -> MeshArrays:
    """Read-only copies with the right shapes, ranges and no flat cell."""
    xy = real_array("The mesh's points", points)
    if xy.shape[1:] != (2,) or not (np.abs(xy) <= LARGEST).all():
        raise InputError(f"The mesh's points must be finite and of shape (n, 2), not {xy.shape}.")
    triangles = _indices("The mesh's cells", cells, 3, len(xy))
    whole("The number of electrodes in the mesh", len(electrodes), 2, MAX_ELECTRODES)
    facets = tuple(
        _indices(f"The facets of electrode {k}", rows, 2, len(xy))
        for k, rows in enumerate(electrodes, start=1)
    )
    curved = real_array("The mesh's nodes", xy[triangles] if nodes is None else nodes)
    if (
        curved.shape not in [(len(triangles), n, 2) for n in DEGREE_OF_NODE_COUNT]
        or not np.isfinite(curved).all()
        or not np.array_equal(curved[:, :3], xy[triangles])
    ):
        raise InputError(
            "The mesh's nodes must be finite, of shape (cells, 3 or 6 or 10, 2), and begin with "
            "each cell's vertices."
        )
    extent = np.ptp(curved, axis=1).max(axis=1)
    flat = np.abs(signed_areas(curved)) <= 1e-13 * extent**2
    if flat.any():
        raise InputError(f"The cell at index {flat.argmax()} has no area. Remove it or remesh.")
    return MeshArrays(xy, triangles, facets, curved)


def _indices(name: str, value: ArrayLike, width: int, points: int) -> Integers:
    rows = real_array(name, value)
    if rows.shape[1:] != (width,) or not len(rows):
        raise InputError(f"{name} must be of shape (n, {width}) with n ≥ 1, not {rows.shape}.")
    if not ((rows >= 0) & (rows < points) & (rows == np.floor(rows))).all():
        raise InputError(
            f"{name} must hold point indices from 0 to {points - 1}. "
            "If they count from 1, subtract 1."
        )
    indices = rows.astype(np.int64)
    indices.flags.writeable = False
    return indices


def number_facets(
    cells: Integers, electrodes: Sequence[Integers]
) -> tuple[Integers, list[Integers]]:
    """One numbering of facets, for each cell's edges (m, 3) and for each electrode's facets."""
    groups = [cells[:, SIDES].reshape(-1, 2), *electrodes]
    labels = np.split(number_sets(np.vstack(groups)), np.cumsum([len(g) for g in groups])[:-1])
    return labels[0].reshape(len(cells), -1), labels[1:]


def check_connections(
    cells: Integers,
    electrodes: Sequence[Integers],
    of_cells: Integers,
    of_electrodes: Sequence[Integers],
) -> None:
    """Refuse a mesh whose equations would be singular or would not mean what was intended."""
    uses = np.bincount(of_cells.ravel(), minlength=max(f.max() for f in of_electrodes) + 1)
    if uses.max() > 2:
        raise InputError("More than two cells of the mesh share an edge. Remove repeated cells.")
    owner = np.zeros(cells.max() + 1, dtype=int)
    for k, (facets, labels) in enumerate(zip(electrodes, of_electrodes, strict=True), start=1):
        if (uses[labels] != 1).any():
            raise InputError(
                f"Electrode {k} has a facet that is not on the mesh's boundary. Correct its facets."
            )
        if len(np.unique(labels)) < len(labels):
            raise InputError(f"Electrode {k} lists a facet twice. Remove the repeat.")
        if other := owner[facets].max():
            raise InputError(f"Electrodes {other} and {k} overlap or touch. Leave a gap.")
        owner[facets] = k
    edges = cells[:, SIDES].reshape(-1, 2)
    graph = coo_array((np.ones(len(edges), dtype=bool), edges.T), shape=(len(owner),) * 2)
    pieces = len(np.unique(connected_components(graph, directed=False)[1][cells[:, 0]]))
    if pieces > 1:
        raise InputError(f"The mesh is in {pieces} separate pieces. Merge their shared points.")
