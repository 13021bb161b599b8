"""The worker's side of the live screen. A thread takes every frame, and the server asks for the
latest, so a slow page drops pictures and never holds the source up."""

import logging
import sys
import threading
import time
import traceback
from collections import Counter, deque
from typing import Any

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.app.live.request import LiveRequest
from eit_fenicsx.app.live.simulated import RATE, SimulatedRig
from eit_fenicsx.app.views.body import describe_body, pack

_PIXELS = {2: 48, 3: 20}  # a side, by dimension
_WAIT = 0.1  # s for a new frame
_SWITCH = 3e-3  # s that a busy stream may keep the server's calls waiting
_KEPT = 6  # spells of faults, and notes


class _Watch(logging.Handler):
    """A running stream, with what has become of its frames and what it has noted."""

    def __init__(self, request: LiveRequest) -> None:
        super().__init__(logging.WARNING)
        model = eit.Model(eit.Setup.load(request.setup_file))
        self.arguments = request.list_arguments()
        self.arguments["pixels"] = _PIXELS[model.mesh.dim]
        self.rig = None if request.source else SimulatedRig(model)
        if self.rig:
            self.arguments |= {"patterns": model.setup.protocol, "frame_rate": RATE, "speed": 1}
        self.stream = eit.LiveStream(model, request.source or self.rig or (), **self.arguments)
        self._counts, self._notes = Counter[str](), deque[str](maxlen=_KEPT)
        self._faults = deque[dict[str, Any]](maxlen=_KEPT)
        self._latest: eit.LiveFrame | None = None
        self._imaged: eit.LiveFrame | None = None
        self._ending: dict[str, str] = {}
        self._lock, self._is_new = threading.Lock(), threading.Event()
        logging.getLogger(eit.__name__).addHandler(self)
        threading.Thread(target=self._run, daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        with self._lock:
            if record.getMessage() not in self._notes:
                self._notes.append(record.getMessage())

    def _run(self) -> None:
        try:
            for frame in self.stream:
                with self._lock:
                    self._count(frame)
                self._is_new.set()
            self._ending = {"phase": "ended"}
        except (eit.InputError, eit.SolverError) as error:
            self._ending = {"phase": "failed", "message": str(error)}
        except Exception:
            traceback.print_exc()
            message = "The stream failed unexpectedly. The app's terminal says why."
            self._ending = {"phase": "failed", "message": message}

    def _count(self, frame: "eit.LiveFrame") -> None:
        self._counts[frame.status] += 1
        if frame.message and self._latest and self._latest.message == frame.message:
            self._faults[-1] = self._faults[-1] | {"last": frame.frame}
        elif frame.message:
            spell = {"first": frame.frame, "last": frame.frame, "status": frame.status}
            self._faults.append(spell | {"electrodes": frame.electrodes, "message": frame.message})
        self._latest, self._imaged = frame, self._imaged if frame.pixels is None else frame

    def describe(self) -> dict[str, Any]:
        self._is_new.wait(_WAIT)
        self._is_new.clear()
        ending, imager = self._ending, self.stream.imager
        with self._lock:
            latest, imaged = self._latest, self._imaged
            state: dict[str, Any] = {"counts": dict(self._counts), "faults": list(self._faults)}
            state["notes"] = [*self._notes, *(imager.image.warnings if imager else ())]
        state |= {"phase": "running", "is_connected": self.stream.is_connected} | ending
        state["is_loose"] = bool(self.rig and self.rig.is_loose)
        if latest:
            received = time.time() - (time.monotonic() - latest.received)
            state["latest"] = {"frame": latest.frame, "status": latest.status, "received": received}
            state["latest"] |= {"electrodes": latest.electrodes, "message": latest.message}
        if imager and imaged and imaged.pixels is not None:
            state["image"] = {
                "frame": imaged.frame,
                "pixels": pack(imaged.pixels),
                "position": imaged.position,
                "change": imaged.change,
                "background": abs(imager.image.background),
                "is_calibrated": imager.image.is_calibrated,
            }
        return state


_watch: _Watch | None = None


def _get_watch() -> _Watch:
    if _watch is None:
        raise eit.InputError("No source is being watched. Start one.")
    return _watch


def start_watching(request: LiveRequest) -> None:
    """Open the source. Each source has a worker of its own, whose end closes it."""
    global _watch
    sys.setswitchinterval(_SWITCH)
    _watch = _Watch(request)


def describe_state() -> dict[str, Any]:
    """Wait briefly for a new frame, and say how things stand."""
    return _get_watch().describe()


def describe_imaged_body() -> dict[str, Any]:
    """Describe the body of the images, which for a preset follows the frames' electrodes."""
    imager = _get_watch().stream.imager
    assert imager
    return describe_body(imager.image.setup, imager.image.mesh, with_cells=False)


def begin_recording(path: str, reference_path: str) -> bool:
    """Record from now on. Save the reference too, as the source sends it, if there is one yet."""
    watch = _get_watch()
    watch.stream.record(path)
    if imager := watch.stream.imager:
        np.save(reference_path, imager.reference / watch.arguments.get("scale", 1))
    return imager is not None


def end_recording() -> None:
    _get_watch().stream.record(None)


def renew_reference() -> None:
    _get_watch().stream.renew_reference()


def loosen_lead(is_loose: bool) -> None:
    if rig := _get_watch().rig:
        rig.is_loose = is_loose
