"""Recordings of the Swisstom Pioneer set, version 3."""

import struct
from typing import BinaryIO

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.records import batches, count_records
from eit_fenicsx.problem.measurement import Measurement
from eit_fenicsx.problem.patterns import touching
from eit_fenicsx.problem.protocol import Protocol
from eit_fenicsx.storage.memory import check_size

_HEADER, _ELECTRODES = 2264, 32
_COUNT_AT, _SKIP_AT = 20, 2040  # in the header
_PREFIX, _SAMPLES_AT, _SAMPLES = 12, 340, 2048  # in a frame


def is_swisstom(start: bytes) -> bool:
    return start[:4] in [struct.pack(">i", version) for version in range(2, 6)]


def read_swisstom(stream: BinaryIO) -> Measurement:
    """The passive readings in ADC counts, turned so that their common phase is zero."""
    frame, count, skip = _header(stream)
    name = f"skip-{skip}"
    every = Protocol.standard(_ELECTRODES, name, name, include_driven=True, order="fixed")
    passive = ~touching(every, ("driven",))
    check_size(count, int(passive.sum()))
    values, turn = np.empty((count, passive.sum())), None
    for place, batch in batches(stream, _HEADER, frame):
        if (is_other := batch["length"] != frame.itemsize - _PREFIX).any():
            raise InputError(
                f"Frame {place.start + is_other.argmax() + 1} of the Swisstom file is damaged, or "
                "is of another length than the first. Export the recording again."
            )
        samples = batch["samples"].astype(float).view(complex)
        if turn is None:
            # Squares have one phase whatever the sign. A drive's own pair settles the sign.
            turn = np.exp(-0.5j * np.angle(np.sum(samples[:, passive] ** 2)))
            turn *= -1 if (turn * samples[:, :: _ELECTRODES + 1]).real.sum() > 0 else 1
        values[place] = (turn * samples[:, passive]).real
    note = (
        "The values are complex: their common phase is taken out and the real part is used. "
        "Readings on driven electrodes are left out."
    )
    protocol = Protocol(every.drives, every.measures, every.pairs[passive])
    values = values if count > 1 else values[0]
    return Measurement(values, protocol, "Swisstom", (note,), unknown=("current", "unit"))


def _header(stream: BinaryIO) -> tuple[np.dtype[np.void], int, int]:
    """The layout of a frame, their number, and the number of electrodes that a pair skips."""
    header = stream.read(_HEADER + _PREFIX)
    if (version := header[3]) != 3:
        raise InputError(
            f"It looks like a Swisstom file of version {version}, and only version 3 is read. "
            "Export it as a MATLAB or CSV file."
        )
    if len(header) < _HEADER + _PREFIX:
        raise InputError("The Swisstom file is truncated before its first frame. Copy it again.")
    (stated,) = struct.unpack_from(">i", header, _COUNT_AT)
    skip, electrodes = struct.unpack_from(">2i", header, _SKIP_AT)
    size = _PREFIX + struct.unpack(">i", header[-4:])[0]
    is_usual = electrodes == _ELECTRODES and 0 <= skip < electrodes - 1
    if not (is_usual and _SAMPLES_AT + 4 * _SAMPLES <= size < 1 << 20):
        raise InputError(
            f"The Swisstom file is damaged or of an unknown kind: it gives {electrodes} "
            f"electrodes, a skip of {skip} and frames of {size} bytes. Export it as CSV."
        )
    frame = np.dtype(
        {
            "names": ["length", "samples"],
            "formats": [">i4", ("<i4", _SAMPLES)],
            "offsets": [_PREFIX - 4, _SAMPLES_AT],
            "itemsize": size,
        }
    )
    count = count_records(stream, _HEADER, frame, "Swisstom")
    if count < stated:
        raise InputError(
            f"The Swisstom file is truncated: expected {stated} frames, found {count}. Copy it "
            "again."
        )
    return frame, count, skip
