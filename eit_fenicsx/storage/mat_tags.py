"""The structure of a version 5 MATLAB file, checked before SciPy reads it."""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.reading import size_of

# Types of element and classes of array in a version 5 file.
_MATRIX, _COMPRESSED, _PLAIN = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE, _OPAQUE, _CONTAINERS = 5, 17, {1, 2, 3, 16, 17}
_NUMERIC = range(6, 16)
_PIECE = 1 << 16  # bytes
_MAX_BYTES = 1 << 31


type ShapeCheck = Callable[[str, tuple[int, ...]], None]  # given an array's name and shape


def check_v5(stream: BinaryIO, check: ShapeCheck | None = None) -> None:
    """Raise an error for a wrong tag, which SciPy would trust and crash the process on.

    `check` sees each plain variable as soon as its header is unpacked.
    """
    stream.seek(126)
    order, size, at, total = "<" if stream.read(2) == b"IM" else ">", size_of(stream), 128, 0
    if size < at:
        raise ValueError("it ends within its header")
    while at < size:
        stream.seek(at)
        kind, length = struct.unpack(f"{order}2I", tag := stream.read(8))
        if (at := at + 8 + length) > size:
            raise ValueError("it ends within a variable")
        inflate: Any = zlib.decompressobj().decompress if kind == _COMPRESSED else bytes
        content = bytearray(b"" if kind == _COMPRESSED else tag)
        for start in range(0, length, _PIECE):
            content += inflate(stream.read(min(_PIECE, length - start)))
            if check and not start:
                _check_header(bytes(content[:256]), order, check)
            stated = struct.unpack_from(f"{order}2I", content)[1]
            if total + max(stated, len(content)) > _MAX_BYTES:
                raise InputError(
                    f"Unpacked, it is past the limit of {_MAX_BYTES // 8:,} values. Split it."
                )
        total += len(content)
        for _, matrix in _split_elements(memoryview(content), order):
            _check_matrix(matrix, order)


def _check_header(start: bytes, order: str, check: ShapeCheck) -> None:
    """Pass the name and the shape at the start of a variable to `check`, if it is a full array."""
    with suppress(struct.error, StopIteration):
        parts = _split_elements(memoryview(start)[8:], order)
        if struct.unpack_from(f"{order}I", start, 16)[0] & 0xFF in _NUMERIC:
            _, (_, shape), (_, name) = next(parts), next(parts), next(parts)
            check(str(name, "latin-1"), tuple(np.frombuffer(shape, f"{order}u4").tolist()))


def _split_elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(content):
        kind, length = struct.unpack_from(f"{order}2I", content, at)
        start, step = at + 8, 8 + length + -length % 8
        if kind >> 16:  # a small element, packed into its tag
            kind, length, start, step = kind & 0xFFFF, kind >> 16, at + 4, 8
        if (kind not in _PLAIN and kind != _MATRIX) or start + length > len(content):
            raise ValueError("an element has a wrong tag")
        yield kind, content[start : start + length]
        at += step


def _check_matrix(content: memoryview, order: str) -> None:
    if not (parts := list(_split_elements(content, order))):
        return
    flags = struct.unpack(f"{order}2I", parts[0][1])[0]
    kind, is_complex = flags & 0xFF, flags >> 11 & 1
    children = [part for tag, part in parts if tag == _MATRIX]
    shape = np.frombuffer(parts[1][1], f"{order}u4").tolist() if kind != _OPAQUE else [1, 1]
    if kind in _CONTAINERS:
        is_sound = math.prod(shape) <= max(len(children), 1000)
    else:
        stored = 4 + 2 * (kind == _SPARSE) + (is_complex if kind >= _SPARSE else 0)
        is_sound = len(parts) == stored and not children
        is_sound &= kind == _SPARSE or math.prod(shape) <= max(len(content), 1000)
    if not is_sound or len(shape) < 2:
        raise ValueError("an array has the wrong parts")
    for child in children:
        _check_matrix(child, order)
