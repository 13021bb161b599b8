"""The public face of live imaging: a stream of frames, each judged and imaged."""

import logging
import math
import os
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.inputs import measurement_of
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.read import Statements
from eit_fenicsx.files.text.log_stream import RawFrame
from eit_fenicsx.live.connections import find_connection
from eit_fenicsx.live.judge import Judge
from eit_fenicsx.live.peak import PeakFinder
from eit_fenicsx.live.receiver import Receiver
from eit_fenicsx.live.recorder import Recorder, check_recording_path
from eit_fenicsx.live.reference import ReferenceChooser
from eit_fenicsx.live.sources import ArraySource, LineSource, Reading, open_file
from eit_fenicsx.live.verdict import Verdict
from eit_fenicsx.methods.images.live import LiveImager
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.conventions import Excluded, parse_numbers
from eit_fenicsx.problem.acquisition.measurement import Measurement, align_reference
from eit_fenicsx.problem.bodies.domain import MAX_PIXELS
from eit_fenicsx.problem.checks import not_negative, positive, whole
from eit_fenicsx.storage.atomic import PathLike

log = logging.getLogger(__name__)

_LAST_REFERENCE = 5000  # frames are held until the last reference frame has come
_OPENING = 2, 10  # the fewest and the most frames that a log's style is learnt from
_PIXELS = {2: 32, 3: 16}
_USUAL_RATE = 25.0  # Hz, at which frames without times are replayed
_LONGEST_PAUSE = 2.0  # s, of a replay

type Numbered = tuple[int, float, float, RawFrame]  # with its time, and when it was received


@dataclass(frozen=True, eq=False)
class LiveFrame:
    """One frame of a `LiveStream`. Only one whose `status` is "ok" has an image.

    The `status` is "reference", "ok", or what is wrong. With its line: "cut", "merged" or
    "garbled". With its values: "incomplete", "repeated", "stuck", "saturated", "lost_drive",
    "open", "dead", "rescaled", "unreliable" (some electrodes') or "inconsistent". A frame before
    reference frames that prove bad is "unreferenced".
    """

    frame: int  # from 1, at the first whole one. Damaged lines count too.
    status: str
    time: float  # s since the first frame, or NaN if a file does not say
    received: float  # s, by `time.monotonic`
    values: Floats | None = field(default=None, repr=False)  # (N,), unless the line is damaged
    electrodes: tuple[int, ...] = ()  # those at fault, from 1
    message: str = ""  # what is wrong, and the remedy
    pixels: Floats | None = field(default=None, repr=False)  # as `LiveImager` gives them, in S/m
    position: tuple[float, ...] | None = None  # (x, y) or (x, y, z) of the strongest change, in m
    change: float | None = None  # there, in S/m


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
        self._model, self._speed = model, speed and positive("The speed", speed)
        self._recorder, self._stack = Recorder(), ExitStack()
        self._closed, self._is_renewing = threading.Event(), False
        self._receiver: Receiver | None = None
        self._path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
        self.imager: LiveImager | None = None
        statements = Statements.checked(**stated)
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
        if self._receiver:
            self._receiver.start()
        self._frames = self._judge_frames(self._number_frames())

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
            self._recorder.start(Path(path), self._source.header)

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

    def _number_frames(self) -> Iterator[Numbered]:
        """Number and time the source's frames, and hold back those of a replay until they are due.

        A known rate is steadier than the times of arrival, but does not know of breaks.
        """
        seconds, stamp, due = 0.0, math.nan, time.monotonic()
        for number, raw in enumerate(self._source, start=1):
            assert self._source.template
            rate, step, stamp = self._source.template.frame_rate, raw.time - stamp, raw.time
            is_exact = isinstance(self._source, ArraySource) and step > 0
            if rate and not is_exact and not step > _LONGEST_PAUSE + 1 / rate:
                step = 1 / rate
            step = step if number > 1 else 0.0 if rate or math.isfinite(stamp) else math.nan
            seconds, now = seconds + step, time.monotonic()
            if self._speed and not self._receiver:
                pause = min(step, _LONGEST_PAUSE) if step >= 0 else 1 / _USUAL_RATE
                due = max(due + pause / self._speed, now - 0.1)  # it does not rush to catch up
                self._closed.wait(due - now)
            if self._closed.is_set():
                return
            received = self._receiver.origin + stamp if self._receiver else time.monotonic()
            yield number, seconds, received, raw

    def _judge_frames(self, frames: Iterator[Numbered]) -> Generator[LiveFrame]:
        try:
            wanted = self._wanted
            while not self._closed.is_set():
                if (taken := (yield from self._take_reference(frames, wanted))) is None:
                    return
                for frame in frames:
                    yield self._judge(frame, *taken)
                    if self._is_renewing:
                        break
                else:
                    return
                wanted, self._given = set(range(1, len(wanted) + 1)), None
        except (InputError, ValueError):
            if not self._closed.is_set():  # else it only says that the source has gone
                raise
        finally:
            self.close()

    def _take_reference(
        self, frames: Iterator[Numbered], wanted: set[int]
    ) -> Generator[LiveFrame, None, tuple[Judge, PeakFinder] | None]:
        """Yield the frames up to the last reference frame, and prepare for the later ones."""
        held = list(islice(frames, max(wanted) if self._given is None else 1))
        if not held or self._closed.is_set():
            return None
        assert self._source.template
        chooser, has_failed = ReferenceChooser(self._model, self._source.template), False
        while True:
            places = [k for k, f in enumerate(held) if k + 1 in wanted and f[3].values is not None]
            rows = np.array([held[k][3].values for k in places])
            if self._given is not None:
                aligned = align_reference(self._given, self._source.template, [])
                places, rows = [], np.atleast_2d(aligned.values)
                if rows.shape[1] != (length := self._source.template.values.shape[-1]):
                    raise InputError(
                        f"The reference has {rows.shape[1]} values, but the frames have {length}. "
                        "Use a reference of the same rig."
                    )
            elif len(held) < max(wanted) and not places and not has_failed:
                raise InputError(
                    f"The source ended after {len(held)} frames, before its reference frames. "
                    "Choose earlier ones with `reference_frames=`."
                )
            verdicts, judge = chooser.choose(rows) if len(rows) else ([], None)
            if self._given is not None and judge is None:
                fault = next(verdict for verdict in verdicts if verdict)
                raise InputError(f"The reference is not sound. {fault.describe()}")
            own = dict(zip(places, verdicts, strict=False))
            if judge is not None:
                break
            for k, frame in enumerate(held):
                if k in own or frame[3].values is None:
                    yield self._report(frame, own.get(k) or Verdict(frame[3].damage))
                else:
                    yield self._report(frame, Verdict("unreferenced"))
            if not has_failed:
                log.warning("The reference frames are bad. The next sound ones take their place.")
            wanted, has_failed = set(range(1, len(wanted) + 1)), True
            if not (held := list(islice(frames, len(wanted)))):
                return None
        if self._options["correlation_time"] and math.isnan(held[0][1]):
            raise InputError("`correlation_time=` needs the frames' times. Give `frame_rate=`.")
        sound = chooser.describe(rows[[verdict is None for verdict in verdicts]])
        self.imager, self._is_renewing = LiveImager(self._model, sound, **self._options), False
        peaks = PeakFinder(self.imager.image.setup.domain, self.imager.inside)
        for k, frame in enumerate(held):
            if k not in own:
                yield self._judge(frame, judge, peaks)
            elif verdict := own[k]:
                yield self._report(frame, verdict)
            else:
                yield LiveFrame(frame[0], "reference", *frame[1:3], frame[3].values)
        return judge, peaks

    def _judge(self, frame: Numbered, judge: Judge, peaks: PeakFinder) -> LiveFrame:
        number, seconds, received, raw = frame
        if raw.values is None:
            return self._report(frame, Verdict(raw.damage))
        if verdict := judge.judge(raw.values):
            return self._report(frame, verdict)
        assert self.imager
        pixels = self.imager(raw.values, None if math.isnan(seconds) else seconds)
        return LiveFrame(
            number, "ok", seconds, received, raw.values, (), "", pixels, *peaks.find(pixels)
        )

    def _report(self, frame: Numbered, verdict: Verdict) -> LiveFrame:
        number, seconds, received, raw = frame
        if raw.values is not None:
            self._recorder.add_verdict(raw.line, verdict.status)
        status, electrodes = verdict
        return LiveFrame(
            number, status, seconds, received, raw.values, electrodes, verdict.describe()
        )
