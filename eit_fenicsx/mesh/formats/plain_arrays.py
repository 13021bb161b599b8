"""A mesh that a MATLAB file holds as two plain arrays, such as `vtx` and `tri`."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.matlab import is_matlab, matlab_arrays
from eit_fenicsx.storage.reading import naming, opened, split_archive_path

type Arrays = Mapping[str, NDArray[Any]]


def find_mesh_arrays(arrays: Arrays) -> tuple[str, str] | None:
    """Find the names of a mesh's points and cells. An EIDORS model with electrodes has none."""
    if any(".electrode(" in name or ".electrode." in name for name in arrays):
        return None
    tables = {n: _upright(a) for n, a in arrays.items() if a.ndim == 2 and a.dtype.kind != "c"}
    tables = {
        name: table for name, table in tables.items() if 2 <= table.shape[1] <= 4 and len(table)
    }
    by_length: dict[int, list[str]] = {}
    for name, table in tables.items():
        by_length.setdefault(len(table), []).append(name)
    for name, cells in tables.items():
        if cells.shape[1] > 2 and cells.min() in (0, 1) and cells.max() < 1e9:
            for other in by_length.get(int(cells.max()) + 1 - int(cells.min()), ()):
                is_whole = other != name and not (cells % 1).any()
                if is_whole and _is_mesh(*_take_mesh(arrays, (other, name))):
                    return other, name
    return None


def read_plain_mesh(path: PathLike) -> tuple[Floats, Integers] | None:
    """Read the points and the cells in a MATLAB file, or None if it holds no such mesh."""
    if not split_archive_path(path)[0].is_file():  # as in "models.mat:name"
        return None
    with opened(path) as stream, naming(path):
        is_readable = is_matlab(stream.read(128))
        stream.seek(0)
        arrays = matlab_arrays(stream) if is_readable else {}
    return _take_mesh(arrays, names) if (names := find_mesh_arrays(arrays)) else None


def _take_mesh(arrays: Arrays, names: tuple[str, str]) -> tuple[Floats, Integers]:
    """Return the (n, 2 or 3) points and the (m, 3 or 4) cells, whose vertices count from 0."""
    points, cells = (_upright(arrays[name]) for name in names)
    return points.astype(float), cells.astype(np.int64) - int(cells.min())


def _upright(table: NDArray[Any]) -> NDArray[Any]:
    return table.T if table.shape[0] <= 4 < table.shape[1] else table


def _is_mesh(points: Floats, cells: Integers) -> bool:
    """Whether the cells join without overlapping, as rows of four electrodes never do."""
    corners = cells.shape[1]
    if points.shape[1] not in (corners - 1, 3) or not (np.abs(points) < 1e30).all():
        return False
    sides = list(itertools.combinations(range(corners), corners - 1))
    facets = np.sort(cells[:, sides]).reshape(-1, corners - 1)
    if np.unique(facets, axis=0, return_counts=True)[1].max() != 2:
        return False
    if points.shape[1] == corners:  # a surface
        return True
    volumes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    box = np.ptp(points, axis=0).prod() * math.factorial(corners - 1)
    return bool(np.median(volumes) > 1e-12 * box > 0 and volumes.sum() <= 1.001 * box)
