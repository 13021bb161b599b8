"""The arrays in a MATLAB file of version 4 to 7.3, or in any HDF5 file, which 7.3 is."""

import math
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import scipy
from numpy.typing import NDArray

from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.mat_tags import ShapeCheck, check_v5
from eit_fenicsx.storage.memory import check_size
from eit_fenicsx.storage.reading import parsing

_MAX_NODES = 100_000  # arrays, cells and fields in all


def is_matlab(start: bytes) -> bool:
    is_marked = start[124:128] in (b"\x00\x01IM", b"\x01\x00MI", b"\x00\x02IM")
    return is_marked or start.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")) or _is_v4(start)


def matlab_arrays(stream: BinaryIO, check: ShapeCheck | None = None) -> dict[str, NDArray[Any]]:
    """Read the numeric arrays, by names such as 'v', 's.v' or 's(2).v'. Axes of length 1 go.

    `check` may refuse an array by its name and shape, before its values are read.
    """
    start = stream.read(128)
    with parsing("MATLAB"):
        if start.startswith(b"MATLAB 7.3") or start[124:] == b"\x00\x02IM":
            return dict(_flatten("", _read_hdf5(stream, check, is_matlab=True)))
        if not _is_v4(start):
            check_v5(stream, check)
        elif check:
            stream.seek(0)
            for name, shape, _ in scipy.io.whosmat(stream):
                check(name, shape)
        stream.seek(0)
        return dict(_flatten("", scipy.io.loadmat(stream, simplify_cells=True)))


def hdf5_arrays(stream: BinaryIO, check: ShapeCheck | None = None) -> dict[str, NDArray[Any]]:
    """Read any HDF5 file's numeric datasets and attributes as `matlab_arrays` does a MATLAB file's.

    The dataset /a/b is named 'a.b'.
    """
    with parsing("HDF5"):
        return dict(_flatten("", _read_hdf5(stream, check, is_matlab=False)))


def _is_v4(start: bytes) -> bool:
    """Whether the file starts with a type, rows, columns, a flag and a name's length, as int32."""
    for order, machine in (("<", 0), (">", 1000)):
        kind, _, _, is_complex, length = struct.unpack_from(f"{order}5I", start.ljust(20))
        if 0 <= kind - machine < 53 and is_complex < 2 and 1 < length < 65:
            return start[20:21].isalpha() and start[19 + length : 20 + length] == b"\0"
    return False


def _flatten(name: str, node: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """List the numeric arrays within nested structures and cells, each with its full name."""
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


def _read_hdf5(stream: BinaryIO, check: ShapeCheck | None, *, is_matlab: bool) -> Any:
    """Read an HDF5 file's content, nested as SciPy nests the variables of an older MATLAB file.

    MATLAB stores each array with its axes reversed.
    """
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
            fields = {k: content(node[k]) for k in own if k[0] != "#"}
            if is_matlab:
                return _convert_group(fields, node.attrs)
            return {k: v for k, v in node.attrs.items() if isinstance(v, np.number)} | fields
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return None
        is_elsewhere = node.external or node.is_virtual
        if (
            is_elsewhere
            or node.attrs.get("MATLAB_class") == b"char"
            or "MATLAB_empty" in node.attrs
        ):
            return None
        if check:
            check(str(node.name).strip("/").replace("/", "."), node.shape)
        values += node.size * max(node.dtype.itemsize // 8, 1)
        check_size(1, values)
        if h5py.check_ref_dtype(node.dtype):
            return [content(node.file[link]) for link in node[()].ravel()]
        if node.dtype.kind not in "iufc" and not node.dtype.names:
            return None
        array = np.transpose(node[()]) if is_matlab else node[()]
        if node.dtype.names == ("real", "imag"):
            return array["real"] + 1j * array["imag"]
        return {name: array[name] for name in node.dtype.names} if node.dtype.names else array

    with h5py.File(stream, "r") as file:
        return content(file)


def _convert_group(fields: dict[str, Any], attributes: Any) -> Any:
    """Convert a version 7.3 group to the sparse matrix or the structures that it stands for."""
    if "MATLAB_sparse" in attributes:
        if "data" not in fields:
            return None
        shape = int(attributes["MATLAB_sparse"]), len(fields["jc"]) - 1
        return scipy.sparse.csc_array((fields["data"], fields["ir"], fields["jc"]), shape)
    is_array = fields and all(isinstance(field, list) for field in fields.values())
    if is_array and "MATLAB_class" in attributes and len({*map(len, fields.values())}) == 1:
        return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
    return fields
