"""Recordings of Dräger's PulmoVista and its forerunners.

The layout and the two weights are those that EIDORS documents. The header names the patient, so
nothing but numbers is ever taken from it.
"""

import re
import struct
from dataclasses import replace
from typing import Any

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.devices import goemf
from eit_fenicsx.files.devices.records import (
    BEDSIDE_BYTES,
    attach_currents,
    count_records,
    read_batches,
)
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.problem.acquisition.measurement import Measurement, add_notes, set_times
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.storage.clock import DAY, unwrap_midnight
from eit_fenicsx.storage.draeger_pixels import describe_frame
from eit_fenicsx.storage.memory import check_size

_FRAME_BYTES = {31: 4112, 32: 5200, 51: 5495}  # by version
# A frame starts with float64s: the time of day in days, two parts of the readings, currents in mA.
_TIME, _FIRST, _CURRENTS, _SECOND = 0, slice(1, 209), slice(225, 241), slice(323, 531)
_WEIGHTS = 0.00098242, -0.00019607  # V per unit of each part
_LONGEST_HEADER = 1 << 20
# A frame of a .bin file, without and with a pressure pod, and what of it tells such a file.
_IMAGES = describe_frame(52), describe_frame(58)
_IMAGE_START = struct.Struct("<d4100xi")  # its "days" and its "turn"


def is_draeger(source: DataFile) -> bool:
    start = source.start
    version, offset = struct.unpack("<2i", start[:8].ljust(8))
    is_named = re.search(rb"(?i)dr(ae|\xe4|\xc3\xa4)ger", start) and 0 < version < 256
    return bool(is_named) or (version in _FRAME_BYTES and 0 < offset < _LONGEST_HEADER)


@register_reader(Evidence.HEADER, is_draeger, max_bytes=BEDSIDE_BYTES)
def read_draeger(source: DataFile) -> Measurement:
    """Read an .eit recording: 208 voltages a frame, with their times and currents."""
    stream = source.stream
    version, offset = struct.unpack("<2i", stream.read(8))
    if version not in _FRAME_BYTES or not 0 < offset < _LONGEST_HEADER:
        raise InputError(
            f"The Dräger file is damaged, or its version, {version}, is not 31, 32 or 51. Export "
            "the recording again."
        )
    header, size = stream.read(offset), _FRAME_BYTES[version]
    width = min(size // 8, _SECOND.stop)
    frame = np.dtype({"names": ["numbers"], "formats": [("<f8", width)], "itemsize": size})
    count, notes = count_records(stream, offset + 8, frame, "Dräger")
    check_size(count, 208)
    values, days, total = np.empty((count, 208)), np.empty(count), np.zeros(16)
    with np.errstate(all="ignore"):
        for place, batch in read_batches(stream, offset + 8, frame):
            numbers = batch["numbers"]
            values[place], days[place] = _WEIGHTS[0] * numbers[:, _FIRST], numbers[:, _TIME]
            if width == _SECOND.stop:
                values[place] += _WEIGHTS[1] * numbers[:, _SECOND]
            total += numbers[:, _CURRENTS].sum(axis=0)
        stamps = unwrap_midnight(DAY * days)
    found = Measurement(values if count > 1 else values[0], format="Dräger", notes=notes)
    if width < _SECOND.stop:
        note = "Of this old version only the readings' first part is known, and that is used."
        found = add_notes(found, note)
    stated = np.full(16, 1e-6 * _read_setting(header, b"Amplitude [uA]"))
    found = attach_currents(found, Protocol.standard(16), 1e-3 * total / count, stated)
    if hertz := 1e3 * _read_setting(header, b"Frequency [kHz]"):
        found = replace(found, frequencies=np.array([hertz]))
    return set_times(found, stamps, _read_setting(header, b"Framerate [Hz]"))


def is_draeger_get(source: DataFile) -> bool:
    return source.start.startswith(b"---Draeger EIT-Software")


@register_reader(Evidence.SIGNATURE, is_draeger_get)
def read_draeger_get(source: DataFile) -> Measurement:
    """Read a .get file from before 2008: a header up to two empty lines, then Goe-MF frames."""
    start = source.stream.read(_LONGEST_HEADER)
    if not (end := re.search(rb"\r\n\r\n\r\n|\n\n\n", start)):
        raise InputError("The Dräger file is truncated within its header. Copy it again.")
    header, found = start[: end.end()], goemf.read_frames(source.stream, end.end(), "Dräger .get")
    if hertz := _read_setting(header, b"Frequency [Hz]"):
        found = replace(found, frequencies=np.array([hertz]))
    return set_times(found, None, _read_setting(header, b"Framerate [Hz]"))


def find_image_layout(source: DataFile) -> np.dtype[Any] | None:
    """Return the layout of a frame of a .bin file, or None for another file.

    The first two frames must have its flags, and be under 10 s apart.
    """
    source.stream.seek(0)
    start = source.stream.read(2 * _IMAGES[-1].itemsize)
    for layout in _IMAGES:
        size = layout.itemsize
        if len(start) == size or len(start) >= size + _IMAGE_START.size:
            frames = [_IMAGE_START.unpack_from(start, at) for at in (0, size) if at < len(start)]
            days, turns = zip(*frames, strict=True)
            is_timed = 0 <= days[0] < 1e5 and all(1e-3 < DAY * (t - days[0]) < 10 for t in days[1:])
            if is_timed and {*turns} <= {-1, 0, 1}:
                return layout
    return None


@register_reader(Evidence.HEADER, lambda source: find_image_layout(source) is not None)
def refuse_draeger_images(source: DataFile) -> Measurement:
    raise InputError(
        "It holds finished images in the layout of Dräger's .bin, and no voltages. Give the .eit "
        "file of the same recording. Ventilation, compare and titrate take this one by its path."
    )


def _read_setting(header: bytes, name: bytes) -> float:
    """Read a number from the header, or 0. The last one counts, as the user's text comes first."""
    numbers = re.findall(re.escape(name) + rb"[ \t]*:[ \t]*(\d{1,9}(?:[.,]\d{1,9})?)", header)
    return float(numbers[-1].replace(b",", b".")) if numbers else 0.0
