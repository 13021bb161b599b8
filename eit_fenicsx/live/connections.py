"""Connections that bring a rig's bytes: a serial port, a TCP socket, standard input or a pipe."""

import os
import re
import select
import socket
import stat
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import urlsplit

from eit_fenicsx.errors import InputError

_PIECE = 1 << 16  # bytes
_POLL = 0.1  # s that a read waits, so that a request to stop is soon seen
_CONNECTING = 3.0  # s
# A pulled cable sends no goodbye. It shows after so many s of silence, and probes 1 s apart.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 3, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 3}
_PSEUDO_TERMINAL = re.compile(r"/dev/(pts/\d+|ttys\d+)")


class Connection(Protocol):
    """A stream of bytes. `open` and `read` raise `OSError` when it is broken, or `EOFError` when it
    has ended for good."""

    remedy: str  # for a failure to open it

    def open(self) -> None: ...

    def read(self) -> bytes:
        """Return what has arrived, or nothing after a short wait."""

    def close(self) -> None: ...


def find_connection(source: str, baud: int) -> Connection | None:
    """Choose the connection that a source names, or return None if it names a file."""
    if source == "-":
        return _Pipe(lambda: os.dup(0))
    if source.lower().startswith("tcp:"):
        return _TcpConnection(source)
    if re.match(r"(?i)[a-z]{2,}://", source):
        raise InputError(
            f"The source {source!r:.80} is of no known kind. Give a serial port, tcp://host:port, "
            "a file, or - for standard input."
        )
    if re.fullmatch(r"(?i)com\d+", source) and os.name == "nt":
        return _SerialPort(source, baud)
    try:
        mode = Path(source).stat().st_mode
    except (OSError, ValueError):
        is_port = re.fullmatch(r"(?i)/dev/(tty|cu\.|pts/|serial/|rfcomm).*|com\d+", source)
        return _SerialPort(source, baud) if is_port else None
    if stat.S_ISFIFO(mode):
        return _Pipe(lambda: os.open(source, os.O_RDONLY))
    return _SerialPort(source, baud) if stat.S_ISCHR(mode) else None


class _Pipe:
    remedy = "Check the path."

    def __init__(self, open_descriptor: Callable[[], int]) -> None:
        self._open_descriptor, self._descriptor = open_descriptor, -1

    def open(self) -> None:
        self._descriptor = self._open_descriptor()

    def read(self) -> bytes:
        try:
            if os.name == "posix" and not select.select([self._descriptor], [], [], _POLL)[0]:
                return b""
            if piece := os.read(self._descriptor, _PIECE):
                return piece
        except OSError as error:
            raise EOFError from error
        raise EOFError

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1


class _TcpConnection:
    remedy = "Check the address, and that the rig is on and serves its frames there."

    def __init__(self, source: str) -> None:
        try:
            parts = urlsplit(source)
            host, port = parts.hostname, parts.port
            is_valid = host and host.encode("idna") and port and not parts.path.strip("/")
        except ValueError:
            is_valid = False
        if not is_valid:
            raise InputError(
                f"The address {source!r:.80} needs a host and a port from 1 to 65535, as in "
                "tcp://192.168.4.1:5000."
            )
        self._address: Any = host, port
        self._socket: socket.socket | None = None

    def open(self) -> None:
        self._socket = socket.create_connection(self._address, _CONNECTING)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEP_ALIVE.items():
            if hasattr(socket, name):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def read(self) -> bytes:
        assert self._socket
        if not select.select([self._socket], [], [], _POLL)[0]:
            return b""
        if piece := self._socket.recv(_PIECE):
            return piece
        raise ConnectionError("the other end has closed it")

    def close(self) -> None:
        if self._socket:
            self._socket.close()


class _SerialPort:
    remedy = (
        "Check the port's name, that no other program holds it, and that you may use it (on "
        "Linux, as a member of the group dialout)."
    )

    def __init__(self, path: str, baud: int) -> None:
        import serial

        class Port(serial.Serial):
            def _reset_input_buffer(self) -> None:
                """Keep what came before the port was opened, which pySerial would discard."""

        self._port = Port(baudrate=baud, timeout=_POLL, exclusive=True)
        self._port.port, self._path = path, Path(path)
        self._stale_link: int | None = None

    def open(self) -> None:
        # The name of a closed pseudo-terminal passes to the next terminal that anyone opens, so
        # only a link that was made anew can lead back to the rig.
        if self._stale_link is not None:
            if not self._path.is_symlink() and _PSEUDO_TERMINAL.fullmatch(str(self._path)):
                raise EOFError
            if self._path.lstat().st_ctime_ns == self._stale_link:
                raise ConnectionError("it has been closed")
        try:
            self._port.open()
        except ValueError as error:  # as for a baud rate that the port cannot take
            raise OSError(str(error)) from error
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else "it is not a serial port"
            raise OSError("it is in use" if "lock" in str(error) else reason) from error
        if _PSEUDO_TERMINAL.fullmatch(str(self._path.resolve())):
            self._stale_link = self._path.lstat().st_ctime_ns

    def read(self) -> bytes:
        return bytes(self._port.read(self._port.in_waiting or 1))

    def close(self) -> None:
        self._port.close()
