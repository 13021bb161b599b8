"""The one place where a user's file is opened and its text decoded."""

import codecs
import re
from pathlib import Path

from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.atomic import PathLike

MAX_FILE_BYTES = 1 << 30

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
    | {"\u2018": "'", "\u2019": "'", "\ufeff": "", "\u200b": "", "\x1a": ""}
)


def read_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file that exists, is not empty and holds at most `limit` bytes."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder. Give the path of a file.")
        content = b""
        if file.stat().st_size <= limit:
            with file.open("rb") as stream:
                # A pipe or a device reports no size, so the read is bounded too.
                while len(content) <= limit and (piece := stream.read(1 << 26)):
                    content += piece
            if not content:
                raise InputError(f"{path} is empty. Check that it was saved or copied completely.")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if not 0 < len(content) <= limit:
        raise InputError(
            f"{path} is larger than the limit of {limit >> 20} MiB. Check that it is the right "
            "file, or split it."
        )
    return content


def read_start(path: PathLike) -> str:
    """The first characters in lower case, in any encoding, to tell kinds of file apart by."""
    try:
        with Path(path).open("rb") as stream:
            start = stream.read(4096)
    except OSError:
        start = read_bytes(path)  # which names the cause
    return start.replace(b"\0", b"").decode("latin-1").lower()


def decode(content: bytes, name: str) -> str:
    """Text with plain punctuation and newlines, from any encoding in everyday use."""
    encoding = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None:
            raise InputError(
                f"{name} is not text, or is cut short. Save it again as UTF-8."
            ) from None
        # Numbers and keys are ASCII in every legacy code page, so which one it is does not matter.
        text = content.decode("cp1252", errors="replace")
    text = text.translate(_PLAIN)
    if re.search(r"[\x00-\x08]", text):
        raise InputError(f"{name} is not text, nor a known binary format. Export it as CSV.")
    return re.sub(r"\r*\n|\r", "\n", text)
