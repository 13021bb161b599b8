"""The public face of live imaging: a stream of frames, each judged and imaged."""

import logging
import math
import os
import threading
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.data.inputs import measurement_of
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.read import Statements
from eit_fenicsx.live.arrivals import Arrival, pace_frames, time_frames
from eit_fenicsx.live.connections import find_connection
from eit_fenicsx.live.frame import LiveFrame
from eit_fenicsx.live.judge import Judge
from eit_fenicsx.live.peak import PeakFinder
from eit_fenicsx.live.receiver import Receiver
from eit_fenicsx.live.recorder import Recorder, check_recording_path
from eit_fenicsx.live.reference import Reference, ReferenceChooser
from eit_fenicsx.live.sources import ArraySource, LineSource, Reading, open_file
from eit_fenicsx.live.verdict import Verdict
from eit_fenicsx.methods.images.live import LiveImager
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.conventions import Excluded, parse_numbers
from eit_fenicsx.problem.acquisition.measurement import Measurement
from eit_fenicsx.problem.bodies.domain import MAX_PIXELS
from eit_fenicsx.problem.checks import not_negative, positive, whole
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.ledger import note_input

log = logging.getLogger(__name__)

_LAST_REFERENCE = 5000  # frames are held until the last reference frame has come
_OPENING = 2, 10  # the fewest and the most frames that a log's style is learnt from
_PIXELS = {2: 32, 3: 16}


class LiveStream:
    """The frames of a running rig. Iterate over it for a `LiveFrame` of each, and then close it.

    The `source` is a serial port (read at `baud`), "tcp://host:port", "-" for standard input, a
    file to replay, a `Measurement`, or an iterable of frames (N,). The `model` is as for `image`.
    After a break, a port or a socket is tried again for `give_up` seconds, by default for ever. A
    replay runs at `speed` times its recorded pace, by default as fast as it can.

    Images are changes from the sound ones among the `reference_frames`, by default "1-10", or from
    a `reference` (frames, N) taken earlier. Frames are held back until those have come. If they are
    bad, the next sound ones take their place. `pixels` (by default 32, and 16 in 3D), `weight` and
    `correlation_time` in s are as for `LiveImager`. `variable`, and the `stated` patterns, order,
    polarity, exclude, swap, current, scale and frame_rate, are as for `read`.

    All that arrives is written at once to any file `record`, which `read` opens even after a kill.
    An existing file is replaced only with `overwrite`.

    `imager` is the `LiveImager`, or None until the reference is taken. Its `image` has the notes.
    """

    def __init__(
        self,
        model: Model | None,
        source: PathLike | Measurement | Iterable[ArrayLike],
        *,
        reference_frames: Excluded | None = None,
        reference: ArrayLike | None = None,
        record: PathLike | None = None,
        overwrite: bool = False,
        baud: int = 115200,
        give_up: float | None = None,
        speed: float | None = None,
        pixels: int | None = None,
        weight: float | None = None,
        correlation_time: float | None = None,
        variable: str | None = None,
        **stated: Any,
    ) -> None:
        if not isinstance(model, Model | None):
            raise InputError(f"A Model comes first, not {model!r:.40}. Use Model(setup), or None.")
        if reference is not None and reference_frames is not None:
            raise InputError("Give either `reference=` or `reference_frames=`, not both.")
        listed = "1-10" if reference_frames is None else reference_frames
        self._wanted = set(parse_numbers("A reference frame's number", listed, _LAST_REFERENCE))
        if not self._wanted:
            raise InputError("The list of reference frames is empty. Write one such as 1-10.")
        side = _PIXELS[model.mesh.dim if model else 2] if pixels is None else pixels
        self._options: dict[str, Any] = {
            "pixels": whole("The number of pixels", side, 1, MAX_PIXELS),
            "weight": None if weight is None else positive("The weight", weight),
            "correlation_time": correlation_time
            and positive("The correlation time", correlation_time, "s"),
        }
        self._model, speed = model, speed and positive("The speed", speed)
        self._recorder, self._stack = Recorder(), ExitStack()
        self._closed, self._is_renewing = threading.Event(), False
        self._receiver: Receiver | None = None
        self._path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
        self._judge: Judge | None = None
        self.imager: LiveImager | None = None
        statements = Statements.checked(**stated)
        if isinstance(statements.patterns, str | os.PathLike):  # read only once a frame has come
            note_input(statements.patterns)
        if record is not None:
            check_recording_path(Path(record), self._path, overwrite)
        opening = int(np.clip(max(self._wanted) if reference is None else 0, *_OPENING))
        length = None if model is None else len(model.setup.protocol)
        reading = Reading(variable, length, opening, statements)
        patience = math.inf if give_up is None else not_negative("`give_up=`", give_up)
        with ExitStack() as undo:
            undo.callback(self._stack.close)
            self._source = self._open(source, reading, whole("`baud=`", baud, 1, 10**8), patience)
            if reference is None and reference_frames is None and self._source.template:
                reference = self._source.template.reference
            self._given = (
                None if reference is None else measurement_of("reference", reference, False)
            )
            if record is not None:
                self.record(record, overwrite=overwrite)
            undo.pop_all()
        frames = time_frames(self._source, self._receiver.origin if self._receiver else None)
        if self._receiver:
            self._receiver.start()
        elif speed:
            frames = pace_frames(frames, speed, self._closed)
        self._frames = self._judge_frames(frames)

    def __iter__(self) -> Iterator[LiveFrame]:
        return self._frames

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def is_connected(self) -> bool:
        """False from a break of the port or the socket until it is mended."""
        return self._receiver is None or self._receiver.is_connected

    def record(self, path: PathLike | None, *, overwrite: bool = False) -> None:
        """Record to `path` from now on, or with None stop. To replace a file, give `overwrite`."""
        if path is None:
            self._recorder.stop()
        else:
            check_recording_path(Path(path), self._path, overwrite)
            self._recorder.start(Path(path), self._source.format_header)

    def renew_reference(self) -> None:
        """Take the next frames as the reference, as many as the first time."""
        self._is_renewing = True

    def close(self) -> None:
        """Close the source and any recording, which ends the iteration. Any thread may call it."""
        self._closed.set()
        if self._receiver:
            self._receiver.close()
        self._recorder.stop()
        self._stack.close()

    def _open(
        self, source: Any, reading: Reading, baud: int, patience: float
    ) -> LineSource | ArraySource:
        if self._path is None:
            if not isinstance(source, Measurement | Iterable):
                raise InputError(f"The source must be a name or frames, not {source!r:.40}.")
            return ArraySource(source, reading.stated, self._recorder)
        if (connection := find_connection(self._path, baud)) is None:
            return open_file(Path(self._path), reading, self._recorder, self._stack)
        name = "Standard input" if self._path == "-" else self._path
        self._receiver = Receiver(connection, name, self._recorder, patience)
        self._stack.callback(self._receiver.close)
        return LineSource(self._receiver, name, reading)

    def _judge_frames(self, frames: Iterator[Arrival]) -> Iterator[LiveFrame]:
        frames = takewhile(lambda _: not self._closed.is_set(), frames)
        try:
            while (yield from self._take_reference(frames)):
                for frame in frames:
                    yield self._judge_frame(frame)
                    if self._is_renewing:
                        break
                self._wanted, self._given = set(range(1, len(self._wanted) + 1)), None
        except ValueError:
            if not self._closed.is_set():  # else it only says that the source has gone
                raise
        finally:
            self.close()

    def _take_reference(self, frames: Iterator[Arrival]) -> Generator[LiveFrame, None, bool]:
        """Yield the frames up to the last reference frame. Return False if they end before."""
        wanted, chooser = self._wanted, None
        while held := list(islice(frames, max(wanted) if self._given is None else 1)):
            assert self._source.template
            is_first = chooser is None
            chooser = chooser or ReferenceChooser(self._model, self._source.template)
            if len(held) < min(wanted) and self._given is None:
                raise InputError(
                    f"The source ended after {len(held)} frames, before its reference frames. "
                    "Choose earlier ones with `reference_frames=`."
                )
            own = {
                k: f.values for k, f in enumerate(held, 1) if k in wanted and f.values is not None
            }
            if self._given is None:
                reference = chooser.choose(np.array([*own.values()]))
            else:
                own, reference = {}, chooser.choose_given(self._given)
            self._prepare(reference, held[0])
            verdicts = dict(zip(own, reference.verdicts, strict=False))
            for k, frame in enumerate(held, 1):
                yield self._report(frame, verdicts[k]) if k in own else self._judge_frame(frame)
            if reference.judge:
                return True
            if is_first:
                log.warning("The reference frames are bad. The next sound ones take their place.")
            wanted = set(range(1, len(wanted) + 1))
        return False

    def _prepare(self, reference: Reference, first: Arrival) -> None:
        """Prepare for the frames after a reference, if that is sound."""
        self._judge, self._is_renewing = reference.judge, False
        if reference.sound is None or self._closed.is_set():
            self._judge = None
            return
        if self._options["correlation_time"] and math.isnan(first.time):
            raise InputError("`correlation_time=` needs the frames' times. Give `frame_rate=`.")
        sound = reference.sound
        self.imager = LiveImager(self._model, sound, reference=sound, **self._options)
        self._peaks = PeakFinder(self.imager.image.setup.domain, self.imager.inside)

    def _judge_frame(self, frame: Arrival) -> LiveFrame:
        if frame.values is None or self._judge is None:
            return self._report(frame, Verdict(frame.damage or "unreferenced"))
        if verdict := self._judge.judge(frame.values):
            return self._report(frame, verdict)
        assert self.imager
        pixels = self.imager(frame.values, None if math.isnan(frame.time) else frame.time)
        known = frame.time, frame.received, frame.values
        return LiveFrame(frame.number, "ok", *known, (), "", pixels, *self._peaks.find(pixels))

    def _report(self, frame: Arrival, verdict: Verdict | None) -> LiveFrame:
        """Describe a frame without an image: a bad one, or without a `verdict` a reference."""
        known = frame.time, frame.received, frame.values
        if verdict is None:
            return LiveFrame(frame.number, "reference", *known)
        if frame.values is not None:
            self._recorder.add_verdict(frame.line, verdict)
        return LiveFrame(
            frame.number, verdict.status, *known, verdict.electrodes, verdict.describe()
        )
