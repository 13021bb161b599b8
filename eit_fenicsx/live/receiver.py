"""A thread that takes a connection's lines as they arrive, records them, and mends breaks."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterator

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.text.log_stream import LineSplitter, StreamLine, decode_line
from eit_fenicsx.live.connections import Connection
from eit_fenicsx.live.recorder import Recorder

log = logging.getLogger(__name__)

# So many bytes may wait, as while the imager is prepared: three minutes of the fastest serial
# line. Beyond that the sender has to wait. Each line counts the second number more.
_BACKLOG, _OVERHEAD = 1 << 24, 256
_RETRY = 0.2  # s between attempts to reconnect
_BREAK_MARK = b"# The connection broke here."


class Receiver:
    """The lines of a connection, which is opened at once and read from `start` on.

    After a break it tries to reconnect for `give_up` seconds. Times count from `origin` of the
    monotonic clock.
    """

    def __init__(
        self, connection: Connection, name: str, recorder: Recorder, give_up: float
    ) -> None:
        try:
            connection.open()
        except OSError as error:
            reason = str(error.strerror or error).rstrip(".")
            raise InputError(f"Cannot open {name}: {reason}. {connection.remedy}") from error
        self.origin, self.is_connected = time.monotonic(), True
        self._connection, self._recorder, self._give_up = connection, recorder, give_up
        self._waiting: deque[tuple[int, list[bytes], float, bool]] = deque()
        self._size, self._changed = 0, threading.Condition()
        self._stopping, self._has_ended = threading.Event(), False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """Stop receiving. Any thread may ask for that."""
        self._stopping.set()
        with self._changed:
            self._changed.notify_all()
        if self._thread.ident is None:
            self._connection.close()
        else:
            self._thread.join(1.0)

    def __iter__(self) -> Iterator[StreamLine]:
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._waiting or self._has_ended or self._stopping.is_set()
                )
                if self._error:
                    raise self._error
                if not self._waiting or self._stopping.is_set():
                    return
                first, lines, arrival, is_unended = self._waiting.popleft()
                self._size -= _measure(lines)
                self._changed.notify_all()
            for number, line in enumerate(lines, start=first):
                yield StreamLine(number, decode_line(line), arrival, is_unended)

    def _run(self) -> None:
        splitter = LineSplitter()
        try:
            while not self._stopping.is_set():
                try:
                    self._hand_over(splitter.split(self._connection.read()))
                except OSError:
                    self._hand_over([*splitter.cut_off(), _BREAK_MARK])
                    self._reconnect()
        except EOFError:
            self._hand_over([splitter.rest] * bool(splitter.rest), is_unended=True)
        except Exception as error:
            self._error = error
        finally:
            self._connection.close()
            with self._changed:
                self._has_ended = True
                self._changed.notify_all()

    def _hand_over(self, lines: list[bytes], is_unended: bool = False) -> None:
        if not lines:
            return
        arrival = time.monotonic() - self.origin
        first = self._recorder.add_lines(lines, arrival, is_unended)
        with self._changed:
            self._waiting.append((first, lines, arrival, is_unended))
            self._size += _measure(lines)
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._size < _BACKLOG or self._stopping.is_set())

    def _reconnect(self) -> None:
        """Open the connection again, or raise `EOFError` when the time for that is over."""
        self._connection.close()
        self.is_connected, deadline = False, time.monotonic() + self._give_up
        limit = f" for {self._give_up:g} s" * math.isfinite(self._give_up)
        has_said = False
        while time.monotonic() < deadline and not self._stopping.wait(_RETRY):
            try:
                self._connection.open()
            except OSError:
                if not has_said:
                    log.warning("The connection is lost. Trying to reconnect%s.", limit)
                has_said = True
            else:
                self.is_connected = True
                log.warning("The connection broke, and is made again.")
                return
        raise EOFError


def _measure(lines: list[bytes]) -> int:
    return sum(map(len, lines)) + _OVERHEAD * len(lines)
