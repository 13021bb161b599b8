"""The .eit recordings of Carefusion's Goe-MF II, laid out as EIDORS reads them.

An XML header in UTF-16 states its own size, and nothing else is taken from it. Each record after it
starts with six int32: its type, a channel, its running number, an item's bytes and the item count.
"""

import re
import struct

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.devices.records import note_cut_frame
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.problem.acquisition.measurement import Measurement
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.storage.memory import MAX_FRAMES, check_size
from eit_fenicsx.storage.reading import size_of

_PREFIX = struct.Struct("<i4xiii4x")
_FRAME, _IMAGE = 3, 7  # types of record
_FIXED_BYTES = {_FRAME: 4 * 256, _IMAGE: 4 * 912}
_VALUES = slice(47, 255)  # of a frame's floats, in rotating order
_MOST_RECORDS = 16 * MAX_FRAMES


def is_carefusion(source: DataFile) -> bool:
    return source.start.startswith(b"\xff\xfe") and "<EIT_File>" in _decode_start(source)


@register_reader(Evidence.SIGNATURE, is_carefusion)
def read_carefusion(source: DataFile) -> Measurement:
    """Read 208 values a frame. A frame whose running number is skipped is missing."""
    if not (header := re.search(r"<Header>\s*(\d{1,9}) bytes", _decode_start(source))):
        raise InputError("The Carefusion file's header does not state its size. Export it again.")
    stream, end, at = source.stream, size_of(source.stream), int(header[1])
    numbers: list[int] = []
    places: list[int] = []
    for _ in range(_MOST_RECORDS):
        if at + _PREFIX.size > end:
            break
        stream.seek(at)
        kind, number, size, count = _PREFIX.unpack(stream.read(_PREFIX.size))
        length = _FIXED_BYTES.get(kind, size * count)
        if not (0 < kind < 256 and 0 <= length < 1 << 24):
            raise InputError(
                f"The Carefusion file is damaged after frame {len(places)}. Copy it again."
            )
        if (at := at + _PREFIX.size + length) <= end and kind == _FRAME:
            numbers.append(number)
            places.append(at - length)
    else:
        check_size(_MOST_RECORDS, 1)
    notes = note_cut_frame(len(places), "Carefusion") if at != end or not places else ()
    rows = np.array(numbers) - numbers[0]
    if (np.diff(rows) < 1).any() or rows[-1] >= 2 * len(rows):  # they tell nothing of lost frames
        rows = np.arange(len(rows))
    check_size(rows[-1] + 1, 208)
    values = np.full((rows[-1] + 1, 208), np.nan)
    for row, place in zip(rows, places, strict=True):
        stream.seek(place)
        stored = np.frombuffer(stream.read(_FIXED_BYTES[_FRAME]), "<f4")[_VALUES]
        with np.errstate(invalid="ignore"):
            values[row] = np.where(stored == 0, np.nan, stored)
    protocol, unknown = Protocol.standard(16), ("current", "unit")
    return Measurement(np.squeeze(values), protocol, "Carefusion", notes, unknown=unknown)


def _decode_start(source: DataFile) -> str:
    return source.start.decode("utf-16-le", errors="replace")
