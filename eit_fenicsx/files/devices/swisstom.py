"""Recordings of Swisstom (now Sentec) devices, versions 3 and 4."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.devices.records import BEDSIDE_BYTES, count_records, note_cut_frame
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.problem.acquisition.measurement import REAL_PART, Measurement, set_times
from eit_fenicsx.problem.acquisition.patterns import touching
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.storage.clock import DAY
from eit_fenicsx.storage.memory import MAX_FRAMES, check_size
from eit_fenicsx.storage.reading import size_of

_ELECTRODES = 32
_SAMPLES_AT, _SAMPLE_BYTES = 328, 4 * 2048  # in a frame's content
_HEADER_3, _COUNT_AT_3, _SKIP_AT_3, _PREFIX_3 = 2264, 20, 2040, struct.Struct(">qi")
_CURRENT_AT_3 = 2028  # in mA, followed by its frequency in kHz
_SETTINGS_AT_4, _SKIP_AT_4, _COUNT_AT_4, _PREFIX_4 = 2428, 2444, 2448, struct.Struct("<qii")
_BATCH = 128  # frames
_SHORT = 1000  # frames; more are not held as complex values unasked


class _Contents(NamedTuple):
    """A file's settings, and the places of its frames."""

    skip: int  # the electrodes within a pair
    frames: list[tuple[int, int]]  # the time of each in ms, and the byte where its content starts
    # The frame rate in Hz or 0, the current in mA, and its frequency in kHz.
    settings: tuple[float, ...]
    notes: tuple[str, ...]
    events: tuple[int, ...] = ()  # the frames, from 0, that follow one


def is_swisstom(source: DataFile) -> bool:
    start = source.start
    if start[:4] in [struct.pack(">i", version) for version in range(2, 6)]:
        return True
    version, header = struct.unpack("<2i", start[:8].ljust(8))
    return version in (4, 5) and _COUNT_AT_4 < header < 1 << 20


@register_reader(Evidence.HEADER, is_swisstom, max_bytes=BEDSIDE_BYTES)
def read_swisstom(source: DataFile) -> Measurement:
    """Read the passive readings in ADC counts, and turn them so that their common phase is zero."""
    stream, admittivity = source.stream, source.admittivity
    start = stream.read(4)
    if start not in (b"\0\0\0\3", b"\4\0\0\0"):
        raise InputError(
            f"It looks like a Swisstom file of version {max(start)}, and only version 3 and the "
            "little-endian version 4 are read. Export it as a MATLAB or CSV file."
        )
    skip, frames, (frame_rate, milliamperes, kilohertz), notes, events = (
        _index_version_4 if start[0] else _index_version_3
    )(stream)
    name = f"skip-{skip}"
    has_current = 0.01 <= milliamperes <= 100
    current = float(f"{1e-3 * milliamperes:.6g}") if has_current else 1.0
    every = Protocol.standard(_ELECTRODES, name, name, current, include_driven=True, order="fixed")
    passive = ~touching(every, ("driven",))
    check_size(count := len(frames), int(passive.sum()))
    is_complex = admittivity or count <= _SHORT
    values, turn = np.empty((count, passive.sum()), complex if is_complex else float), None
    for first in range(0, count, _BATCH):
        content = b"".join(_read_samples(stream, frames[first : first + _BATCH]))
        samples = np.frombuffer(content, "<i4").astype(float).view(complex).reshape(-1, len(every))
        if turn is None:
            # Squares have one phase whatever the sign. A drive's own pair settles the sign.
            turn = np.exp(-0.5j * np.angle(np.sum(samples[:, passive] ** 2)))
            turn *= -1 if (turn * samples[:, :: _ELECTRODES + 1]).real.sum() > 0 else 1
        turned = turn * samples[:, passive]
        values[first : first + _BATCH] = turned if is_complex else turned.real
    notes += (
        "The common phase is the instrument's as much as the body's, and is taken out. Readings on "
        "driven electrodes are left out.",
        *([] if is_complex else [REAL_PART]),
    )
    protocol = Protocol(every.drives, every.measures, every.pairs[passive])
    values = values if count > 1 else values[0]
    found = Measurement(values, protocol, "Swisstom", notes, unknown=("unit",))
    found = replace(found, events=tuple((k, "event") for k in events if k < count))
    if not has_current:
        found = replace(found, unknown=("current", "unit"))
    if 0.1 <= kilohertz <= 1e4:
        found = replace(found, frequencies=np.array([float(f"{1e3 * kilohertz:.6g}")]))
    since_midnight = frames[0][0] % (1e3 * DAY)
    stamps = np.array([time - frames[0][0] for time, _ in frames], float) + since_midnight
    return set_times(found, 1e-3 * stamps, frame_rate)


def _read_samples(stream: BinaryIO, frames: list[tuple[int, int]]) -> Iterator[bytes]:
    for _, place in frames:
        stream.seek(place + _SAMPLES_AT)
        yield stream.read(_SAMPLE_BYTES)


def _index_version_3(stream: BinaryIO) -> _Contents:
    """Find the frames of version 3, which are of one length after a big-endian header."""
    header = _read_header(stream, _HEADER_3 + _PREFIX_3.size)
    (stated,) = struct.unpack_from(">i", header, _COUNT_AT_3)
    skip, electrodes = struct.unpack_from(">2i", header, _SKIP_AT_3)
    _, length = _PREFIX_3.unpack_from(header, _HEADER_3)
    _check_layout(electrodes, skip, length)
    size = _PREFIX_3.size + length
    count, notes = count_records(stream, _HEADER_3, np.dtype((np.void, size)), "Swisstom")
    if count < stated and not notes:
        notes = (f"The file is truncated: it has {count} of the {stated} frames that it states.",)
    frames: list[tuple[int, int]] = []
    for place in range(_HEADER_3, _HEADER_3 + count * size, size):
        stream.seek(place)
        time, own = _PREFIX_3.unpack(stream.read(_PREFIX_3.size))
        if own != length:
            raise InputError(
                f"Frame {len(frames) + 1} of the Swisstom file is damaged, or is of another length "
                "than the first. Export the recording again."
            )
        frames.append((time, place + _PREFIX_3.size))
    # The frame rate before the current is only nominal, so the stamps give it.
    return _Contents(skip, frames, (0, *struct.unpack_from(">2f", header, _CURRENT_AT_3)), notes)


def _index_version_4(stream: BinaryIO) -> _Contents:
    """Find the frames of version 4 among its events. Each record states its own length."""
    header, end = _read_header(stream, _COUNT_AT_4 + 2), size_of(stream)
    (place,) = struct.unpack_from("<i", header, 4)
    skip, electrodes = (struct.unpack_from("<h", header, k)[0] for k in (_SKIP_AT_4, _COUNT_AT_4))
    frames: list[tuple[int, int]] = []
    events: list[int] = []
    while place + _PREFIX_4.size <= end:
        stream.seek(place)
        time, kind, length = _PREFIX_4.unpack(stream.read(_PREFIX_4.size))
        if not 0 <= length < 1 << 20 or len(events) > MAX_FRAMES:
            raise InputError(
                f"The Swisstom file is damaged at frame {len(frames) + 1}. Copy it again."
            )
        place += _PREFIX_4.size + length
        events += [len(frames)] * bool(kind)
        if kind == 0 and place <= end:
            _check_layout(electrodes, skip, length)
            frames.append((time, place - length))
    notes = note_cut_frame(len(frames), "Swisstom") if place != end or not frames else ()
    settings = struct.unpack_from("<3f", header, _SETTINGS_AT_4)
    return _Contents(skip, frames, settings, notes, tuple(dict.fromkeys(events)))


def _read_header(stream: BinaryIO, size: int) -> bytes:
    stream.seek(0)
    if len(header := stream.read(size)) < size:
        raise InputError("The Swisstom file is truncated before its first frame. Copy it again.")
    return header


def _check_layout(electrodes: int, skip: int, length: int) -> None:
    is_usual = electrodes == _ELECTRODES and 0 <= skip < electrodes - 1
    if not (is_usual and _SAMPLES_AT + _SAMPLE_BYTES <= length < 1 << 20):
        raise InputError(
            f"The Swisstom file is damaged or of an unknown kind: it gives {electrodes} "
            f"electrodes, a skip of {skip} and frames of {length} bytes. Export it as CSV."
        )
