"""Where frames come from: a connection, a log, any other data file, or a user's own arrays."""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.interpretation.layout import is_table_of_drives
from eit_fenicsx.files.read import Statements, read
from eit_fenicsx.files.registry import DataFile, list_readers
from eit_fenicsx.files.text import live_record, serial_log
from eit_fenicsx.files.text.log_stream import LogStream, RawFrame, StreamLine, decode_line
from eit_fenicsx.files.text.table_or_log import read_table_or_log
from eit_fenicsx.live.recorder import Recorder
from eit_fenicsx.problem.acquisition.measurement import Measurement, real_part
from eit_fenicsx.problem.checks import number_array
from eit_fenicsx.storage.reading import naming, opened, text_blocks


class Reading(NamedTuple):
    """The options for reading a source. The first three are those of `LogStream`."""

    variable: str | None
    length: int | None
    opening: int
    stated: Statements


class LineSource:
    """The frames in a rig's lines. Once one has come, `template` says what their values are."""

    def __init__(self, lines: Iterable[StreamLine], name: str, reading: Reading) -> None:
        self.template: Measurement | None = None
        self._lines, self._name, self._reading = lines, name, reading
        self._reader = LogStream(*reading[:3])

    def format_header(self) -> bytes:
        """Write the first line of a recording that begins now."""
        return live_record.format_header(self._reading.length, None, self._reader.heading)

    def __iter__(self) -> Iterator[RawFrame]:
        reader, factor = self._reader, 1.0
        for frame in self._read(reader):
            if self.template is None:
                assert reader.template
                stated, ones = self._reading.stated, np.ones(reader.template.values.shape)
                found = stated.apply(stated.apply_rate(replace(reader.template, values=ones)))
                self.template, factor = found, float(found.values.flat[0])
            is_plain = frame.values is None or factor == 1
            yield frame if is_plain else frame._replace(values=factor * np.asarray(frame.values))

    def _read(self, reader: LogStream) -> Iterator[RawFrame]:
        for line in self._lines:
            if reader.template:
                yield from reader.feed(line)
            else:
                with naming(self._name):
                    yield from reader.feed(line)
        with naming(self._name):
            yield from reader.finish()


class ArraySource:
    """The frames of a measurement or of any iterable, which are recorded as they pass."""

    def __init__(
        self, frames: Measurement | Iterable[ArrayLike], stated: Statements, recorder: Recorder
    ) -> None:
        self._stated, self._recorder = stated, recorder
        self.template: Measurement | None = None
        self._whole: Measurement | None = None
        if isinstance(frames, Measurement):
            self.template = self._whole = stated.apply(stated.apply_rate(real_part(frames)))
            frames = np.atleast_2d(self._whole.values)
        self._frames = frames

    def format_header(self) -> bytes:
        """Write the first line of a recording. An iterable's frames are kept as they come."""
        return live_record.format_header(None, self._whole or Measurement(np.empty(0)))

    def __iter__(self) -> Iterator[RawFrame]:
        stated, factor = self._stated, 1.0
        for k, frame in enumerate(self._frames):
            values = number_array("A frame", frame).real.ravel()
            if self.template is None:
                self.template = stated.apply(stated.apply_rate(Measurement(np.ones(len(values)))))
                factor = float(self.template.values[0])
            time = k / (self.template.frame_rate or math.nan)
            if self._whole and self._whole.times is not None and k < len(self._whole.times):
                time = float(self._whole.times[k])
            text = live_record.format_values(values) if self._recorder.is_on else b""
            line = self._recorder.add_lines([text], time)
            if (length := self.template.values.shape[-1]) == len(values):
                yield RawFrame(factor * values, "", line, time)
            else:
                yield RawFrame(None, "cut" if len(values) < length else "merged", line, time)


def open_file(
    path: Path, reading: Reading, recorder: Recorder, stack: ExitStack
) -> LineSource | ArraySource:
    """Replay a log line by line, damage and all. Any other file is read whole."""
    if not path.is_dir():
        file = DataFile(stack.enter_context(opened(path, live_record.MAX_BYTES)), path)
        with naming(path):
            lines = _find_lines(file, reading)
        if lines is not None:
            return LineSource(_number_lines(lines, recorder), str(path), reading)
    return ArraySource(read(path, variable=reading.variable), reading.stated, recorder)


def _find_lines(file: DataFile, reading: Reading) -> Iterator[tuple[bytes, float]] | None:
    """Give a log's lines with their times, or None if the file is no log of frames."""
    if file.start.startswith(live_record.SIGNATURE):
        record = live_record.Record.open(file.stream)
        return None if record.arrays else record.read_lines(with_verdicts=False)
    reader = next(reader for reader in list_readers() if reader.recognise(file))
    opening = serial_log.scan_log([file.first_lines]) if reader.read is read_table_or_log else None
    if not opening or not (opening.blocks or opening.has_frames):
        return None
    if not opening.blocks and is_table_of_drives(opening.values.shape) and not opening.is_likely:
        return None
    with suppress(InputError):  # a table with several frequencies, say, must be read whole
        trial = LogStream(*reading[:3])
        for number, text in enumerate(file.first_lines.split("\n"), start=1):
            trial.feed(StreamLine(number, text, math.nan))
            if trial.template:
                break
        blocks = text_blocks(file.stream, "It", garbled=True)
        return ((line, math.nan) for block in blocks for line in block.encode().splitlines(True))
    return None


def _number_lines(lines: Iterable[tuple[bytes, float]], recorder: Recorder) -> Iterator[StreamLine]:
    for content, time in lines:
        text, is_unended = content.removesuffix(b"\n"), not content.endswith(b"\n")
        number = recorder.add_lines([text], time, is_unended)
        yield StreamLine(number, decode_line(text), time, is_unended)
