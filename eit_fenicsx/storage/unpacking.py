"""The file inside a gzip, bzip2, xz or ZIP file, unpacked no further than a limit."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import IO, Any, BinaryIO

from eit_fenicsx.errors import InputError

ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Any] = {
    rb"\x1f\x8b\x08[\x00-\x1f]": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
# What archivers and people put beside the data.
_BESIDE = re.compile(
    r"(.*/)?(__macosx/.*|\.[^/]*|thumbs\.db|desktop\.ini|(readme|licen[cs]e)[^/]*)"
    r"|.*\.(md|pdf|png|jpe?g|docx?)",
    re.IGNORECASE,
)
_DEPTH = 3  # an archive can be made to hold itself
_PIECE = 1 << 20
_FAULTS = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)


def is_packed(start: bytes) -> bool:
    return start.startswith(ZIP) or any(re.match(mark, start) for mark in _STREAMS)


@contextmanager
def unpack(stream: BinaryIO, limit: int, member: str | None = None) -> Iterator[BinaryIO]:
    """Open the innermost file. A ZIP of several stays as it is, unless `member` names one."""
    with ExitStack() as scratch:
        for depth in range(_DEPTH + 1):
            with _explain_damage():
                source = _open_inner_file(stream, limit, None if depth else member)
            if source is None:
                break
            if depth == _DEPTH:
                raise InputError(f"It is packed more than {_DEPTH} times over. Unpack it.")
            stream = scratch.enter_context(tempfile.TemporaryFile())
            with source:
                stream.writelines(_read_pieces(source, limit))
            if not stream.tell():
                raise InputError("The file inside it is empty. Check that it was saved completely.")
            stream.seek(0)
        stream.seek(0)
        yield stream


def zip_names(stream: BinaryIO) -> list[str]:
    """List the files in a ZIP that may hold data. Other formats have none."""
    with _explain_damage():
        stream.seek(0)
        members = _list_data_members(zipfile.ZipFile(stream)) if stream.read(4) == ZIP else []
    stream.seek(0)
    return [member.filename for member in members]


def zip_contents(stream: BinaryIO, names: list[str], limit: int, each: int) -> Iterator[bytes]:
    """Read some files of a ZIP, of at most `limit` bytes in all and `each` apiece."""
    with _explain_damage(), zipfile.ZipFile(stream) as archive:
        _check_size(sum(archive.getinfo(name).file_size for name in names), limit)
        for name in names:
            yield b"".join(_read_pieces(_open(archive, archive.getinfo(name)), each))


def check_zip(stream: BinaryIO, limit: int) -> None:
    """Refuse a ZIP that is damaged or unpacks to more than `limit` bytes."""
    with _explain_damage(), zipfile.ZipFile(stream) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), limit)
        for member in archive.infolist():
            for _ in _read_pieces(_open(archive, member), limit):  # a false size fails its checksum
                pass
    stream.seek(0)


def _open_inner_file(stream: BinaryIO, limit: int, name: str | None) -> IO[bytes] | None:
    start = stream.read(16)
    stream.seek(0)
    if not start.startswith(ZIP):
        if name is not None:
            raise InputError("It is not a ZIP archive. Give its path without a name after it.")
        return next((of(stream) for mark, of in _STREAMS.items() if re.match(mark, start)), None)
    archive = zipfile.ZipFile(stream)
    members = _list_data_members(archive)
    if name is not None:
        listed = ", ".join(member.filename for member in members)
        members = [m for m in members if name in (m.filename, PurePosixPath(m.filename).name)]
        if len(members) != 1:
            raise InputError(f"It holds no one file {name!r}. Choose from: {listed!r:.300}.")
    elif len(members) != 1 or members[0].filename.endswith(".npy"):  # NumPy's .npz names arrays
        return None
    _check_size(members[0].file_size, limit)
    return _open(archive, members[0])


def _list_data_members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    files = [member for member in archive.infolist() if not member.filename.endswith("/")]
    return [member for member in files if not _BESIDE.fullmatch(member.filename)] or files


def _open(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    if member.flag_bits & 1:
        raise InputError("It is protected by a password. Unpack it first.")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # zipfile bounds what one read unpacks to for these two methods only.
        raise InputError("It is a ZIP archive with an unusual compression. Unpack it first.")
    return archive.open(member)


def _read_pieces(source: IO[bytes], limit: int) -> Iterator[bytes]:
    size = 0
    with _explain_damage():
        while piece := source.read(_PIECE):
            _check_size(size := size + len(piece), limit)
            yield piece


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"Unpacked, it is larger than the limit of {limit >> 20} MiB. Check that it is the "
            "right file, or split it."
        )


@contextmanager
def _explain_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_FAULTS, zipfile.BadZipFile) as error:
        raise InputError(
            f"The packed file is truncated or damaged ({error!s:.80}). Copy or save it again."
        ) from error
