"""Writing all that a source sends to a file, at once and unbuffered."""

import logging
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.text import live_record
from eit_fenicsx.live.verdict import Verdict
from eit_fenicsx.storage.atomic import check_writable, refusal
from eit_fenicsx.storage.memory import MAX_FRAMES, MAX_VALUES

log = logging.getLogger(__name__)

_SEPARATORS = b",;| \t"


def check_recording_path(path: Path, source: str | None, overwrite: bool) -> None:
    """Refuse a path that cannot be written, is the `source`, or holds something already."""
    check_writable(path)
    if not (path.exists() and path.stat().st_size):
        return
    with suppress(OSError):
        theirs = os.fstat(0) if source == "-" else Path(source or ".").stat()
        if os.path.samestat(path.stat(), theirs):
            raise InputError(
                f"Cannot record to {path}: the stream reads that file. Choose another name."
            )
    if not overwrite:
        raise InputError(
            f"{path} exists already. Choose another name, or replace it with `overwrite=True`."
        )


class Recorder:
    """Numbers a source's lines from 1, and writes those that come while it has a file.

    A file that reaches what `read` can open is followed by another, with a number in its name.
    """

    def __init__(self) -> None:
        self.count = 0  # of all lines so far
        self._lock = threading.Lock()
        self._file: BinaryIO | None = None
        self._path = Path()
        self._format_header: Callable[[], bytes] = bytes
        self._part = self._skipped = self._bytes = self._values = 0

    @property
    def is_on(self) -> bool:
        return self._file is not None

    def start(self, path: Path, format_header: Callable[[], bytes]) -> None:
        """Record from the next line on, in place of whatever is at `path`."""
        self.stop()
        with self._lock:
            self._path, self._format_header, self._part = path, format_header, 1
            self._open(path, "wb")

    def stop(self) -> None:
        with self._lock:
            self._close()

    def add_lines(self, lines: list[bytes], time: float, is_unended: bool = False) -> int:
        """Take lines that arrived at a `time` in s, and return the number of the first."""
        with self._lock:
            if self._file:
                content = b"".join([live_record.format_line(line, time) for line in lines])
                values = len(content) - len(content.translate(None, _SEPARATORS))  # or more
                if (
                    self.count + len(lines) - self._skipped > MAX_FRAMES
                    or self._values + values > MAX_VALUES
                    or self._bytes + len(content) > live_record.MAX_BYTES // 2
                ):
                    self._open_next_part()
                self._values += values
                self._write(content[:-1] if is_unended else content)
                if is_unended:  # nothing may follow on this line
                    self._close()
            self.count += len(lines)
            return self.count - len(lines) + 1

    def add_verdict(self, line: int, verdict: Verdict) -> None:
        """Mark the frame that ends at this line as bad."""
        with self._lock:
            if self._file and line > self._skipped:
                self._write(live_record.format_verdict(line - self._skipped, *verdict))

    def _open_next_part(self) -> None:
        self._close()
        path = self._path
        while path == self._path or os.path.lexists(path):
            self._part += 1
            path = self._path.with_stem(f"{self._path.stem}-{self._part}")
        self._open(path, "xb")
        log.warning("The recording has reached the most that one file may hold: see %s.", path)

    def _open(self, path: Path, mode: str) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open(mode, buffering=0)  # type: ignore[assignment]
        except OSError as error:
            raise refusal(path, error) from error
        self._skipped, self._bytes, self._values = self.count, 0, 0
        self._write(self._format_header())

    def _write(self, content: bytes) -> None:
        assert self._file
        self._bytes += len(content)
        try:
            while content:
                content = content[self._file.write(content) :]
        except OSError as error:
            name = self._file.name
            self._close()
            raise refusal(name, error) from error

    def _close(self) -> None:
        if self._file:
            with suppress(OSError), self._file:
                os.fsync(self._file.fileno())
            self._file = None
