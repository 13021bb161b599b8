"""The function `read`: it opens a data file and applies what the user states about it."""

import io
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from eit_fenicsx.files.devices.sciospec_series import read_folder
from eit_fenicsx.files.patterns import apply_patterns
from eit_fenicsx.files.registry import START_BYTES, DataFile, list_readers, read_source
from eit_fenicsx.problem.acquisition.conventions import Conventions, Excluded, parse_swaps
from eit_fenicsx.problem.acquisition.measurement import (
    RESISTANCES,
    Measurement,
    TimeNote,
    declare_conventions,
    declare_swaps,
    real_part,
    scale_values,
    select_frames,
    stated_conventions,
)
from eit_fenicsx.problem.acquisition.patterns import adapt_protocol
from eit_fenicsx.problem.acquisition.protocol import Protocol, largest_current
from eit_fenicsx.problem.checks import positive
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.reading import MAX_FILE_BYTES, naming, opened


def read(
    path: PathLike,
    *,
    variable: str | None = None,
    frames: Excluded | None = None,
    patterns: PathLike | Protocol | None = None,
    order: str | None = None,
    polarity: str | None = None,
    exclude: Excluded = (),
    swap: Excluded = (),
    current: float | None = None,
    scale: float | None = None,
    frame_rate: float | None = None,
    admittivity: bool = False,
) -> Measurement:
    """Read the frames at `path`, a file or a folder of Sciospec files, in any known format.

    `variable` names an array, a sheet, a column by name or number, a log's label, or a frequency
    such as "10kHz". `frames` counts from 1, as in "1-20,30". Selected frames keep their times, and
    every second frame has half the rate.

    The other arguments state what the file does not, and take precedence over it and the setup.

    - `patterns` is "adjacent", "opposite", "skip-n", "trigonometric", "DRIVE,MEASURE", a
      `Protocol`, or a file: a four-electrode list, or a matrix of drives under which every
      electrode is read.
    - `order`, `polarity` and `exclude` are as for `Protocol.standard`.
    - `swap` lists electrodes whose wires were exchanged, two by two, as in "3,4,9,12". `exclude`
      then counts electrodes on the body, not wires.
    - `current` is the drives' largest, in A, and `scale` is the volts per stored unit.
    - `frame_rate` is that of the whole file, in Hz, and spaces the frames evenly.

    Complex values give their real part, unless `admittivity`. Then one frame of a sweep gives a row
    for each frequency. A fit or an image with `admittivity=True` also finds the phase of up to 2²²
    values that were read without it, if they have not been changed since.
    """
    conventions = order, polarity, exclude, swap
    stated = Statements.checked(patterns, *conventions, current, scale, frame_rate)
    variable = None if variable is None else str(variable)
    if Path(path).is_dir():
        with naming(path):
            found = read_folder(Path(path), variable, admittivity)
    else:
        with opened(path, _size_limit(Path(path))) as stream, naming(path):
            found = read_source(DataFile(stream, Path(path), variable, admittivity))
    found = stated.apply_rate(found)
    with naming(path):
        found = select_frames(found, frames)
    return stated.apply(found, admittivity)


@dataclass(frozen=True)
class Statements:
    """The facts that a user states about data, as the arguments of `read` describe them."""

    patterns: PathLike | Protocol | None
    conventions: Conventions
    swapped: tuple[int, ...]
    scale: float | None
    frame_rate: float | None

    @classmethod
    def checked(
        cls,
        patterns: PathLike | Protocol | None = None,
        order: str | None = None,
        polarity: str | None = None,
        exclude: Excluded = (),
        swap: Excluded = (),
        current: float | None = None,
        scale: float | None = None,
        frame_rate: float | None = None,
    ) -> Self:
        """Build statements from a user's arguments, and refuse those that are not valid."""
        return cls(
            patterns,
            Conventions.checked(None, None, current, None, order, polarity, exclude),
            parse_swaps(swap),
            None if scale is None else positive("The scale", scale),
            None if frame_rate is None else positive("The frame rate", frame_rate, "Hz"),
        )

    def apply_rate(self, found: Measurement) -> Measurement:
        """Time the frames by any stated rate."""
        if self.frame_rate is None:
            return found
        notes = tuple(note for note in found.notes if not isinstance(note, TimeNote))
        times = np.arange(len(np.atleast_2d(found.values))) / self.frame_rate
        return replace(found, notes=notes, frame_rate=self.frame_rate, times=times)

    def apply(self, found: Measurement, admittivity: bool = False) -> Measurement:
        """Apply all but the rate. Complex values give their real part, unless `admittivity`."""
        if self.patterns is not None:
            found = apply_patterns(found, self.patterns)
        found = _apply_current_to_resistances(found, self.conventions.current)
        if self.scale is not None:
            found = scale_values(found, self.scale)
        found = found if admittivity else real_part(found)
        known = {"current": self.conventions.current, "unit": self.scale}
        unknown = tuple(name for name in found.unknown if known[name] is None)
        found = declare_swaps(replace(found, unknown=unknown), self.swapped)
        return declare_conventions(found, stated_conventions(found) | self.conventions)


def _size_limit(path: Path) -> int:
    """Find the most bytes that a file of this one's format may have."""
    start = b""
    with suppress(OSError):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as stream:
                start = stream.read(START_BYTES)
    large = (reader for reader in list_readers() if reader.max_bytes > MAX_FILE_BYTES)
    source = DataFile(io.BytesIO(start))
    return next((reader.max_bytes for reader in large if reader.recognise(source)), MAX_FILE_BYTES)


def _apply_current_to_resistances(found: Measurement, current: float | None) -> Measurement:
    """Turn resistances into the voltages at the current that the user or the patterns state."""
    amperes = current or (largest_current(found.protocol) if found.protocol else 1.0)
    if RESISTANCES not in found.notes or amperes == 1:
        return found
    note = f"The values are resistances in Ω, and are read as the voltages at {amperes:g} A."
    notes = tuple(note if old == RESISTANCES else old for old in found.notes)
    protocol = found.protocol and adapt_protocol(found.protocol, current=amperes)
    return replace(scale_values(found, amperes), protocol=protocol, notes=notes)
