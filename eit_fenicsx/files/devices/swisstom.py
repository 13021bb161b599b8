"""Recordings of Swisstom (now Sentec) devices, versions 3 and 4."""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.devices.records import BEDSIDE_BYTES, count_records
from eit_fenicsx.files.registry import Evidence, Source, register_reader
from eit_fenicsx.problem.acquisition.measurement import REAL_PART, Measurement, set_times
from eit_fenicsx.problem.acquisition.patterns import touching
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.storage.memory import MAX_FRAMES, check_size
from eit_fenicsx.storage.reading import size_of

_ELECTRODES = 32
_SAMPLES_AT, _SAMPLE_BYTES = 328, 4 * 2048  # in a frame's content
_HEADER_3, _COUNT_AT_3, _SKIP_AT_3, _PREFIX_3 = 2264, 20, 2040, struct.Struct(">qi")
_RATE_AT_4, _SKIP_AT_4, _COUNT_AT_4, _PREFIX_4 = 2428, 2444, 2448, struct.Struct("<qii")
_BATCH = 128  # frames
_SHORT = 1000  # frames; more are not held as complex values unasked


class _Contents(NamedTuple):
    skip: int  # the electrodes within a pair
    frames: list[tuple[int, int]]  # the time of each in ms, and the byte where its content starts
    frame_rate: float | None = None


def is_swisstom(source: Source) -> bool:
    start = source.start
    if start[:4] in [struct.pack(">i", version) for version in range(2, 6)]:
        return True
    version, header = struct.unpack("<2i", start[:8].ljust(8))
    return version in (4, 5) and _COUNT_AT_4 < header < 1 << 20


@register_reader(Evidence.HEADER, is_swisstom, max_bytes=BEDSIDE_BYTES)
def read_swisstom(source: Source) -> Measurement:
    """Read the passive readings in ADC counts, and turn them so that their common phase is zero."""
    stream, admittivity = source.stream, source.admittivity
    start = stream.read(4)
    if start not in (b"\0\0\0\3", b"\4\0\0\0"):
        raise InputError(
            f"It looks like a Swisstom file of version {max(start)}, and only version 3 and the "
            "little-endian version 4 are read. Export it as a MATLAB or CSV file."
        )
    skip, frames, frame_rate = (_index_version_4 if start[0] else _index_version_3)(stream)
    name = f"skip-{skip}"
    every = Protocol.standard(_ELECTRODES, name, name, include_driven=True, order="fixed")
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
    notes = (
        "The common phase is the instrument's as much as the body's, and is taken out. Readings on "
        "driven electrodes are left out.",
        *([] if is_complex else [REAL_PART]),
    )
    protocol = Protocol(every.drives, every.measures, every.pairs[passive])
    values = values if count > 1 else values[0]
    found = Measurement(values, protocol, "Swisstom", notes, unknown=("current", "unit"))
    return set_times(
        found, 1e-3 * np.array([time - frames[0][0] for time, _ in frames], float), frame_rate
    )


def _read_samples(stream: BinaryIO, frames: list[tuple[int, int]]) -> Iterator[bytes]:
    for _, place in frames:
        stream.seek(place + _SAMPLES_AT)
        yield stream.read(_SAMPLE_BYTES)


def _index_version_3(stream: BinaryIO) -> _Contents:
    """Frames of one length, after a big-endian header."""
    header = _read_header(stream, _HEADER_3 + _PREFIX_3.size)
    (stated,) = struct.unpack_from(">i", header, _COUNT_AT_3)
    skip, electrodes = struct.unpack_from(">2i", header, _SKIP_AT_3)
    _, length = _PREFIX_3.unpack_from(header, _HEADER_3)
    _check_layout(electrodes, skip, length)
    size = _PREFIX_3.size + length
    count = count_records(stream, _HEADER_3, np.dtype((np.void, size)), "Swisstom")
    if count < stated:
        raise InputError(
            f"The Swisstom file is truncated: expected {stated} frames, found {count}. Copy it "
            "again."
        )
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
    return _Contents(skip, frames)


def _index_version_4(stream: BinaryIO) -> _Contents:
    """Frames among events, each with its own length."""
    header, end = _read_header(stream, _COUNT_AT_4 + 2), size_of(stream)
    (place,) = struct.unpack_from("<i", header, 4)
    (frame_rate,) = struct.unpack_from("<f", header, _RATE_AT_4)
    skip, electrodes = (struct.unpack_from("<h", header, k)[0] for k in (_SKIP_AT_4, _COUNT_AT_4))
    frames: list[tuple[int, int]] = []
    events = 0
    while place < end or not frames:
        stream.seek(place)
        time, kind, length = _PREFIX_4.unpack(stream.read(_PREFIX_4.size).ljust(_PREFIX_4.size))
        place += _PREFIX_4.size
        if length < 0 or place + length > end or events > MAX_FRAMES:
            raise InputError(
                f"The Swisstom file is truncated or damaged at frame {len(frames) + 1}. Copy it "
                "again."
            )
        if kind == 0:
            _check_layout(electrodes, skip, length)
            frames.append((time, place))
        place, events = place + length, events + bool(kind)
    return _Contents(skip, frames, frame_rate)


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
