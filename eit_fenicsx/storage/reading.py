"""The one place where a user's file is opened and its text decoded."""

import codecs
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.confinement import check_within_input_folder
from eit_fenicsx.storage.unpacking import is_packed, unpack

MAX_FILE_BYTES = 1 << 30
GARBLED = "\ufffd"  # stands for a byte that is not text
_BLOCK, _FEWEST_LINES, _LONGEST_LINE = 1 << 16, 4, 1 << 22
_CUT = "{} is not text, or is cut short. Save it again as UTF-8."

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and spreadsheets put in place of plain characters.
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u201c": '"', "\u201d": '"'}
    | {"\u2018": "'", "\u2019": "'", "\ufeff": "", "\u200b": "", "\x1a": "", "\u3000": " "}
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
)


@contextmanager
def opened(path: PathLike, limit: int = MAX_FILE_BYTES) -> Iterator[BinaryIO]:
    """Open a seekable stream of a file that exists, is not empty and holds at most `limit` bytes.

    A packed file gives what is inside it, and "all.zip:one.csv" one file of several.
    """
    file, member = split_archive_path(path)
    check_within_input_folder(file)
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder. Give the path of a file.")
        with file.open("rb") as source, ExitStack() as scratch:
            stream: BinaryIO = source
            if not file.is_file():  # a pipe or a device reports no size, so the read is bounded
                stream = io.BytesIO()
                while stream.tell() <= limit and (piece := source.read(1 << 24)):
                    stream.write(piece)
            if not (size := size_of(stream)):
                raise InputError(f"{path} is empty. Check that it was saved or copied completely.")
            if size > limit:
                raise InputError(
                    f"{path} is larger than the limit of {limit >> 20} MiB. Check that it is the "
                    "right file, or split it."
                )
            with naming(path):
                stream = scratch.enter_context(unpack(stream, limit, member))
            yield stream
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def split_archive_path(path: PathLike) -> tuple[Path, str | None]:
    """Split a path such as 'all.zip:one.csv' into the file on disk and any name within it."""
    parts = re.fullmatch(r"(?is)(.+\.zip):(.+)", str(path))
    return (Path(parts[1]), parts[2]) if parts and not Path(path).exists() else (Path(path), None)


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before any objection to its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def parsing(format: str) -> Iterator[None]:
    """Silence a library's parser, and turn whatever it trips over first into one message."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The {format} file is truncated or damaged ({error!s:.80}). Copy or save it again."
        ) from error


def size_of(stream: BinaryIO) -> int:
    """Measure a stream in bytes, and leave it at its start."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    return size


def read_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    with opened(path, limit) as stream:
        return stream.read()


def read_start(path: PathLike) -> str:
    """Read the first characters in lower case, in any encoding, to tell kinds of file apart."""
    check_within_input_folder(path)
    try:
        with Path(path).open("rb") as stream:
            start = stream.read(4096)
    except OSError:
        start = b""
    if not start or is_packed(start):
        with opened(path) as inner:  # which names the cause of any failure
            start = inner.read(4096)
    return start.replace(b"\0", b"").decode("latin-1").lower()


def decode(content: bytes, name: str) -> str:
    """Decode text in any everyday encoding, and make its punctuation and newlines plain."""
    try:
        return _normalise_text(content.decode(*_detect_encoding(content)), name)
    except UnicodeError:
        raise InputError(_CUT.format(name)) from None


def text_blocks(stream: BinaryIO, name: str, *, garbled: bool = False) -> Iterator[str]:
    """Decode a stream as `decode` does, in blocks of whole lines that need little memory.

    With `garbled`, bytes that are not text become `GARBLED` instead of an error.
    """
    stream.seek(0)
    encoding, errors = _detect_encoding(stream.read(_BLOCK))
    stream.seek(0)
    decoder, text = codecs.getincrementaldecoder(encoding)(errors), ""
    try:
        while piece := stream.read(size := max(_BLOCK, len(text))):
            text += decoder.decode(piece)
            end = (text.rfind("\n") + 1) or (text.rstrip("\r").rfind("\r") + 1)
            if len(piece) == size and (text.count("\n") or text.count("\r")) >= _FEWEST_LINES:
                yield _normalise_text(text[:end], name, garbled)
                text = text[end:]
            elif len(text) > _FEWEST_LINES * _LONGEST_LINE:
                raise InputError(
                    f"{name} has lines longer than the limit of {_LONGEST_LINE >> 20} MiB. Save "
                    "a recording with one frame a row."
                )
        yield _normalise_text(text + decoder.decode(b"", final=True), name, garbled)
    except UnicodeError:
        raise InputError(_CUT.format(name)) from None


def _detect_encoding(content: bytes) -> tuple[str, str]:
    """Detect the codec of a file from its start, and how that codec is to treat errors."""
    # Noise on a serial line can look like a mark, and a break on it gives a run of zeros.
    head = re.sub(rb"\0{4,}", b"", content[:_BLOCK])[:2000]
    for mark, codec in _MARKS:
        if content.startswith(mark) and head.count(0) >= len(head) // 8:
            return codec, "strict"
    if head.count(0) > len(head) // 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", "strict"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(content)
    except UnicodeDecodeError:
        # Numbers and keys are ASCII in every legacy code page, so which one it is does not matter.
        return "cp1252", "replace"
    return "utf-8", "replace"


def _normalise_text(text: str, name: str, garbled: bool = False) -> str:
    text = text.translate(_PLAIN)
    if garbled:
        text = re.sub(r"[\x00-\x08]", GARBLED, text)
    if any(chr(code) in text for code in range(9)):
        raise InputError(f"{name} is not text, nor a known binary format. Export it as CSV.")
    return re.sub(r"\r+\n?", _normalise_newlines, text) if "\r" in text else text


def _normalise_newlines(match: re.Match[str]) -> str:
    return "\n" if match[0].endswith("\n") else "\n" * len(match[0])
