"""Meshes and potentials for ParaView."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from numpy.typing import NDArray

from eit_fenicsx.arrays import Floats
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.mesh.xdmf import Snapshot, write_grids
from eit_fenicsx.storage.atomic import PathLike, replacing

ENDINGS = (".vtu", ".xdmf")
_VTU_VERSION = 1


def write_fields(
    path: PathLike,
    mesh: Mesh,
    on_points: Mapping[str, Floats],
    on_cells: Mapping[str, NDArray[Any]],
) -> None:
    """Write straight cells, the given arrays, and the electrode at each point, or 0."""
    electrode = np.zeros(len(mesh.points), dtype=np.int32)
    for k, facets in enumerate(mesh.electrodes, start=1):
        electrode[facets] = k
    arrays: dict[str, NDArray[Any]] = {"electrode": electrode, **on_points}
    if Path(path).suffix.lower() == ".xdmf":
        # Plain .h5 could be the name of a dataset, which would be lost.
        fields = [Snapshot(arrays, on_cells)]
        write_grids(path, ".xdmf.h5", "fields", mesh, fields)
        return
    content = meshio.Mesh(
        np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dim))),
        [("triangle" if mesh.dim == 2 else "tetra", mesh.cells)],
        point_data=arrays,
        cell_data={name: [values] for name, values in on_cells.items()},
    )
    with replacing(path) as scratch:
        meshio.vtu.write(scratch, content)
        with scratch.open("a") as stream:
            stream.write(f"\n<!-- eit-fenicsx fields, format version {_VTU_VERSION} -->\n")
