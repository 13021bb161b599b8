"""The arrays in a MATLAB file of version 4 to 7.3."""

import math
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import scipy
from numpy.typing import NDArray

from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.mat_tags import check_v5
from eit_fenicsx.storage.memory import check_size
from eit_fenicsx.storage.reading import parsing

_MAX_NODES = 100_000  # arrays, cells and fields in all


def is_matlab(start: bytes) -> bool:
    is_marked = start[124:128] in (b"\x00\x01IM", b"\x01\x00MI", b"\x00\x02IM")
    return is_marked or start.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")) or _is_v4(start)


def matlab_arrays(stream: BinaryIO) -> dict[str, NDArray[Any]]:
    """Numeric arrays without their axes of length 1, by names such as 'v', 's.v' or 's(2).v'."""
    start = stream.read(128)
    with parsing("MATLAB"):
        if start.startswith(b"MATLAB 7.3") or start[124:] == b"\x00\x02IM":
            return dict(_flatten("", _read_hdf5(stream)))
        if not _is_v4(start):
            check_v5(stream)
        stream.seek(0)
        return dict(_flatten("", scipy.io.loadmat(stream, simplify_cells=True)))


def _is_v4(start: bytes) -> bool:
    """It starts with five integers: a type, rows, columns, a flag, and the length of a name."""
    for order, machine in (("<", 0), (">", 1000)):
        kind, _, _, is_complex, length = struct.unpack_from(f"{order}5I", start.ljust(20))
        if 0 <= kind - machine < 53 and is_complex < 2 and 1 < length < 65:
            return start[20:21].isalpha() and start[19 + length : 20 + length] == b"\0"
    return False


def _flatten(name: str, node: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if isinstance(node, dict):
        for key, child in node.items():
            if not key.startswith("__"):
                yield from _flatten(f"{name}.{key}" if name else key, child)
    elif isinstance(node, list) or (isinstance(node, np.ndarray) and node.dtype.kind == "O"):
        for k, child in enumerate(node if isinstance(node, list) else node.ravel("F"), start=1):
            yield from _flatten(f"{name}({k})", child)
    elif scipy.sparse.issparse(node):
        if math.prod(node.shape) < 1 << 22:  # patterns, not a model's system matrix
            if node.format == "csc":  # wrong indices would crash the conversion
                node.check_format()
                if (node.indptr[1:] < node.indptr[:-1]).any():
                    raise ValueError("a sparse matrix has wrong indices")
            yield name, np.squeeze(node.toarray())
    elif (array := np.asarray(node)).dtype.kind in "iufc":
        yield name, np.squeeze(array)


def _read_hdf5(stream: BinaryIO) -> Any:
    """The variables of a version 7.3 file, nested as SciPy nests those of older ones."""
    import h5py

    nodes = values = 0

    def content(node: Any) -> Any:
        nonlocal nodes, values
        if (nodes := nodes + 1) > _MAX_NODES:
            raise InputError(
                f"It holds more than the limit of {_MAX_NODES:,} arrays. Save the frames as one."
            )
        if isinstance(node, h5py.Group):
            # A link may lead into another file.
            own = [k for k in node if isinstance(node.get(k, getlink=True), h5py.HardLink)]
            return _convert_group({k: content(node[k]) for k in own if k[0] != "#"}, node.attrs)
        is_elsewhere = node.external or node.is_virtual
        if (
            is_elsewhere
            or node.attrs.get("MATLAB_class") == b"char"
            or "MATLAB_empty" in node.attrs
        ):
            return None
        values += node.size * max(node.dtype.itemsize // 8, 1)
        check_size(1, values)
        if h5py.check_ref_dtype(node.dtype):
            return [content(node.file[link]) for link in node[()].ravel()]
        if node.dtype.names == ("real", "imag"):
            array = node[()]
            return (array["real"] + 1j * array["imag"]).T
        return np.transpose(node[()]) if node.dtype.kind in "iuf" else None

    with h5py.File(stream, "r") as file:
        return content(file)


def _convert_group(fields: dict[str, Any], attributes: Any) -> Any:
    if "MATLAB_sparse" in attributes:
        if "data" not in fields:
            return None
        shape = int(attributes["MATLAB_sparse"]), len(fields["jc"]) - 1
        return scipy.sparse.csc_array((fields["data"], fields["ir"], fields["jc"]), shape)
    is_array = fields and all(isinstance(field, list) for field in fields.values())
    if is_array and "MATLAB_class" in attributes and len({*map(len, fields.values())}) == 1:
        return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
    return fields
