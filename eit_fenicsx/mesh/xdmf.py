"""An XDMF file that describes a mesh and its fields, which are in an HDF5 file beside it.

Numbers within the XML would make one file do, but VTK's parser refuses more than 10 MB of them.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement

from numpy.typing import NDArray

from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.storage.atomic import PathLike, replacing

_VERSION = 2
_TOPOLOGY, _GEOMETRY = {2: "Triangle", 3: "Tetrahedron"}, {2: "XY", 3: "XYZ"}
_NUMBERS = {"f": "Float", "i": "Int", "u": "UInt"}


class Snapshot(NamedTuple):
    """Named arrays on a mesh's points and cells. `time` places them in a series."""

    on_points: Mapping[str, NDArray[Any]]
    on_cells: Mapping[str, NDArray[Any]]
    time: int | None = None


def write_grids(
    path: PathLike, ending: str, name: str, mesh: Mesh, steps: Iterable[Snapshot], record: str = ""
) -> None:
    """Write an XDMF file, and an HDF5 file with that `ending` which keeps the text `record`.

    Both files are complete before either replaces an earlier one.
    """
    import h5py

    # A reference to an array is "file:array", so the file's name can have no colon.
    heavy = Path(path).with_name(Path(path).stem.replace(":", "_").strip() + ending)
    root = Element("Xdmf", Version="3.0")
    parent = domain = SubElement(root, "Domain")

    def refer(element: Element, array: h5py.Dataset) -> None:
        kind = {"DataType": _NUMBERS[array.dtype.kind], "Precision": str(array.dtype.itemsize)}
        shape = " ".join(map(str, array.shape))
        item = SubElement(element, "DataItem", kind, Dimensions=shape, Format="HDF")
        item.text = f"{heavy.name}:{array.name}"

    with replacing(path) as text, replacing(heavy) as scratch, h5py.File(scratch, "w") as file:
        file["record"], file["points"], file["cells"] = record, mesh.points, mesh.cells
        for on_points, on_cells, time in steps:
            if time is not None and parent is domain:
                parent = SubElement(
                    domain, "Grid", GridType="Collection", CollectionType="Temporal"
                )
            grid = SubElement(parent, "Grid", Name=name, GridType="Uniform")
            if time is not None:
                SubElement(grid, "Time", Value=str(time))
            refer(SubElement(grid, "Geometry", GeometryType=_GEOMETRY[mesh.dim]), file["points"])
            cells = {"TopologyType": _TOPOLOGY[mesh.dim], "NumberOfElements": str(len(mesh.cells))}
            refer(SubElement(grid, "Topology", cells), file["cells"])
            for centre, arrays in (("Node", on_points), ("Cell", on_cells)):
                for title, values in arrays.items():
                    array = file.create_dataset(f"{title}/{time or 1}", data=values)
                    refer(SubElement(grid, "Attribute", Name=title, Center=centre), array)
        ElementTree(root).write(text, encoding="utf-8", xml_declaration=True)
        with text.open("a") as stream:
            stream.write(f"\n<!-- eit-fenicsx {name}, format version {_VERSION} -->\n")
