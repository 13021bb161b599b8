"""The finished images in a Dräger `.bin` file, with its ventilator's values and its events.

The layout is the one that eitprocessing reads.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.devices.draeger import find_image_layout, refuse_draeger_images
from eit_fenicsx.files.devices.records import BEDSIDE_BYTES, count_records, read_batches
from eit_fenicsx.files.registry import DataFile, list_readers
from eit_fenicsx.problem.acquisition.measurement import Measurement, set_times
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.clock import DAY, unwrap_midnight
from eit_fenicsx.storage.draeger_pixels import CMH2O_PER_MBAR
from eit_fenicsx.storage.reading import naming, opened

FORMAT, OUR_FORMAT = "Dräger images", "eit-fenicsx pixels"
_PIXELS = 32

# The places of the airway's pressure and flow among the ventilator's values, and of a pressure
# pod's own airway pressure. A value beyond the last number is absent.
_PRESSURE, _FLOW, _POD, _ABSENT = 0, 1, 54, 1e30
# A device's image is a linear map of 208 readings. So many frames show all its patterns, and
# weaker ones than this share of the strongest are the rounding of its 32-bit numbers.
_MOST_PATTERNS, _SAMPLE, _NEGLIGIBLE = 256, 2048, 1e-6


class PixelRecording(NamedTuple):
    """Images as factors: the values (frames, k) of `coefficients` times `basis` (k, 32, 32).

    The basis is orthonormal, and 0 in pixels that never change.
    """

    coefficients: Measurement
    basis: Floats


def read_if_images(path: PathLike) -> PixelRecording | None:
    """Read a file of Dräger's images. Returns None for any other file."""
    if not Path(path).is_file():  # a pipe can be read only once
        return None
    with opened(path, BEDSIDE_BYTES) as stream, naming(path):
        source = DataFile(stream, Path(path))
        if (frame := find_image_layout(source)) is None:
            return None
        reader = next(reader for reader in list_readers() if reader.recognise(source))
        return _read_images(stream, frame) if reader.read is refuse_draeger_images else None


def _read_images(stream: BinaryIO, frame: np.dtype[Any]) -> PixelRecording:
    count, notes = count_records(stream, 0, frame, "Dräger")
    basis = _find_patterns(stream, frame, count)
    values, inside = np.empty((count, len(basis))), basis.any(axis=0)
    rest = np.empty(count, [(n, frame[n]) for n in ("days", "event", "text", "ventilator")])
    for place, batch in read_batches(stream, 0, frame):
        pixels = batch["pixels"][:, inside]
        is_sound = _is_present(pixels).all(axis=1, keepdims=True)
        values[place] = np.where(is_sound, pixels, np.nan) @ basis[:, inside].T
        rest[place] = batch[list(rest.dtype.names or ())]
    is_ours = rest["text"][0].startswith(OUR_FORMAT.encode())
    ventilator = rest["ventilator"].T
    pressure = _read_signal(ventilator[_PRESSURE], CMH2O_PER_MBAR)
    if pressure is None and len(ventilator) > _POD:
        pressure = _read_signal(ventilator[_POD], CMH2O_PER_MBAR)
    found = Measurement(
        values,
        format=OUR_FORMAT if is_ours else FORMAT,
        notes=notes,
        pressure=pressure,
        flow=_read_signal(ventilator[_FLOW], 1 / 60),
    )
    with np.errstate(all="ignore"):
        found = set_times(found, unwrap_midnight(DAY * rest["days"]))
    # An event's number stays until the next event.
    marked = np.flatnonzero(np.r_[not is_ours, np.diff(rest["event"].astype(int)) > 0])
    texts = (
        (int(k), rest["text"][k].split(b"\0")[0].decode("cp1252", "replace").strip())
        for k in marked
    )
    events = tuple((k, text) for k, text in texts if k or text)
    return PixelRecording(replace(found, events=events), basis.reshape(-1, _PIXELS, _PIXELS))


def _find_patterns(stream: BinaryIO, frame: np.dtype[Any], count: int) -> Floats:
    """Return an orthonormal basis (k, pixels) of the images, from evenly spaced frames."""
    rows = []
    for k in np.unique(np.linspace(0, count - 1, _SAMPLE).astype(int)):
        stream.seek(int(k) * frame.itemsize)
        rows.append(np.frombuffer(stream.read(frame.itemsize), frame)["pixels"][0])
    sample = np.array(rows)
    inside = _is_present(sample).mean(axis=0) > 0.5
    sample = sample[_is_present(sample[:, inside]).all(axis=1)]
    inside &= (sample != sample[:1]).any(axis=0)
    if not inside.any():
        raise InputError("Its images never change. Export the recording again.")
    sample = sample[:, inside].astype(float)
    powers, axes = np.linalg.eigh(sample.T @ sample)
    axes = axes[:, powers > _NEGLIGIBLE**2 * powers[-1]][:, -_MOST_PATTERNS:]
    basis = np.zeros((axes.shape[1], len(inside)))
    basis[:, inside] = axes.T
    return basis


def _is_present(values: Floats) -> Booleans:
    return np.abs(values) < _ABSENT


def _read_signal(values: Floats, factor: float) -> Floats | None:
    """Convert a ventilator's waveform. Returns None if it is absent or never changes."""
    is_present = _is_present(values)
    if not is_present.any() or not np.ptp(values[is_present]):
        return None
    return factor * np.where(is_present, values, np.nan).astype(float)
