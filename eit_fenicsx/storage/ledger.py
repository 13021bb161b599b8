"""The files that a command reads and writes, so that it never writes over one of its inputs.

Python reports each file that it opens (PEP 578), and `storage.atomic` reports each output. So a new
reader or command is covered without a line of its own. Only a file that native code opens by name,
as HDF5 does, must be passed to `note_input`.
"""

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eit_fenicsx.errors import InputError

type _State = tuple[int, int] | None  # a file's inode and time of change, or None without a file


@dataclass
class Ledger:
    """The paths that were read, and each output with its state before the command."""

    inputs: set[str] = field(default_factory=set)
    outputs: dict[Path, _State] = field(default_factory=dict)

    def list_written(self) -> list[Path]:
        """List the outputs that have been made or replaced so far."""
        outputs = list(self.outputs.items())
        return [path for path, before in outputs if _state_of(path) not in (before, None)]


_current: Ledger | None = None


@contextmanager
def protecting_inputs(ledger: Ledger) -> Iterator[None]:
    """Within the block, refuse to write any file that is read in it.

    Only commands use this. A Python program may well load a result and save it again.
    """
    global _current
    _listen_for_opens()
    earlier, _current = _current, ledger
    try:
        yield
    finally:
        _current = earlier


def note_input(path: str | bytes | os.PathLike[str]) -> None:
    """Record that the running command, if any, reads this file."""
    if _current is not None:
        with suppress(OSError):
            _current.inputs.add(str(Path(os.fsdecode(path)).absolute()))


def note_output(path: Path) -> None:
    """Record that the running command, if any, is to write this file, and check its outputs."""
    if _current is not None:
        _current.outputs.setdefault(path, _state_of(path))
        check_outputs_spare_inputs()


def check_outputs_spare_inputs() -> None:
    """Refuse if any output so far is a file that has been read, under whatever name or link."""
    if _current is None:
        return
    existing = {key: path for path in _current.outputs if (key := _identify(path))}
    for source in sorted(_current.inputs) if existing else ():
        if (key := _identify(Path(source))) and (path := existing.get(key)):
            alias = "" if Path(source) == path.absolute() else f" as {source}"
            raise InputError(
                f"Cannot write {path}: this command reads that file{alias}, and would replace it. "
                "Choose another name for the output."
            )


@functools.cache
def _listen_for_opens() -> None:
    def listen(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            path, _, flags = arguments
            is_read = not isinstance(path, int) and not flags & (os.O_WRONLY | os.O_RDWR)
            # Imports read a thousand of these, and no output may have that ending.
            if is_read and not os.fsdecode(path).endswith(".pyc"):
                note_input(path)

    sys.addaudithook(listen)


def _identify(path: Path) -> object:
    """Return what all names of one file share, or None if there is no such file."""
    try:
        # Writing resolves the path so too, which allows "missing/../name".
        status = (path if path.exists() else path.resolve()).stat()
        # Some network drives number no files.
        return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
    except (OSError, ValueError, RuntimeError):
        return None


def _state_of(path: Path) -> _State:
    try:
        status = path.resolve().stat()
    except (OSError, ValueError, RuntimeError):
        return None
    return status.st_ino, status.st_mtime_ns
