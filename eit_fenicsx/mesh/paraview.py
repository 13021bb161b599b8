"""Meshes and potentials for ParaView."""

from collections.abc import Mapping
from pathlib import Path

import meshio
import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.storage.atomic import PathLike, replacing

ENDINGS = (".vtu", ".xdmf")
_VERSION = 1


def write_fields(
    path: PathLike, mesh: Mesh, on_points: Mapping[str, Floats], on_cells: Mapping[str, Floats]
) -> None:
    """One file with straight cells, the given arrays, and the electrode at each point, or 0."""
    electrode = np.zeros(len(mesh.points), dtype=np.int32)
    for k, facets in enumerate(mesh.electrodes, start=1):
        electrode[facets] = k
    content = meshio.Mesh(
        np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dim))),
        [("triangle" if mesh.dim == 2 else "tetra", mesh.cells)],
        point_data={"electrode": electrode, **on_points},
        cell_data={name: [values] for name, values in on_cells.items()},
    )
    with replacing(path) as scratch:
        if Path(path).suffix.lower() == ".vtu":
            meshio.vtu.write(scratch, content)
        else:  # with the numbers inside, since a second file could not be replaced with it
            meshio.xdmf.write(scratch, content, data_format="XML")
        with scratch.open("a") as stream:
            stream.write(f"\n<!-- eit-fenicsx fields, format version {_VERSION} -->\n")
