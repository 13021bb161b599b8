"""Gmsh's .msh files, through meshio: unlike Gmsh itself, it never runs a file as a script."""

import codecs
import io
import re
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stderr
from pathlib import Path

import meshio
import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.nodes import (
    DEGREE_OF_NODE_COUNT,
    drop_repeats,
    number_nodes,
    number_sets,
    side_nodes,
)
from eit_fenicsx.mesh.topology import MeshArrays, from_elements
from eit_fenicsx.storage.atomic import PathLike, replacing
from eit_fenicsx.storage.reading import decode

# meshio's names, by dimension and then degree.
_TYPES = {
    1: {1: "line", 2: "line3", 3: "line4"},
    2: {1: "triangle", 2: "triangle6", 3: "triangle10"},
    3: {1: "tetra", 2: "tetra10", 3: "tetra20"},
}
# Above every electrode's tag, for tools that do not tell tags of lines and surfaces apart.
_BODY_TAG = 1000
_VTK_ENDINGS = {".vtu", ".vtk"}
_FOREIGN_ENDINGS = {*meshio.extension_to_filetypes, ".mat", ".gz", ".zip"} - {".msh", *_VTK_ENDINGS}

type Groups = Mapping[str | int, Integers]


def write_msh(
    path: PathLike,
    cells: Integers,
    nodes: Floats,
    electrode_sides: Sequence[Integers],
    groups: Groups,
) -> None:
    """Write cells with their node positions (m, n, dim), and each electrode's (cell, side) rows.

    The file is VTK's if its name ends as those do, and otherwise Gmsh's.
    """
    dim, ending = nodes.shape[2], Path(path).suffix.lower()
    if ending in _FOREIGN_ENDINGS:
        raise InputError(f"A mesh cannot be saved as {ending}. Use .msh, or .vtu or .vtk to view.")
    if ending in _VTK_ENDINGS and DEGREE_OF_NODE_COUNT[dim][nodes.shape[1]] > 2:
        nodes = nodes[:, : dim + 1]  # meshio writes no cubic cells for VTK
    degree = DEGREE_OF_NODE_COUNT[dim][nodes.shape[1]]
    elements = number_nodes(cells, degree)
    xyz = np.zeros((elements.max() + 1, 3))
    xyz[elements, :dim] = nodes
    cell, side = np.vstack(electrode_sides).T
    facets = elements[cell[:, None], side_nodes(dim, degree)[side]]
    numbers = np.arange(1, len(electrode_sides) + 1)
    rows, of_rows, names = _tag_cells(len(cells), groups)
    tags = [np.repeat(numbers, [len(e) for e in electrode_sides]), of_rows]
    kind = _TYPES[dim][degree]
    blocks = [(_TYPES[dim - 1][degree], facets), (kind, _swap_node_order(kind, elements[rows]))]
    first = 0 if len(facets) else 1  # a sheet may have no electrode on its wall
    content = meshio.Mesh(
        xyz,
        blocks[first:],
        cell_data={"gmsh:physical": tags[first:], "gmsh:geometrical": tags[first:]},
        field_data={f"electrode_{k}": [k, dim - 1] for k in np.unique(tags[0])}
        | {name: [tag, dim] for name, tag in names.items()},
    )
    with replacing(path) as scratch:
        if ending in _VTK_ENDINGS:
            content.field_data = {}
            meshio.write(scratch, content, ending[1:])
        else:
            meshio.gmsh.write(scratch, content, fmt_version="2.2", binary=False, float_fmt=".17g")


def _tag_cells(cells: int, groups: Groups) -> tuple[Integers, Integers, dict[str, int]]:
    """List the cells to write, their physical tags, and the tag of each name.

    All cells come first, in order. One that is in several groups is then repeated.
    """
    by_tag = {key: own for key, own in groups.items() if not isinstance(key, str)}
    rest = np.setdiff1d(np.arange(cells), np.concatenate([[], *groups.values()]))
    names: dict[str, int] = {}
    for name, own in (({"body": rest} if rest.size else {}) | dict(groups)).items():
        if isinstance(name, str):
            same = [tag for tag in by_tag if np.array_equal(by_tag[tag], own)]
            free = [tag for tag in same if tag not in names.values()]
            names[name] = free[0] if free else max(_BODY_TAG - 1, *by_tag, 0) + 1
            by_tag[names[name]] = own
    tags = np.full(cells, _BODY_TAG)
    for tag, own in by_tag.items():
        tags[own] = tag
    again = {tag: own[tags[own] != tag] for tag, own in by_tag.items()}
    repeats = np.repeat(list(again), [len(own) for own in again.values()])
    return np.concatenate([np.arange(cells), *again.values()]), np.append(tags, repeats), names


def is_simplicial(content: meshio.Mesh) -> bool:
    """Whether it is as Gmsh saves a body of one kind of triangle, at one z, or of tetrahedron."""
    dim, x = max(block.dim for block in content.cells), content.points
    kinds = {block.type for block in content.cells if block.dim == dim}
    return (
        "gmsh:physical" in content.cell_data
        and all(np.shape(value) == (2,) for value in content.field_data.values())
        and len(kinds) == 1
        and kinds <= set(_TYPES[dim].values())
        and bool(dim == x.shape[1] or np.ptp(x[:, 2]) <= 1e-9 * np.ptp(x))
    )


def tagged_mesh[T](content: meshio.Mesh, make: Callable[..., T]) -> T:
    """Pass the arrays of `is_simplicial` content to `make`."""
    on_face, groups = split_face_electrodes(_groups(content, max(b.dim for b in content.cells)))
    return make(*_arrays(content, on_face), groups=groups)


def split_face_electrodes(groups: Groups) -> tuple[dict[int, Integers], Groups]:
    """Take out the cells of each group named electrode_k, which lies on a sheet's face, by k."""
    named = {key: re.fullmatch(r"electrode_([1-9]\d{0,2})", str(key)) for key in groups}
    on_face = {int(match[1]): np.unique(groups[key]) for key, match in named.items() if match}
    return on_face, {
        key: own
        for key, own in groups.items()
        if not any(np.array_equal(np.unique(own), cells) for cells in on_face.values())
    }


def tagged_electrodes(
    facets: Integers, tags: Integers, on_face: Mapping[int, Integers]
) -> list[Integers]:
    """Sort tagged facets (n, dim) into electrodes. Those `on_face` are given by their triangles."""
    dim, present = facets.shape[1], np.union1d(tags[tags > 0], np.array([*on_face], dtype=int))
    gaps = np.flatnonzero(present != np.arange(1, len(present) + 1))
    if gaps.size or len(present) < 2:
        missing, part = gaps[0] + 1 if gaps.size else len(present) + 1, ("line", "surface")[dim - 2]
        raise InputError(
            f"No boundary {part} has physical tag {missing}, so electrode {missing} is missing. "
            f"Give the {part}s of electrode k the tag k, and tag no other {part}s."
        )
    return [on_face[k] if k in on_face else drop_repeats(facets[tags == k], dim) for k in present]


def parse_msh(content: bytes) -> meshio.Mesh:
    if not re.match(rb"\$MeshFormat\s+\S+ 1 ", content.removeprefix(codecs.BOM_UTF8)):
        lines = decode(content, "It").split("\n")
        content = "".join(f"{line}\n" for line in map(str.strip, lines) if line).encode()
    if b"$MeshFormat" not in content[:4096]:
        raise InputError(
            "Not a Gmsh mesh. Save it from Gmsh as .msh, version 2.2 or 4.1, or give it its own "
            "format's ending, such as .vtk, .ply or .stl."
        )
    if b"$EndElements" not in content:
        raise InputError("The file is truncated: its elements do not end. Copy or save it again.")
    # meshio reads only real files, and prints its own warnings.
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
        clean = Path(folder, "clean.msh")
        clean.write_bytes(content[content.index(b"$MeshFormat") :])
        try:
            with warnings.catch_warnings(action="ignore"):
                return meshio.gmsh.read(clean)
        except Exception as error:  # whatever the parser trips over first
            raise InputError(
                f"The Gmsh file cannot be read ({error!r:.80}). Save it again as version 2.2 or "
                "4.1, with only the elements of physical groups."
            ) from error


def _swap_node_order(kind: str, elements: Integers) -> Integers:
    """Convert between Gmsh's order of nodes and meshio's, which differ for this one kind."""
    return elements[:, [*range(8), 9, 8]] if kind == "tetra10" else elements


def _arrays(content: meshio.Mesh, on_face: Mapping[int, Integers]) -> MeshArrays:
    dim = max(block.dim for block in content.cells)
    kinds = {block.type for block in content.cells if block.dim == dim}
    elements = _swap_node_order(
        min(kinds), np.vstack([b.data for b in content.cells if b.dim == dim])
    )
    elements = drop_repeats(elements, dim + 1)  # format 2.2 lists it once for each of its groups
    physical = zip(content.cells, content.cell_data.get("gmsh:physical", []), strict=False)
    tagged = [(block.data, tags) for block, tags in physical if block.dim == dim - 1]
    # A minus sign says only that the group runs along the curve or surface the other way.
    tags = np.abs(np.concatenate([np.empty(0, int), *(t for _, t in tagged)]))
    facets = np.vstack([np.empty((0, dim), int), *(data[:, :dim] for data, _ in tagged)])
    triangles = {k: elements[own, :3] for k, own in on_face.items() if dim == 2}
    electrodes = tagged_electrodes(facets, tags, triangles)
    if elements.min() < 0:
        raise InputError("An element names a node that is not in the file. Save it again.")
    return from_elements(content.points[:, :dim], elements, electrodes)


def _groups(content: meshio.Mesh, dim: int) -> Groups:
    blocks = [k for k, block in enumerate(content.cells) if block.dim == dim]
    corners = [content.cells[k].data[:, : dim + 1] for k in blocks]
    labels = number_sets(np.vstack(corners))
    cell = np.argsort(np.argsort(np.unique(labels, return_index=True)[1]))[labels]
    physical = content.cell_data["gmsh:physical"]
    if len(physical) != len(content.cells):  # some cells are in no group, and it is open which
        return {}
    tags = np.abs(np.concatenate([physical[k] for k in blocks]))
    groups: dict[str | int, Integers] = {int(t): cell[tags == t] for t in np.unique(tags[tags > 0])}
    starts = np.cumsum([0, *map(len, corners)])
    for name, (tag, of_dim) in content.field_data.items():
        # Of format 4.1, meshio keeps a cell's first tag only, but all of its named groups.
        if of_dim == dim and (sets := content.cell_sets.get(name)):
            rows = [start + sets[k].astype(int) for start, k in zip(starts, blocks, strict=False)]
            groups[int(tag)] = cell[np.concatenate(rows)]
        if of_dim == dim and tag in groups:
            groups[name] = groups[tag]
    return groups
