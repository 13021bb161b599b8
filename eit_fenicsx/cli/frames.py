"""The options that say what a user's data are, and the frames that they select."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import eit_fenicsx as eit
from eit_fenicsx.errors import InputError

Data = Annotated[Path, Argument(help="The file of voltages, or a folder of Sciospec frames.")]
Reference = Annotated[Path | None, Option(help="The same for the empty tank, or an earlier state.")]
Variable = Annotated[
    str | None, Option(metavar="NAME", help="The variable, column or frequency of DATA to read.")
]
ReferenceVariable = Annotated[
    str | None, Option(metavar="NAME", help="The same for --reference, or else within DATA.")
]
Frames = Annotated[
    str | None,
    Option("--frames", metavar="LIST", help="Of DATA, from 1, as in 5 or 1-20,30. Default: all."),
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
    from eit_fenicsx.storage.reading import naming

    rig = eit.Setup.load(setup)
    read = partial(
        eit.read,
        patterns=patterns,
        order=data_order,
        polarity=polarity,
        exclude=exclude or (),
        current=current,
        scale=scale,
    )
    found, empty = read(data, variable=variable), None
    if reference or reference_variable:
        # Two files of one rig have the same columns or frequencies, but name their arrays apart.
        is_shared = found.format in ("text table", "Sciospec") and reference != data
        empty = read(
            reference or data, variable=reference_variable or (is_shared and variable) or None
        )
    if reference_frames is not None:
        with naming(reference or data):
            empty = replace(empty or found, reference=None)._selected(reference_frames)
    with naming(data):
        found = found._selected(frames)
    if setup.lower() == "paper":
        rig, notes = _assumed(rig, found, empty)
        found = found._noting(*notes)
        # Only the paper's own 16 electrodes imply its patterns and current.
        is_bare = not (found.protocol or (empty and empty.protocol) or found._stated.drive)
        if is_bare and rig.electrodes.count != 16 and found.values.shape[-1] == len(rig.protocol):
            raise InputError(
                f"{data} has {len(rig.protocol)} values, as trigonometric drives of "
                f"{rig.electrodes.count} electrodes give. Confirm that with --patterns "
                "trigonometric, or give --setup."
            )
    return rig, found, empty


def _assumed(
    paper: "eit.Setup", data: "eit.Measurement", reference: "eit.Measurement | None"
) -> "tuple[eit.Setup, list[str]]":
    """The default setup, or one with the data's number of electrodes, and what that assumes."""
    from eit_fenicsx.problem.conventions import USUAL_LENGTHS

    own = data.protocol or (reference and reference.protocol)
    length, count = data.values.shape[-1], paper.electrodes.count
    if own:
        count = own.electrodes
    elif length == len(paper.protocol) and not data._stated.drive:
        return paper, []
    elif data._stated.drive == "trigonometric":
        count = max(math.isqrt(length) + 1, 2)
    else:
        count = USUAL_LENGTHS.get(length, count)
    if data.format in ("KIT4", "KTC2023"):
        preset = eit.Setup.load(name := data.format.lower())
        if preset.electrodes.count == count:
            return preset, [f"No setup is given, so that of the file's own tank is used: {name}."]
    note = (
        f"No setup is given, so the body is a disk of radius 1 m and depth 1 m with {count} "
        "electrodes, numbered counterclockwise from 3 o'clock. Describe yours with --setup."
    )
    if count == paper.electrodes.count:
        return paper, [note]
    width = 2 * math.pi / count / 8  # an eighth of the wall in all, as in the paper
    electrodes = eit.Electrodes(count, width, paper.electrodes.contact_impedance)
    protocol = eit.Protocol.standard(count, "trigonometric", "electrodes", paper.protocol._current)
    return eit.Setup(paper.domain, electrodes, protocol), [note]
