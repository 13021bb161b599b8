"""Recordings of the Göttingen Goe-MF II, and the averages that EIDORS keeps of them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from eit_fenicsx.arrays import Floats
from eit_fenicsx.files.records import batches, count_records
from eit_fenicsx.problem.measurement import Measurement, noted
from eit_fenicsx.problem.protocol import Protocol
from eit_fenicsx.storage.memory import check_size

_FRAME = np.dtype([("values", "<f4", 208), ("currents", "<f4", 16), ("rest", "<f4", 32)])
_AMPERES = 0.00512  # per stored unit


def is_goemf(start: bytes) -> bool:
    """It has no header, but its first frame is of positive floats of a sensible size."""
    if len(start) < 208 * 4 or not any(code in start for code in range(9)):
        return False
    first = np.frombuffer(start, "<f4", 208)
    with np.errstate(invalid="ignore"):
        is_sensible = (np.abs(first) > 1e-9) & (np.abs(first) < 1e4)
        # A rig that skips reciprocal readings stores zeros for half of them.
        return bool((is_sensible | (first == 0)).all() and np.mean(first > 0) > 0.45)


def read_goemf(stream: BinaryIO) -> Measurement:
    count = count_records(stream, 0, _FRAME, "Goe-MF")
    check_size(count, 208)
    values, total = np.empty((count, 208)), np.zeros(16)
    with np.errstate(invalid="ignore"):
        for place, batch in batches(stream, 0, _FRAME):
            values[place] = np.where(batch["values"] == 0, np.nan, batch["values"])
            total += batch["currents"].sum(axis=0, dtype=float)
    found = Measurement(values if count > 1 else values[0], format="Goe-MF")
    return _with_currents(found, Protocol.standard(16), _AMPERES * total / count)


def is_goemf_average(name: str, variables: Mapping[str, NDArray[Any]]) -> bool:
    is_named = re.fullmatch(r"vv(Ref|Avg\d+)", name) and f"curr{name[2:]}" in variables
    return bool(is_named) and variables[name].shape == (256,) and variables[name].dtype.kind == "f"


def read_goemf_averages(names: list[str], variables: Mapping[str, NDArray[Any]]) -> Measurement:
    """The averages `names` as frames. Among several, vvRef is the reference."""
    protocol = Protocol.standard(16, include_driven=True, order="fixed")
    frames = {n: np.where(variables[n] == 0, np.nan, variables[n]).astype(float) for n in names}
    reference = frames.pop("vvRef", None) if len(names) > 1 else None
    order = sorted(frames, key=lambda name: (len(name), name))
    values = np.squeeze([frames[name] for name in order])
    found = Measurement(values, format="Goe-MF averages", reference=reference)
    if len(names) > 1:
        last = "" if reference is None else ", and vvRef is the reference"
        found = noted(found, f"The frames are {', '.join(order)}{last}.")
    # Files swap the names of the drives' currents and voltages. In A and V the currents are less.
    both = [variables.get(start + order[0][2:]) for start in ("curr", "volts", "volt")]
    usable = [np.real(v).astype(float) for v in both if v is not None and v.shape == (16,)]
    return _with_currents(found, protocol, min(usable, key=np.max, default=np.zeros(16)))


def _with_currents(found: Measurement, unit: Protocol, currents: Floats) -> Measurement:
    if not ((currents > 1e-7) & (currents < 0.1)).all():
        return replace(found, protocol=unit, unknown=("current",))
    protocol = Protocol(currents[:, None] * unit.drives, unit.measures, unit.pairs)
    return replace(found, protocol=protocol)
