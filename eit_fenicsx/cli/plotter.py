"""Drawing a command's figure in a second process, which loads Matplotlib while the first solves.

That loading is a fifth of a short command's time. The result crosses over in a file, as numbers
and text. Whatever goes wrong on the way, the command draws the figure itself.
"""

import io
import os
import signal
import socket
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NoReturn

import eit_fenicsx as eit
from eit_fenicsx.parallel import is_launched
from eit_fenicsx.storage.atomic import replacing

# Once one of these is loaded there is nothing to gain, or it has threads that a fork would lose.
_TOO_LATE = {"matplotlib", "mpi4py.MPI", "jax", "gmsh"}
_DRAWN, _RESULT = b"1", "result"


class Plotter:
    """Draws one result of this `kind`. Unless `is_wanted`, no second process starts.

    That process ends once it has drawn, or when this object or its process is gone.
    """

    def __init__(self, kind: "type[eit.Fit | eit.Image]", is_wanted: bool = True) -> None:
        self._channel: socket.socket | None = None
        if is_wanted and _can_fork():
            with suppress(OSError):
                self._channel = _fork_plotter(kind)

    def plot(self, result: "eit.Fit | eit.Image", path: Path) -> None:
        """Write the figure that `eit.plot(result, path)` gives."""
        picture = None
        if channel := self._channel:
            self._channel = None
            with channel, suppress(OSError, eit.InputError):
                picture = _request_picture(channel, result, path.suffix)
        if picture is None:
            eit.plot(result, path)
            return
        with replacing(path) as scratch:
            scratch.write_bytes(picture)


def _can_fork() -> bool:
    """Whether forking is safe, and there is a second core to use."""
    if sys.platform != "linux" or is_launched() or _TOO_LATE & sys.modules.keys():
        return False
    return len(os.sched_getaffinity(0)) > 1


def _fork_plotter(kind: "type[eit.Fit | eit.Image]") -> socket.socket:
    ours, theirs = socket.socketpair()
    # Python warns of a fork beside threads. Ours only wait, for a signal and for a timer.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        is_child = os.fork() == 0
    if is_child:
        ours.close()
        _serve_picture(theirs, kind)
    theirs.close()
    return ours


def _request_picture(
    channel: socket.socket, result: "eit.Fit | eit.Image", ending: str
) -> bytes | None:
    with TemporaryDirectory() as folder:
        picture = Path(folder, f"figure{ending}")
        _write_result(result, picture.with_name(_RESULT))
        channel.sendall(os.fsencode(picture))
        channel.shutdown(socket.SHUT_WR)
        return picture.read_bytes() if channel.recv(1) == _DRAWN else None


def _serve_picture(channel: socket.socket, kind: "type[eit.Fit | eit.Image]") -> NoReturn:
    """Get ready to draw, wait for the path of a picture, draw it, and end the process."""
    try:
        signal.set_wakeup_fd(-1)
        for stream in (0, 1, 2):  # so that no one who reads the command's output waits for us
            os.dup2(os.open(os.devnull, os.O_RDWR), stream)
        from eit_fenicsx.plots.plot import Figure, plot

        rehearsal = Figure((1, 1))  # which loads the fonts and the writer of PNG
        rehearsal.suptitle("0")
        rehearsal.savefig(io.BytesIO(), format="png")
        if request := channel.makefile("rb").read():
            picture = Path(os.fsdecode(request))
            plot(_read_result(kind, picture.with_name(_RESULT)), picture)
            channel.sendall(_DRAWN)
    finally:
        os._exit(0)


def _write_result(result: "eit.Fit | eit.Image", path: Path) -> None:
    """Write what a figure needs. An image's own file would also take the time of its error bars."""
    import numpy as np

    from eit_fenicsx.result.container import to_json
    from eit_fenicsx.result.image import pack_image

    if isinstance(result, eit.Image):
        record, arrays = pack_image(result)
        with path.open("wb") as stream:
            np.savez(stream, record=to_json(record), **arrays)
    else:
        result.save(path)


def _read_result(kind: "type[eit.Fit | eit.Image]", path: Path) -> "eit.Fit | eit.Image":
    import numpy as np

    from eit_fenicsx.result.container import from_json
    from eit_fenicsx.result.image import unpack_image

    if not issubclass(kind, eit.Image):
        return kind.load(path)
    with np.load(path, allow_pickle=False) as saved:
        return unpack_image(kind, from_json(saved["record"].item()), saved)
