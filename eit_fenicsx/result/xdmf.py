"""An image for ParaView: an XDMF file that describes the arrays in an HDF5 file beside it."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

import h5py

from eit_fenicsx.result.image import Image
from eit_fenicsx.storage.atomic import PathLike, replacing

_TOPOLOGY, _GEOMETRY = {2: "Triangle", 3: "Tetrahedron"}, {2: "XY", 3: "XYZ"}
_NUMBERS = {"f": "Float", "i": "Int", "u": "UInt"}


def write_xdmf(path: PathLike, image: Image, record: Mapping[str, Any]) -> None:
    """A recording is a time series whose time is the frame's number, from 1."""
    heavy, mesh = Path(path).with_suffix(".h5"), image.mesh
    root = Element("Xdmf", Version="3.0")
    parent = SubElement(root, "Domain")
    if len(image) > 1:
        parent = SubElement(parent, "Grid", GridType="Collection", CollectionType="Temporal")

    def refer(element: Element, array: h5py.Dataset) -> None:
        kind = {"DataType": _NUMBERS[array.dtype.kind], "Precision": str(array.dtype.itemsize)}
        shape = " ".join(map(str, array.shape))
        item = SubElement(element, "DataItem", kind, Dimensions=shape, Format="HDF")
        item.text = f"{heavy.name}:{array.name}"

    with replacing(path) as text, replacing(heavy) as scratch, h5py.File(scratch, "w") as file:
        file["record"], file["points"], file["cells"] = json.dumps(record), mesh.points, mesh.cells
        for number, frame in enumerate(image, start=1):
            grid = SubElement(parent, "Grid", Name="image", GridType="Uniform")
            if len(image) > 1:
                SubElement(grid, "Time", Value=str(number))
            refer(SubElement(grid, "Geometry", GeometryType=_GEOMETRY[mesh.dim]), file["points"])
            cells = {"TopologyType": _TOPOLOGY[mesh.dim], "NumberOfElements": str(len(mesh.cells))}
            refer(SubElement(grid, "Topology", cells), file["cells"])
            names = ["conductivity"] + image.is_difference * ["change"]
            for name in names + (image._margins is not None) * ["segments"]:
                array = file.create_dataset(f"{name}/{number}", data=getattr(frame, name))
                refer(SubElement(grid, "Attribute", Name=name, Center="Cell"), array)
        ElementTree(root).write(text, encoding="utf-8", xml_declaration=True)
