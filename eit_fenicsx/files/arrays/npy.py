"""The arrays in NumPy's .npy and .npz files. Nothing is unpickled."""

import math
import zipfile
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.mat_tags import ShapeCheck
from eit_fenicsx.storage.memory import check_size
from eit_fenicsx.storage.reading import parsing
from eit_fenicsx.storage.unpacking import ZIP, zip_names


def is_numpy(start: bytes) -> bool:
    return start.startswith((npy.MAGIC_PREFIX, ZIP))


def numpy_arrays(
    stream: BinaryIO, check: ShapeCheck | None = None, kinds: str = "iufc"
) -> dict[str, NDArray[Any]]:
    """Read the numeric arrays by name, without their axes of length 1.

    `check` may refuse an array by its name and shape, before its values are read. Arrays of
    other `kinds` of dtype are left out.
    """
    is_archive = stream.read(4) == ZIP
    stream.seek(0)
    with parsing("NumPy"):
        arrays = (
            _read_archive(stream, check, kinds)
            if is_archive
            else {"array": _read_array(stream, "array", check, kinds)}
        )
    numeric = {name: array for name, array in arrays.items() if array is not None}
    if not numeric:
        raise InputError(
            "It holds no plain array of numbers, and Python objects are never unpickled. Save the "
            "voltages alone, with numpy.save."
        )
    return numeric


def _read_archive(
    stream: BinaryIO, check: ShapeCheck | None, kinds: str
) -> dict[str, NDArray[Any] | None]:
    with zipfile.ZipFile(stream) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(
                f"It holds several files: {', '.join(zip_names(stream))!r:.300}. Name one after "
                "a colon, as in all.zip:one.csv."
            )
        check_size(1, sum(member.file_size for member in members) // 8)
        named = {member.filename.removesuffix(".npy"): member for member in members}
        return {
            name: _read_array(archive.open(member), name, check, kinds)
            for name, member in named.items()
        }


def _read_array(
    stream: IO[bytes], name: str, check: ShapeCheck | None, kinds: str
) -> NDArray[Any] | None:
    is_old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(stream)
    if dtype.kind not in kinds:
        return None
    if check:
        check(name, shape)
    check_size(1, math.prod(shape))
    stream.seek(0)
    return np.squeeze(npy.read_array(stream, allow_pickle=False))
