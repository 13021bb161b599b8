"""Recordings of the Göttingen Goe-MF II, and the averages that EIDORS keeps of them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.devices.records import attach_currents, count_records, read_batches
from eit_fenicsx.files.devices.sheffield import is_sheffield
from eit_fenicsx.files.registry import Evidence, Source, register_reader
from eit_fenicsx.problem.acquisition.measurement import Measurement, TimeNote, add_notes, set_times
from eit_fenicsx.problem.acquisition.patterns import without_reciprocals
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.storage.memory import check_size
from eit_fenicsx.storage.reading import decode, read_bytes

_FRAME = np.dtype([("values", "<f4", 208), ("currents", "<f4", 16), ("rest", "<f4", 32)])
_AMPERES = 0.00512  # per stored unit
_MOST_AMPERES = 0.1
_RATE = re.compile(r"(?i)frame ?rate[ \t]*[=:][ \t]*(\d{1,9}(?:[.,]\d{1,9})?)")


def is_goemf(source: Source) -> bool:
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
def read_goemf(source: Source) -> Measurement:
    """The fast mode measures one of each two reciprocal readings, and gives 104 values a frame."""
    stream, path = source.stream, source.path or Path()
    count = count_records(stream, 0, _FRAME, "Goe-MF")
    check_size(count, 208)
    protocol = Protocol.standard(16)
    kept = protocol.pairs[:, 1] > protocol.pairs[:, 0]
    with np.errstate(invalid="ignore"):
        is_fast = not any(
            batch["values"][:, ~kept].any() for _, batch in read_batches(stream, 0, _FRAME)
        )
        protocol = without_reciprocals(protocol) if is_fast else protocol
        values, total = np.empty((count, len(protocol))), np.zeros(16)
        for place, batch in read_batches(stream, 0, _FRAME):
            stored = batch["values"][:, kept] if is_fast else batch["values"]
            values[place] = np.where(stored == 0, np.nan, stored)
            total += batch["currents"].sum(axis=0, dtype=float)
    found = Measurement(values if count > 1 else values[0], format="Goe-MF")
    found = set_times(
        attach_currents(found, protocol, _AMPERES * total / count), None, _frame_rate(path)
    )
    if not (is_fast and found.frame_rate):
        return found
    note = (
        f"The .prl file gives {found.frame_rate:g} frames a second, but in this fast mode it can "
        "be wrong. If so, give `frame_rate=`."
    )
    return add_notes(found, TimeNote(note))


def _frame_rate(path: Path) -> float | None:
    """That in the .prl file beside a recording, which may be packed."""
    stem = re.sub(r"(?i)(\.(get|gz|bz2|xz|zip))+$|\.\w+$", "", path.name)
    for beside in (path.parent / f"{stem}.{ending}" for ending in ("prl", "PRL", "Prl")):
        with suppress(InputError, OSError):
            text = decode(read_bytes(beside, 1 << 20), "It") if beside.is_file() else ""
            if match := _RATE.search(text):
                return float(match[1].replace(",", "."))
    return None


def is_goemf_average(name: str, variables: Mapping[str, NDArray[Any]]) -> bool:
    is_named = re.fullmatch(r"vv(Ref|Avg\d+)", name) and f"curr{name[2:]}" in variables
    return bool(is_named) and variables[name].shape == (256,) and variables[name].dtype.kind == "f"


def read_goemf_averages(names: list[str], variables: Mapping[str, NDArray[Any]]) -> Measurement:
    """The averages `names` as frames, at the currents of the first. Among several, vvRef is the
    reference."""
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
    found = Measurement(values, format="Goe-MF averages", reference=reference)
    if len(names) > 1:
        last = "" if reference is None else ", and vvRef is the reference"
        found = add_notes(found, f"The frames are {', '.join(order)}{last}.")
    return attach_currents(found, protocol, first)


def _numeric_order(name: str) -> tuple[int, str]:
    return len(name), name


def _read_drive_currents(name: str, variables: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
    """Of each drive of that average, in A; zeros if the file has none."""
    # Files swap the names of the drives' currents and voltages. In A and V the currents are less.
    both = [variables.get(start + name[2:]) for start in ("curr", "volts", "volt")]
    usable = [np.real(v).astype(float) for v in both if v is not None and v.shape == (16,)]
    return min(usable, key=np.max, default=np.zeros(16))
