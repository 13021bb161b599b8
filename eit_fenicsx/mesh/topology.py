"""What arrays must satisfy to be a mesh that can be solved on."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.nodes import DEGREE_OF_NODE_COUNT, SIDES, number_sets
from eit_fenicsx.problem.checks import LARGEST, real_array, whole
from eit_fenicsx.problem.electrodes import MAX_ELECTRODES

MAX_CELLS = 10_000_000


class MeshArrays(NamedTuple):
    """The arguments of `Mesh`."""

    points: Floats
    cells: Integers
    electrodes: tuple[Integers, ...]
    nodes: Floats


def from_elements(x: Floats, elements: Integers, facets: Sequence[Integers]) -> MeshArrays:
    """Convert from Gmsh's form, where elements of any order index one list of nodes.

    `facets` holds the vertices alone of each electrode's elements.
    """
    dim = x.shape[1]
    used = np.unique(elements[:, : dim + 1])
    vertex = np.full(len(x), len(used))  # a facet off the cells gets an invalid index
    vertex[used] = np.arange(len(used))
    electrodes = tuple(vertex[rows] for rows in facets)
    return MeshArrays(x[used], vertex[elements[:, : dim + 1]], electrodes, x[elements])


def stack_electrodes(electrodes: Sequence[Integers]) -> Integers:
    """Stack all electrodes' rows. Beside cells on a sheet's face, facets end in a −1."""
    width = max(rows.shape[1] for rows in electrodes)
    pads = [((0, 0), (0, width - rows.shape[1])) for rows in electrodes]
    return np.vstack(
        [np.pad(r, pad, constant_values=-1) for r, pad in zip(electrodes, pads, strict=True)]
    )


def split_electrodes(rows: Integers, starts: Integers) -> tuple[Integers, ...]:
    """Undo `stack_electrodes`, given the first row of each electrode but the first."""
    return tuple(own[:, (own >= 0).any(axis=0)] for own in np.split(rows, starts))


def signed_volumes(nodes: Floats) -> Floats:
    """Compute the volume between each cell's vertices, with its sign; in 2D, the area."""
    dim = nodes.shape[2]
    return np.linalg.det(nodes[:, 1 : dim + 1] - nodes[:, :1]) / math.factorial(dim)


def orient_cells(points: Floats, cells: Integers) -> Integers:
    """Swap the first two vertices of each cell whose volume is negative."""
    is_mirrored, oriented = signed_volumes(points[cells]) < 0, cells.copy()
    oriented[is_mirrored, :2] = cells[is_mirrored, 1::-1]
    return oriented


def checked_arrays(
    points: ArrayLike, cells: ArrayLike, electrodes: Sequence[ArrayLike], nodes: ArrayLike | None
) -> MeshArrays:
    """Check shapes and ranges, refuse a flat cell, and return read-only copies."""
    x = real_array("The mesh's points", points)
    if x.shape[1:] not in ((2,), (3,)) or not (np.abs(x) <= LARGEST).all():
        raise InputError(
            f"The mesh's points must be finite and of shape (n, 2) or (n, 3), not {x.shape}."
        )
    dim = x.shape[1]
    simplices = indices(f"In {dim}D, the mesh's cells", cells, dim + 1, len(x))
    whole("The number of cells", len(simplices), 1, MAX_CELLS)
    whole("The number of electrodes in the mesh", len(electrodes), 2, MAX_ELECTRODES)
    facets = tuple(
        indices(
            f"The facets of electrode {k}", rows, 3 if np.shape(rows)[1:] == (3,) else dim, len(x)
        )
        for k, rows in enumerate(electrodes, start=1)
    )
    curved = real_array("The mesh's nodes", x[simplices] if nodes is None else nodes)
    counts = DEGREE_OF_NODE_COUNT[dim]
    if (
        curved.shape not in [(len(simplices), n, dim) for n in counts]
        or not (np.abs(curved) <= LARGEST).all()
        or not np.array_equal(curved[:, : dim + 1], x[simplices])
    ):
        raise InputError(
            f"The mesh's nodes must be finite, of shape (cells, {' or '.join(map(str, counts))}, "
            f"{dim}), and begin with each cell's vertices."
        )
    extent = np.ptp(curved, axis=1).max(axis=1)
    flat = np.abs(signed_volumes(curved)) <= 1e-13 * extent**dim
    if flat.any():
        raise InputError(f"The cell at index {flat.argmax()} is flat. Remove it or remesh.")
    return MeshArrays(x, simplices, facets, curved)


def checked_groups(groups: Mapping[Any, ArrayLike] | None, cells: int) -> dict[str | int, Integers]:
    """Check the groups, and list each one's cells once, in order. Empty groups are left out."""
    if not isinstance(groups, Mapping | None):
        raise InputError('groups must map names or tags to cells, as in {"lung": [0, 1, 2]}.')
    checked: dict[str | int, Integers] = {}
    for key, members in (groups or {}).items():
        own = np.unique(real_array(f"The group {key!r}", members))
        if not ((own >= 0) & (own < cells) & (own == np.floor(own))).all():
            raise InputError(f"The group {key!r} must hold cell indices from 0 to {cells - 1}.")
        if own.size:
            name = key if isinstance(key, str) else whole("A group's tag", key, 1, 2**31)
            checked[name] = own.astype(np.int64)
    return checked


def indices(name: str, value: ArrayLike, width: int, points: int) -> Integers:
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
    """Number the facets: each cell's sides (m, dim + 1), and each wall electrode's."""
    dim = cells.shape[1] - 1
    on_wall = [rows if rows.shape[1] == dim else rows[:0, :dim] for rows in electrodes]
    groups = [cells[:, SIDES[dim]].reshape(-1, dim), *on_wall]
    labels = np.split(number_sets(np.vstack(groups)), np.cumsum([len(g) for g in groups])[:-1])
    return labels[0].reshape(len(cells), -1), labels[1:]


def wall_facets(cells: Integers) -> Integers:
    """List the vertices (n, dim) of the facets that only one cell has.

    They face outward if the cells have positive volumes.
    """
    dim = cells.shape[1] - 1
    labels = number_facets(cells, [])[0].ravel()
    return cells[:, SIDES[dim]].reshape(-1, dim)[np.bincount(labels)[labels] == 1]


def check_connections(
    cells: Integers,
    electrodes: Sequence[Integers],
    of_cells: Integers,
    of_electrodes: Sequence[Integers],
) -> None:
    """Refuse a mesh whose equations would be singular or would not mean what was intended."""
    uses = np.bincount(of_cells.ravel(), minlength=max(f.max(initial=0) for f in of_electrodes) + 1)
    if uses.max() > 2:
        raise InputError("More than two cells of the mesh share a facet. Remove repeated cells.")
    owner = np.zeros(cells.max() + 1, dtype=int)
    for k, (facets, labels) in enumerate(zip(electrodes, of_electrodes, strict=True), start=1):
        if (uses[labels] != 1).any():
            raise InputError(
                f"Electrode {k} has a facet that is not on the mesh's boundary. Correct its facets."
            )
        if not len(labels) and find_cells(cells, facets).min() < 0:
            raise InputError(f"Electrode {k} has a triangle that is no cell. Correct its rows.")
        if len(np.unique(labels)) < len(labels):
            raise InputError(f"Electrode {k} lists a facet twice. Remove the repeat.")
        if other := owner[facets].max():
            raise InputError(f"Electrodes {other} and {k} overlap or touch. Leave a gap.")
        owner[facets] = k
    if (pieces := count_pieces(cells)) > 1:
        raise InputError(f"The mesh is in {pieces} separate pieces. Merge their shared points.")


def find_cells(cells: Integers, rows: Integers) -> Integers:
    """Find the index of the cell that has each row's vertices; −1 if there is none."""
    near = np.flatnonzero(np.isin(cells, rows).all(axis=1))
    labels = number_sets(np.vstack([cells[near], rows]))
    index = np.full(labels.max() + 1, -1)
    index[labels[: len(near)]] = near
    return index[labels[len(near) :]]


def count_pieces(cells: Integers) -> int:
    """Count the parts of a mesh that share no vertex."""
    pieces = label_pieces(cells[:, :-1].ravel(), cells[:, 1:].ravel(), cells.max() + 1)
    return len(np.unique(pieces[cells[:, 0]]))


def label_pieces(starts: Integers, ends: Integers, count: int) -> Integers:
    """Number the connected piece of each of `count` items, which links (starts, ends) join."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(starts), dtype=bool), (starts, ends)), shape=(count, count))
    return connected_components(graph, directed=False)[1]
