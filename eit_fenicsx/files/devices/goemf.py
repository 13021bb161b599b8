"""Recordings of the Göttingen Goe-MF II, and the averages that EIDORS keeps of them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.devices.records import attach_currents, count_records, read_batches
from eit_fenicsx.files.devices.sheffield import is_sheffield
from eit_fenicsx.files.interpretation.layout import are_alike
from eit_fenicsx.files.interpretation.sweeps import parse_frequency
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.problem.acquisition.measurement import Measurement, TimeNote, add_notes, set_times
from eit_fenicsx.problem.acquisition.patterns import without_reciprocals
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.storage.reading import decode, read_bytes, size_of

_FRAME = np.dtype([("values", "<f4", 208), ("currents", "<f4", 16), ("rest", "<f4", 32)])
_AMPERES = 0.00512  # per stored unit
_MOST_AMPERES = 0.1
_FREQUENCY = re.compile(r"(?im)^[ \t]*frequency[\w \t]*[=:][ \t]*([\d.,]{1,20}[ \t]*k?hz)")
_RATE = re.compile(r"(?i)frame ?rate[ \t]*[=:][ \t]*(\d{1,9}(?:[.,]\d{1,9})?)")


def is_goemf(source: DataFile) -> bool:
    """Whether the file starts with 208 positive floats of a sensible size. It has no header."""
    start = source.start
    if len(start) < 208 * 4 or is_sheffield(source) or not any(code in start for code in range(9)):
        return False
    first = np.frombuffer(start, "<f4", 208)
    with np.errstate(invalid="ignore"):
        is_sensible = (np.abs(first) > 1e-9) & (np.abs(first) < 1e4)
        # A rig that skips reciprocal readings stores zeros for half of them.
        return bool((is_sensible | (first == 0)).all() and np.mean(first > 0) > 0.45)


@register_reader(Evidence.NUMBERS, is_goemf)
def read_goemf(source: DataFile) -> Measurement:
    """Read a .get recording, with the frame rate and the frequency in the .prl file beside it."""
    if size_of(source.stream) % _FRAME.itemsize and not _starts_with_two_frames(source.stream):
        raise InputError(
            "It holds bare floats, but not in the frames of a Goe-MF or Sheffield file. Save them "
            "with numpy.save, or as CSV."
        )
    found, settings = read_frames(source.stream, 0, "Goe-MF"), _read_settings(source.path)
    if (frequency := _FREQUENCY.search(settings)) and (
        hertz := parse_frequency(frequency[1].replace(",", "."))
    ):
        found = replace(found, frequencies=np.array([hertz]))
    if rate := _RATE.search(settings):
        found = set_times(found, None, float(rate[1].replace(",", ".")))
    if found.values.shape[-1] == 208 or not found.frame_rate:
        return found
    note = (
        f"The .prl file gives {found.frame_rate:g} frames a second, but in this fast mode it can "
        "be wrong. If so, give `frame_rate=`."
    )
    return add_notes(found, TimeNote(note))


def read_frames(stream: BinaryIO, start: int, format: str) -> Measurement:
    """Read the frames from byte `start` on. They lack the amplifier's gain, and so have no unit.

    The fast mode measures one of each two reciprocal readings, and gives 104 values a frame.
    """
    count, notes = count_records(stream, start, _FRAME, format)
    protocol = Protocol.standard(16)
    kept = protocol.pairs[:, 1] > protocol.pairs[:, 0]
    with np.errstate(invalid="ignore"):
        is_fast = not any(
            batch["values"][:, ~kept].any() for _, batch in read_batches(stream, start, _FRAME)
        )
        protocol = without_reciprocals(protocol) if is_fast else protocol
        values, total = np.empty((count, len(protocol))), np.zeros(16)
        for place, batch in read_batches(stream, start, _FRAME):
            stored = batch["values"][:, kept] if is_fast else batch["values"]
            values[place] = np.where(stored == 0, np.nan, stored)
            total += batch["currents"].sum(axis=0, dtype=float)
    found = Measurement(values if count > 1 else values[0], None, format, notes, unknown=("unit",))
    return attach_currents(found, protocol, _AMPERES * total / count)


def _starts_with_two_frames(stream: BinaryIO) -> bool:
    """Whether what there is of the second frame resembles the first.

    Without a header, only this tells a truncated recording from floats in frames of another size.
    """
    start = stream.read(2 * _FRAME.itemsize)
    floats = np.frombuffer(start, "<f4", len(start) // 4)
    second = floats[256 : 256 + 208]
    with np.errstate(invalid="ignore"):
        return not len(second) or are_alike(np.array([floats[: len(second)], second], float))


def _read_settings(path: Path | None) -> str:
    """Read the .prl file beside a recording that may be packed. Without one, the text is empty."""
    if path is not None:
        stem = re.sub(r"(?i)(\.(get|gz|bz2|xz|zip))+$|\.\w+$", "", path.name)
        for beside in (path.parent / f"{stem}.{ending}" for ending in ("prl", "PRL", "Prl")):
            with suppress(InputError, OSError):
                if beside.is_file():
                    return decode(read_bytes(beside, 1 << 20), "It")
    return ""


def is_goemf_average(name: str, variables: Mapping[str, NDArray[Any]]) -> bool:
    is_named = re.fullmatch(r"vv(Ref|Avg\d+)", name) and f"curr{name[2:]}" in variables
    return bool(is_named) and variables[name].shape == (256,) and variables[name].dtype.kind == "f"


def read_goemf_averages(names: list[str], variables: Mapping[str, NDArray[Any]]) -> Measurement:
    """Read the averages `names` as frames, all scaled to the currents of the first.

    Among several, vvRef is the reference.
    """
    protocol = Protocol.standard(16, include_driven=True, order="fixed")
    frames = {n: np.where(variables[n] == 0, np.nan, variables[n]).astype(float) for n in names}
    currents = {name: _read_drive_currents(name, variables) for name in names}
    first = currents[min(frames.keys() - {"vvRef"} or frames, key=_numeric_order)]
    for name, own in currents.items():  # the current may have been set anew between them
        if min(*first, *own) > 0 and max(*first, *own) < _MOST_AMPERES:
            frames[name] *= (first / own).repeat(16)
    reference = frames.pop("vvRef", None) if len(names) > 1 else None
    order = sorted(frames, key=_numeric_order)
    values = np.squeeze([frames[name] for name in order])
    found = Measurement(values, format="Goe-MF averages", reference=reference, unknown=("unit",))
    if len(names) > 1:
        last = "" if reference is None else ", and vvRef is the reference"
        found = add_notes(found, f"The frames are {', '.join(order)}{last}.")
    return attach_currents(found, protocol, first)


def _numeric_order(name: str) -> tuple[int, str]:
    return len(name), name


def _read_drive_currents(name: str, variables: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
    """Read the (16,) currents in A of the average `name`, or zeros if the file has none."""
    # Files swap the names of the drives' currents and voltages. In A and V the currents are less.
    both = [variables.get(start + name[2:]) for start in ("curr", "volts", "volt")]
    usable = [np.real(v).astype(float) for v in both if v is not None and v.shape == (16,)]
    return min(usable, key=np.max, default=np.zeros(16))
