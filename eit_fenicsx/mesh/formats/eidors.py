"""An EIDORS forward model in a MATLAB file, and its mesh."""

import io
import logging
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eit_fenicsx.arrays import Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.formats.units import in_metres
from eit_fenicsx.mesh.point_electrodes import refine_round
from eit_fenicsx.mesh.topology import indices, wall_facets
from eit_fenicsx.problem.checks import real_array
from eit_fenicsx.storage.reading import naming, read_bytes

log = logging.getLogger(__name__)

type Arrays = Mapping[str, NDArray[Any]]


def is_model_path(path: Path) -> bool:
    """Tell whether a path is named as a MATLAB file, as in a.mat, a.mat.gz or a.mat:name."""
    is_named = re.search(r"\.mat(lab)?(?![a-z])", path.name.lower())
    return bool(is_named) and path.suffix.lower() not in (".msh", ".toml")


@contextmanager
def opened_model(source: Path) -> Iterator[Arrays]:
    """Open a model's arrays. `source` is a file, perhaps with a colon and a model's name."""
    from eit_fenicsx.storage.matlab import is_matlab, matlab_arrays

    path, name = source, None
    if ":" in source.name and not source.exists():
        file, _, name = source.name.rpartition(":")
        path = source.with_name(file)
    content = read_bytes(path)
    with naming(path):
        if not is_matlab(content[:128]):
            raise InputError("Not a MATLAB file. Save the model from MATLAB with `save`.")
        yield _choose_model(matlab_arrays(io.BytesIO(content)), name)


def _within(arrays: Arrays, prefix: str) -> Arrays:
    return {key.removeprefix(prefix): v for key, v in arrays.items() if key.startswith(prefix)}


def structs(model: Arrays, name: str) -> list[Arrays]:
    """The members of a struct array. With only one, it has no index."""
    parts = {key: value for key, value in model.items() if key.startswith(name)}
    members = list(takewhile(bool, (_within(parts, f"{name}({k}).") for k in count(1))))
    return members or list(filter(None, [_within(parts, f"{name}.")]))


def numeric_field(struct: Arrays, name: str) -> NDArray[Any]:
    if name not in struct:
        raise InputError(f"The model lacks a numeric '{name}'. Add it in EIDORS, and save again.")
    return struct[name]


def _choose_model(arrays: Arrays, name: str | None) -> Arrays:
    """Choose the model: variables have any name, so it is a struct with cells and electrodes."""
    found = (key.removesuffix(".elems") for key in arrays if key.endswith(".elems"))
    parts = ("nodes", "faces")
    names = [key for key in found if any(f"{key}.electrode(1).{p}" in arrays for p in parts)]
    if not names:
        raise InputError(
            "It holds no EIDORS model with nodes, elems and electrodes. Save a fwd_model in it."
        )
    if name is None:
        name = max(names, key=lambda key: len(np.atleast_1d(arrays[f"{key}.elems"])))
        if len(names) > 1:
            log.warning(
                "Of the models %s, the largest is used: %s. Pick another with FILE:NAME.",
                ", ".join(names),
                name,
            )
    for key in (name, f"{name}.fwd_model"):
        if key in names:
            return _within(arrays, f"{key}.")
    raise InputError(f"It has no model named {name!r}. Choose from: {', '.join(names)}.")


def mesh_of[T](model: Arrays, make: Callable[..., T], unit: str = "m") -> T:
    """Pass the model's arrays to `make`. Its nodes are in that `unit` of length."""
    points = real_array("The nodes", numeric_field(model, "nodes"))
    if points.shape[1:] not in ((2,), (3,)):
        raise InputError(f"The nodes must have 2 or 3 columns, not the shape {points.shape}.")
    dim = points.shape[1]
    cells = indices("elems, less 1,", real_array("elems", model["elems"]) - 1, dim + 1, len(points))
    members = structs(model, "electrode")
    parents: Integers = np.arange(len(cells))
    electrodes, widened = _find_facets(members, cells, len(points))
    vertices = np.concatenate([np.unique(facets) for facets in electrodes])
    if widened and len(np.unique(vertices)) < len(vertices):
        count = len(cells)
        points, cells, parents = refine_round(points, cells, np.unique(np.concatenate(widened)))
        electrodes, _ = _find_facets(members, cells, len(points))
        log.warning(
            "To keep point electrodes apart, the cells at them are split: %d become %d.",
            count,
            len(cells),
        )
    if widened:
        log.warning(
            "%d electrodes cover no facet, so each is widened to the facets round its nodes.",
            len(widened),
        )
    groups = {
        int(found[1] or 1): np.flatnonzero(np.isin(parents + 1, elements))
        for key, elements in model.items()
        if (found := re.fullmatch(r"mat_idx(?:\((\d+)\))?", key))  # a single one has no index
    }
    return make(in_metres(points, unit, "The model"), cells, electrodes, groups=groups)


def _find_facets(
    members: list[Arrays], cells: Integers, points: int
) -> tuple[list[Integers], list[Integers]]:
    """Find each electrode's facets, and the nodes of those that cover none and are widened."""
    wall = wall_facets(cells)
    electrodes, widened = [], []
    for k, electrode in enumerate(members, start=1):
        if np.size(faces := electrode.get("faces", ())):
            name = f"The faces of electrode {k}, less 1,"
            faces = np.atleast_2d(real_array(name, faces)) - 1
            electrodes.append(indices(name, faces, wall.shape[1], points))
            continue
        is_on = np.isin(wall + 1, numeric_field(electrode, "nodes"))
        if not is_on.any():
            raise InputError(f"Electrode {k} has no node on the boundary. Move it there.")
        if is_point := not is_on.all(axis=1).any():
            widened.append(wall[is_on])
        electrodes.append(wall[is_on.any(axis=1) if is_point else is_on.all(axis=1)])
    return electrodes, widened
