"""The options that say what a user's data are, and the frames that they select."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import eit_fenicsx as eit

Data = Annotated[Path, Argument(help="The file of voltages, or a folder of Sciospec frames.")]
Reference = Annotated[Path | None, Option(help="The same for the empty tank, or an earlier state.")]
Variable = Annotated[
    str | None, Option(metavar="NAME", help="The variable, column or frequency of DATA to read.")
]
ReferenceVariable = Annotated[
    str | None, Option(metavar="NAME", help="The same for --reference, or else within DATA.")
]
Frames = Annotated[
    str | None, Option(metavar="LIST", help="Of DATA, from 1, as in 5 or 1-20,30. Default: all.")
]
ReferenceFrames = Annotated[
    str | None, Option(metavar="LIST", help="To average, of --reference or else of DATA.")
]
Patterns = Annotated[
    str | None,
    Option(metavar="P", help="adjacent, opposite, skip-n, DRIVE,MEASURE, or a file of patterns."),
]
DataOrder = Annotated[str | None, Option(metavar="O", help="rotating or fixed. Default: detected.")]
Polarity = Annotated[
    str | None, Option(metavar="P", help="normal, reversed or magnitude. Default: detected.")
]
Exclude = Annotated[
    str | None, Option(metavar="LIST", help="Electrodes to leave out, as in 3,7 or driven.")
]
Current = Annotated[float | None, Option(help="In A. Default: the file's, or else the setup's.")]
Scale = Annotated[float | None, Option(help="Volts per stored unit, as in 1e-3 for mV.")]


def load(
    data: Path,
    setup: str,
    *,
    reference: Path | None = None,
    variable: str | None = None,
    reference_variable: str | None = None,
    frames: str | None = None,
    reference_frames: str | None = None,
    patterns: str | None = None,
    data_order: str | None = None,
    polarity: str | None = None,
    exclude: str | None = None,
    current: float | None = None,
    scale: float | None = None,
) -> "tuple[eit.Setup, eit.Measurement, eit.Measurement | None]":
    """The setup, the data and the reference. Their notes come out of `interpret`."""
    found = eit.read(data, variable=variable)
    empty = None if reference is None else eit.read(reference, variable=reference_variable)
    return eit.Setup.load(setup), found, empty
