"""Open a field file of 500,000 vertices in VTK's own readers, and compare every array.

Needs `pip install vtk`, which the project itself does not.
"""

import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.mesh.paraview import write_fields

SIDE = 708  # vertices
READERS = {
    ".xdmf": ("vtkIOXdmf2", "vtkXdmfReader"),
    ".vtu": ("vtkIOXML", "vtkXMLUnstructuredGridReader"),
}


def square() -> eit.Mesh:
    node = np.arange(SIDE**2).reshape(SIDE, SIDE)
    a, b, c, d = (n.ravel() for n in (node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]))
    ends = [np.column_stack([side[:-1], side[1:]]) for side in (node[0], node[-1])]
    points = np.column_stack(np.divmod(node.ravel(), SIDE)) / SIDE
    return eit.Mesh(points, np.vstack([np.c_[a, b, c], np.c_[a, c, d]]), ends)


def main() -> None:
    array = import_module("vtkmodules.util.numpy_support").vtk_to_numpy
    mesh, rng = square(), np.random.default_rng(0)
    potential, sigma = rng.random(len(mesh.points)), rng.random(len(mesh.cells))
    for ending, (module, name) in READERS.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"my fields{ending}")
            write_fields(path, mesh, {"potential_1": potential}, {"conductivity": sigma})
            reader = getattr(import_module(f"vtkmodules.{module}"), name)()
            reader.SetFileName(str(path))
            reader.Update()
        grid = reader.GetOutputDataObject(0)
        for found, expected in (
            (array(grid.GetPoints().GetData())[:, :2], mesh.points),
            (array(grid.GetCells().GetConnectivityArray()), mesh.cells.ravel()),
            (array(grid.GetPointData().GetArray("potential_1")), potential),
            (array(grid.GetCellData().GetArray("conductivity")), sigma),
        ):
            np.testing.assert_allclose(found, expected, rtol=1e-7)
        print(f"{name} reads {grid.GetNumberOfPoints():,} vertices from {ending}, all as written.")


if __name__ == "__main__":
    main()
