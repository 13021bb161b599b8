"""A serial log that is read as it is written.

Its opening lines are read as a file would be. They settle the style of a frame's line, which of
its numbers are the values, and their unit. Each later line is held to that.
"""

import logging
import math
import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.text import serial_log
from eit_fenicsx.files.text.log_frames import LENGTHS
from eit_fenicsx.files.text.log_line import LogLine, has_decimal_commas, parse_line
from eit_fenicsx.problem.acquisition.measurement import Measurement, real_part
from eit_fenicsx.storage.reading import GARBLED, decode
from eit_fenicsx.storage.table import is_remark

logger = logging.getLogger(__name__)

LONGEST_LINE = 1 << 19  # bytes: 16,384 values of 32 characters
_STUB = 64  # bytes that are kept of a longer line
# A line may lose a decimal point or two. More spikes are a fault of the rig, not of the line.
MOST_SPIKES = 2
BREAK = b"\0"  # ends a line whose rest was lost. It is no text, so the line reads as garbled.
# Of an opening that has shown no frames after so many lines or characters, half is let go.
_MOST_LINES, _MOST_CHARACTERS = 4000, 1 << 22
_NO_FRAMES = (
    "A frame is a line of at least 20 numbers, or a line for each drive with another line between "
    "frames. For a serial port, check `baud=`."
)


class StreamLine(NamedTuple):
    number: int
    text: str
    time: float  # of its arrival in s, or NaN
    is_unended: bool = False


class RawFrame(NamedTuple):
    """A frame as it arrived: its values (N,), or else a word for the damage to its line."""

    values: Floats | None
    damage: str
    line: int  # the last of its lines
    time: float


class LineSplitter:
    """Cuts a stream of bytes into lines, whatever ends them, and in bounded memory."""

    def __init__(self) -> None:
        self.rest = b""  # of a line that has not ended yet
        self._is_skipping = False  # the rest of a line that was too long
        self._newlines = 0  # since the last text

    def split(self, piece: bytes) -> list[bytes]:
        """Return the lines that this piece ends."""
        lines = []
        for part in piece.splitlines(keepends=True):
            text = part.rstrip(b"\r\n")
            if text:
                self._newlines = 0
                self.rest += b"" if self._is_skipping else text
            if len(self.rest) > LONGEST_LINE:
                lines.append(self.rest[:_STUB] + BREAK)
                self.rest, self._is_skipping = b"", True
            if len(text) < len(part):
                # One ending may hold several returns, so only newlines make an empty line.
                if self.rest or (self._newlines and part.endswith(b"\n")):
                    lines.append(self.rest)
                self._newlines += part.endswith(b"\n")
                self.rest, self._is_skipping = b"", False
        return lines

    def cut_off(self) -> list[bytes]:
        """End any open line, as the connection has broken."""
        lines = [self.rest + BREAK] if self.rest else []
        self.rest, self._is_skipping = b"", False
        return lines


def decode_line(content: bytes) -> str:
    """Decode one line of a stream. Bytes that are not text become `GARBLED`."""
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    text = text if text.isprintable() else re.sub(r"[\x00-\x08]", GARBLED, text)
    return text if text.isascii() else decode(text.encode(), "It")


class LogStream:
    """Turns lines into frames, once `opening` whole frames have shown how the rig writes them.

    `variable` is as for `read`, and `length` is a frame's if that is known. Frames count from the
    first whole one, since a stream is mostly joined within a line.
    """

    def __init__(self, variable: str | None, length: int | None, opening: int) -> None:
        self.template: Measurement | None = None  # the opening frames, as `read` gives them
        self.heading = ""  # the line that names the values, and perhaps their unit
        self._variable, self._lengths, self._opening = variable, {*LENGTHS, length}, opening
        self._held: list[tuple[StreamLine, int]] = []  # each with its length, if it is flat
        self._counts, self._characters = Counter[int](), 0
        self._next_try, self._has_warned = opening, False
        self._frames: _FrameReader | None = None

    def feed(self, line: StreamLine) -> list[RawFrame]:
        """Take a line, and return the frames that it completes."""
        if self._frames:
            return self._frames.read(line)
        run = parse_line(line.number, line.text, has_decimal_commas(line.text))
        # Lines of one value, as from a rig that is starting up, show nothing of the style.
        is_flat = run is not None and np.mean(run.values == run.values[len(run.values) // 2]) > 0.9
        self._held.append((line, len(run.values) if run and is_flat else 0))
        self._characters += len(line.text)
        if run and not is_flat:
            self._counts[count := len(run.values)] += 1
            if self._counts[count] >= self._next_try * (serial_log.DRIVES.get(count, 1)):
                if frames := self._read_opening(self._opening):
                    return frames
                self._next_try += 1 + self._next_try // 4
        if len(self._held) > _MOST_LINES or self._characters > _MOST_CHARACTERS:
            self._let_go()
        return []

    def finish(self) -> list[RawFrame]:
        """Return what is left as the stream ends. A stream without any frame is refused."""
        frames = [] if self._frames else self._read_opening(1)
        if self._frames is None:
            raise InputError(f"It ended without a whole frame. {_NO_FRAMES}")
        return frames + self._frames.end_block()

    def _let_go(self) -> None:
        if not self._has_warned:
            logger.warning("Much has arrived, but no frames. %s", _NO_FRAMES)
        del self._held[: (len(self._held) + 1) // 2]
        self._characters = sum(len(line.text) for line, _ in self._held)
        self._counts, self._next_try, self._has_warned = Counter(), self._opening, True

    def _read_opening(self, fewest: int) -> list[RawFrame]:
        """Read the lines that are held as a file, if they have so many whole frames."""
        text = "".join(
            line.text * (not flat) + "\n" * (not line.is_unended) for line, flat in self._held
        )
        log = serial_log.scan_log([text], self._lengths, MOST_SPIKES)
        if not log or not (log.has_frames or log.blocks):
            return []
        if len(places := serial_log.find_frames(log, self._variable)) < fewest:
            return []
        own = replace(log, values=log.values.copy())  # a table's units are converted in place
        found = real_part(serial_log.read_log(own, self._variable, False))
        notes = tuple(note for note in found.notes if not isinstance(note, serial_log.LogNote))
        self.template = replace(found, notes=notes)
        self.heading = log.transcript.heading if log.names else ""
        self._frames = _FrameReader(log, places, found, has_decimal_commas(text))
        first = log.lines[places[0][0]]
        flat = (
            k for k, (_, n) in enumerate(self._held) if n == len(first.values) and not log.blocks
        )
        held, self._held = self._held[min(next(flat, first.number), first.number - 1) :], []
        return [frame for line, _ in held for frame in self._frames.read(line)]


class _FrameReader:
    """Reads lines in the style of an opening `log`, whose lines at `places` gave `found`."""

    def __init__(
        self, log: serial_log.Log, places: list[list[int]], found: Measurement, commas: bool
    ) -> None:
        first = log.lines[places[0][0]]
        self._style, self._commas, self._drives = log.style, commas, len(places[0])
        self._count, self._label = len(first.values), log.lines[places[-1][0]].label
        taken = {k for frame in places for k in frame}
        self._others = {label for label, own in log.labels.items() if taken.isdisjoint(own)}
        numbers = log.values[np.array(places)].reshape(len(places), -1)
        self._columns, self._unit = _trace_values(numbers, np.atleast_2d(found.values))
        # For each line of a frame, the latest values that were whole.
        self._latest = list(log.values[places[0]])
        self._block: list[Floats | None] = []
        self._last, self._follows_frame, self._is_past_block = (
            StreamLine(0, "", math.nan),
            True,
            False,
        )

    def read(self, line: StreamLine) -> list[RawFrame]:
        run = parse_line(line.number, line.text, self._commas)
        follows_frame, self._follows_frame = self._follows_frame, False
        if not self._is_of_frame(line.text, run):
            return self.end_block()
        values, place = None, len(self._block)
        if run and len(run.values) == self._count:
            neighbour = self._latest[place]
            if self._style.is_whole(run, neighbour, not follows_frame, line.is_unended):
                columns, self._follows_frame = self._style.columns, True
                values = self._latest[place] = run.values[columns.start : columns.stop]
        if self._drives == 1:
            if values is None:
                return [RawFrame(None, self._name_damage(line.text), line.number, line.time)]
            return [RawFrame(self._unit * values[self._columns], "", line.number, line.time)]
        self._block.append(values)
        self._last = line
        if len(self._block) < self._drives:
            return []
        frames, self._is_past_block = self.end_block(), True
        return frames

    def end_block(self) -> list[RawFrame]:
        """End a frame that has a line for each drive."""
        block, self._block = self._block, []
        is_merged, self._is_past_block = self._is_past_block, False
        whole, where = [v for v in block if v is not None], (self._last.number, self._last.time)
        if len(whole) == self._drives and not is_merged:
            return [RawFrame(self._unit * np.concatenate(whole)[self._columns], "", *where)]
        return [RawFrame(None, "merged" if is_merged else "cut", *where)] if block else []

    def _is_of_frame(self, text: str, run: LogLine | None) -> bool:
        """Whether a line is a frame's, whole or not. Other lines are the rig's own messages."""
        if run:
            label = run.label
            if label != self._label and (
                label in self._others or serial_log.NO_VOLTAGES.search(label)
            ):
                return False
            is_long = 4 * len(run.values) > self._count
            return is_long or serial_log.is_same_label(label, self._label) or _is_garbled(text)
        if _is_garbled(text):
            return True
        if is_remark(text) or not re.search(r"\d", text):
            return False
        words = " ".join(re.findall(r"(?<![\da-z])[a-z]+", text.lower()))
        return words == self._label or not serial_log.has_words(text)

    def _name_damage(self, text: str) -> str:
        if _is_garbled(text.removesuffix(GARBLED)):
            return "garbled"
        count = len(re.findall(r"\d[\d.]*(?:[eE][-+]?\d+)?", text)) // (1 + self._commas)
        return "merged" if count > 1.1 * self._count else "cut"


def _is_garbled(text: str) -> bool:
    """Whether a line has bytes that are not text, or more odd letters than a message would."""
    return GARBLED in text or len(re.findall(r"[^\x00-\x7fµμ°Ω]", text)) > 1


def _trace_values(numbers: Floats, values: Floats) -> tuple[Integers, float]:
    """Find which columns of the lines' `numbers` (F, n) became `values` (F, N), and their unit."""
    for unit in (1.0, 1e-3, 1e-6, 1e-9) if len(numbers) == len(values) else ():
        left = iter(enumerate(unit * numbers.T))
        columns = [
            next((k for k, own in left if np.allclose(own, wanted, 1e-12, 0, True)), -1)
            for wanted in values.T
        ]
        if min(columns) >= 0:
            return np.array(columns), unit
    raise InputError(
        "Its voltages are worked out from several columns or lines, which only a whole file "
        "allows. Let the rig print one frame of voltages a line."
    )
