"""Recordings of the Sheffield Mk 1 (Brown and Seagar, Clin. Phys. Physiol. Meas. 8 A (1987) 91)."""

import numpy as np

from eit_fenicsx.files.devices.records import count_records, read_batches
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.problem.acquisition.measurement import Measurement
from eit_fenicsx.problem.acquisition.patterns import without_reciprocals
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.storage.memory import check_size

_FRAME = np.dtype([("values", "<f4", 104)])
# The device divides by these, by the distance from the drive, so that its values are all alike.
_PROFILE = np.array([849, 213, 87, 45, 28, 21, 19, 21, 28, 45, 87, 213, 849.0])


def is_sheffield(source: DataFile) -> bool:
    """Whether the floats repeat after 104, and lack the U shape of other devices' voltages."""
    start = source.start
    if len(start) < _FRAME.itemsize or not any(code in start for code in range(9)):
        return False
    numbers = np.frombuffer(start, "<f4", len(start) // 4)
    with np.errstate(invalid="ignore"):
        if not np.mean(is_sensible := (numbers > 1e-9) & (numbers < 1e9)) > 0.9:
            return False
    logs = np.log(np.where(is_sensible, numbers, numbers[is_sensible][0]))
    first = logs[:104]
    is_flat = first.std() < min(np.std(first - np.log(np.tile(_PROFILE, 8))), 1.0)
    return bool(is_flat and (len(logs) <= 104 or np.abs(logs[104:] - logs[:-104]).mean() < 0.3))


@register_reader(Evidence.NUMBERS, is_sheffield)
def read_sheffield(source: DataFile) -> Measurement:
    """Read 104 values a frame, and undo the device's gain profile."""
    stream = source.stream
    count, notes = count_records(stream, 0, _FRAME, "Sheffield")
    check_size(count, 104)
    protocol = without_reciprocals(Protocol.standard(16))
    drive, reading = protocol.pairs.T
    values = np.empty((count, 104))
    with np.errstate(invalid="ignore"):
        for place, batch in read_batches(stream, 0, _FRAME):
            values[place] = batch["values"] * _PROFILE[reading - drive - 2]
    values = values if count > 1 else values[0]
    return Measurement(values, protocol, "Sheffield", notes, unknown=("current", "unit"))
