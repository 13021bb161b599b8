"""The list of readers, and the choice of one by a file's content.

Any module in a subpackage of `files` adds a reader with the decorator `register_reader`.
"""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.acquisition.measurement import Measurement
from eit_fenicsx.storage.reading import MAX_FILE_BYTES, text_blocks

START_BYTES = 1024


@dataclass(frozen=True)
class DataFile:
    """An open, unpacked file, and what the user asks of it. A workbook's sheet has no `path`."""

    stream: BinaryIO
    path: Path | None = None
    variable: str | None = None
    admittivity: bool = False

    @cached_property
    def start(self) -> bytes:
        """The first `START_BYTES` bytes."""
        self.stream.seek(0)
        return self.stream.read(START_BYTES)

    @cached_property
    def first_lines(self) -> str:
        """The whole lines in about the first 64 KiB, decoded as text."""
        return next(text_blocks(self.stream, "It", garbled=True))

    def read_text(self) -> str:
        """Decode the whole file."""
        return "".join(text_blocks(self.stream, "It"))


class Evidence(IntEnum):
    """The kind of test for a format. Readers with surer evidence are asked first."""

    SIGNATURE = auto()  # fixed bytes
    HEADER = auto()  # sensible fields in a binary header
    NUMBERS = auto()  # the sizes of binary numbers without a header
    TEXT_HEADER = auto()
    TEXT_LAYOUT = auto()  # the counts of lines and columns
    NONE = auto()


type Read = Callable[[DataFile], Measurement]


@dataclass(frozen=True)
class Reader:
    """One format. `has_variables` says whether `variable=` can choose anything in it."""

    evidence: Evidence
    recognise: Callable[[DataFile], bool]
    read: Read
    has_variables: bool
    max_bytes: int


_READERS: list[Reader] = []


def register_reader(
    evidence: Evidence,
    recognise: Callable[[DataFile], bool],
    *,
    has_variables: bool = False,
    max_bytes: int = MAX_FILE_BYTES,
) -> Callable[[Read], Read]:
    """Make the decorated function the reader of the files that `recognise` accepts.

    A format with a larger `max_bytes` must be recognisable from `DataFile.start` alone.
    """

    def register(read: Read) -> Read:
        _READERS.append(Reader(evidence, recognise, read, has_variables, max_bytes))
        return read

    return register


def list_readers() -> list[Reader]:
    """List the readers in the order in which they are asked."""
    _import_readers()
    return sorted(_READERS, key=lambda reader: (reader.evidence, reader.read.__module__))


def read_source(source: DataFile) -> Measurement:
    """Read a file with the first reader that recognises it. That of tables takes any file."""
    reader = next(reader for reader in list_readers() if reader.recognise(source))
    source.stream.seek(0)
    found = reader.read(source)
    if source.variable is not None and not reader.has_variables:
        raise InputError(f"A {found.format} file has no variables. Choose frames with `frames=`.")
    return found


@cache
def _import_readers() -> None:
    for module in pkgutil.walk_packages([str(Path(__file__).parent)], f"{__package__}."):
        import_module(module.name)
