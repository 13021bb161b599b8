"""The recording of a live source, which is written line by line so that a kill loses nothing.

The first line is `SIGNATURE` and a JSON object with the format's `version`. Then comes each line
that the source sent, byte for byte, after its time of arrival in s (which may be empty) and a tab.
In between, "!", a line's number, a word and any electrodes, parted by tabs, mark a bad frame.

A source of arrays has a line of numbers for each frame, and the object says what they are.
"""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import batched
from typing import Any, BinaryIO, Self

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.files.text import serial_log
from eit_fenicsx.files.text.log_frames import LENGTHS, most_common
from eit_fenicsx.files.text.log_stream import LONGEST_LINE, MOST_SPIKES, decode_line
from eit_fenicsx.problem.acquisition.conventions import Conventions
from eit_fenicsx.problem.acquisition.measurement import (
    BadFrame,
    Measurement,
    TimeNote,
    add_notes,
    declare_conventions,
    declare_swaps,
    row_labels,
    set_times,
    stated_conventions,
    swapped_electrodes,
)
from eit_fenicsx.problem.acquisition.protocol import Protocol, conventions
from eit_fenicsx.problem.checks import LARGEST
from eit_fenicsx.storage.memory import check_size
from eit_fenicsx.storage.reading import parsing

SIGNATURE = b"# eit-fenicsx live recording "
MAX_BYTES = 1 << 32
_FORMAT, _VERSION = "live recording", 1
_LONGEST_HEADER = 1 << 24
_BLOCK = 256  # lines that are parsed together
_LISTED = 12
_VERDICT = re.compile(rb"(\d{1,12})\t([a-z_]{1,40})((?:\t\d{1,4})*)\r?\n")


def format_header(length: int | None, arrays: Measurement | None, heading: str = "") -> bytes:
    """Write the first line. `arrays` says what the values are, if the source sends no text.

    `heading` is a line of names that the source sent before the recording began.
    """
    header: dict[str, Any] = {"version": _VERSION, "length": length}
    header |= {"heading": heading} if heading else {}
    if arrays is not None:
        own = arrays.protocol
        header["arrays"] = {
            "protocol": own and [own.drives, own.measures, own.pairs, asdict(conventions(own))],
            "conventions": asdict(stated_conventions(arrays)),
            "labels": dict(row_labels(arrays)),
            "swapped": swapped_electrodes(arrays),
        } | {name: getattr(arrays, name) for name in ("unknown", "positions", "reference")}
    return SIGNATURE + json.dumps(header, default=np.ndarray.tolist).encode() + b"\n"


def format_line(text: bytes, time: float) -> bytes:
    return b"%b\t%b\n" % (b"" if math.isnan(time) else b"%.6f" % time, text)


def format_values(values: Floats) -> bytes:
    return ",".join(map(repr, values.tolist())).encode()


def format_verdict(line: int, status: str, electrodes: tuple[int, ...]) -> bytes:
    return "\t".join(map(str, ("!", line, status, *electrodes))).encode() + b"\n"


class Record:
    """An open recording. Its `verdicts` by line fill as its lines are read."""

    def __init__(self, stream: BinaryIO, header: dict[str, Any]) -> None:
        self._stream, self._heading = stream, header.get("heading", "").encode()
        self.length = int(header["length"]) if header["length"] else None
        self.arrays = _describe_arrays(header["arrays"]) if "arrays" in header else None
        self.verdicts: dict[int, BadFrame] = {}

    @classmethod
    def open(cls, stream: BinaryIO) -> Self:
        """Read the first line."""
        stream.seek(len(SIGNATURE))
        with parsing(_FORMAT):
            header = json.loads(stream.readline(_LONGEST_HEADER))
            if header["version"] > _VERSION:
                raise InputError(
                    f"It is of format version {header['version']}. Upgrade eit-fenicsx."
                )
            return cls(stream, header)

    def read_lines(self, with_verdicts: bool) -> Iterator[tuple[bytes, float]]:
        """Yield each line of the source, with its newline if it has one, and its time in s."""
        if self._heading:
            yield self._heading + b"\n", math.nan
        while content := self._stream.readline(2 * LONGEST_LINE):
            start, tab, text = content.partition(b"\t")
            if start == b"!":
                if with_verdicts and (verdict := _VERDICT.fullmatch(text)):
                    word = BadFrame(verdict[2].decode())
                    word.electrodes = tuple(map(int, verdict[3].split()))
                    self.verdicts[int(verdict[1]) + bool(self._heading)] = word
                continue
            try:
                yield text if tab else b"", float(start)
            except ValueError:
                yield text if tab else b"", math.nan


def _describe_arrays(header: dict[str, Any]) -> Measurement:
    """Build a measurement without frames from what the first line says of them."""

    def restore(stated: dict[str, Any]) -> Conventions:
        is_placeholder = stated.pop("is_placeholder")
        return replace(Conventions.checked(**stated), is_placeholder=is_placeholder)

    own, reference = header["protocol"], header["reference"]
    found = Measurement(
        np.empty(0),
        own and Protocol(*own[:3], _conventions=restore(own[3])),
        _FORMAT,
        reference=reference and np.array(reference, float),
        unknown=tuple(name for name in ("current", "unit") if name in header["unknown"]),
        positions=header["positions"],
    )
    labels = {name: np.array(column, float) for name, column in header["labels"].items()}
    found = declare_swaps(found, tuple(map(int, header["swapped"])))
    return declare_conventions(found, restore(header["conventions"]), labels)


@register_reader(
    Evidence.SIGNATURE,
    lambda source: source.start.startswith(SIGNATURE),
    has_variables=True,
    max_bytes=MAX_BYTES,
)
def read_live_record(source: DataFile) -> Measurement:
    """Read every whole frame as it came. Those that were judged bad are marked by events."""
    record, stamps = Record.open(source.stream), list[float]()

    def read_texts() -> Iterator[bytes]:
        for text, time in record.read_lines(with_verdicts=True):
            stamps.append(time)
            yield text

    if record.arrays is None:
        found, lines = _read_as_log(read_texts(), record.length, source)
    else:
        found, lines = _read_arrays(read_texts(), record.arrays)
    found = replace(found, format=_FORMAT, values=_without_overflows(found.values))
    if found.times is None:
        found = set_times(found, np.array(stamps)[np.array(lines) - 1])
        if found.times is not None and record.arrays is None:
            found = add_notes(found, TimeNote("The frames' times are those of their arrival."))
    bad = [(k, record.verdicts[line]) for k, line in enumerate(lines) if line in record.verdicts]
    if not bad:
        return found
    listed = ", ".join(f"{k + 1} ({word})" for k, word in bad[:_LISTED])
    more = f" and {len(bad) - _LISTED} more" * (len(bad) > _LISTED)
    note = f"These frames were judged bad as they came, and get no image: {listed}{more}."
    return add_notes(replace(found, events=(*found.events, *bad)), note)


def _read_as_log(
    texts: Iterator[bytes], length: int | None, source: DataFile
) -> tuple[Measurement, list[int]]:
    """Read the lines as a serial log, and list the last line of each frame."""
    blocks = ("".join(map(decode_line, lines)) for lines in batched(texts, _BLOCK))
    log = serial_log.scan_log(blocks, {*LENGTHS, length}, MOST_SPIKES)
    if log is None:
        raise InputError("It holds no frames: the source sent none while it was recorded.")
    found = serial_log.read_log(log, source.variable, source.admittivity)
    frames = serial_log.find_frames(log, source.variable)
    return found, [log.lines[places[-1]].number for places in frames]


def _read_arrays(texts: Iterator[bytes], found: Measurement) -> tuple[Measurement, list[int]]:
    """Read the lines that we wrote ourselves. One that a kill has cut is left out."""
    rows: dict[int, Floats] = {}
    with parsing(_FORMAT):
        for number, text in enumerate(texts, start=1):
            if text.endswith(b"\n") and text.strip():
                rows[number] = np.array(text.split(b","), float)
                check_size(len(rows), len(rows[number]))
    if not rows:
        raise InputError("It holds no frames: the source sent none while it was recorded.")
    length = most_common(map(len, rows.values()))
    lines = [number for number, row in rows.items() if len(row) == length]
    values = np.array([rows[number] for number in lines])
    return replace(found, values=values if len(lines) > 1 else values[0]), lines


def _without_overflows(values: Numbers) -> Numbers:
    """Mark as missing what a rig printed as infinite, so that it cannot spoil the whole file."""
    values[np.abs(values) > LARGEST] = np.nan
    return values
