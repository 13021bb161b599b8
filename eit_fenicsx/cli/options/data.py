"""The options that say what a user's data are, and the frames that they select."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options

_DIRECTIONS = "counterclockwise", "clockwise"

Text = str | None
Variable = Annotated[
    Text, Option(metavar="NAME", help="The variable, column or frequency of DATA to read.")
]
Patterns = Annotated[
    Text,
    Option(metavar="P", help="adjacent, opposite, skip-n, DRIVE,MEASURE, or a file of patterns."),
]
Swap = Annotated[
    Text, Option(metavar="LIST", help="Electrodes whose wires are exchanged, as in 3,4.")
]


@dataclass(frozen=True)
class DataOptions:
    data: Annotated[Path, Argument(help="The file of voltages, or a folder of Sciospec frames.")]
    setup: options.Setup = "paper"
    variable: Variable = None
    frames: Annotated[
        Text,
        Option(
            metavar="LIST", help="The frames to read, from 1, as in 5 or 1-20,30. Default: all."
        ),
    ] = None
    patterns: Patterns = None
    data_order: Annotated[
        Text,
        Option(metavar="O", help="The order of the values: rotating or fixed. Default: detected."),
    ] = None
    polarity: Annotated[
        Text, Option(metavar="P", help="normal, reversed or magnitude. Default: detected.")
    ] = None
    exclude: Annotated[
        Text,
        Option(metavar="LIST", help="Electrodes to leave out, as in 3,7, driven or neighbours."),
    ] = None
    swap: Swap = None
    current: Annotated[
        float | None,
        Option(help="The largest current, in A. Default: the file's, or else the setup's."),
    ] = None
    scale: Annotated[float | None, Option(help="Volts per stored unit, as in 1e-3 for mV.")] = None
    direction: Annotated[
        Text,
        Option(
            metavar="D", help="clockwise or counterclockwise, in the picture. Default: the setup's."
        ),
    ] = None
    frame_rate: Annotated[
        float | None, Option(metavar="HZ", help="Frames a second. Default: the file's.")
    ] = None
    admittivity: Annotated[
        bool, Option("--admittivity", help="Keep the phase, to find the permittivity too.")
    ] = False

    def choose_setup_and_frames(
        self, found: "eit.Measurement", empty: "eit.Measurement | None" = None
    ) -> "tuple[eit.Setup, eit.Measurement]":
        """Load the setup that suits these data, and select the frames that are asked for."""
        from eit_fenicsx.data.default_setup import setup_for
        from eit_fenicsx.problem.acquisition.measurement import add_notes, select_frames
        from eit_fenicsx.problem.checks import choice
        from eit_fenicsx.storage.reading import naming

        setup = eit.Setup.load(self.setup)
        direction = self.direction and choice("direction", self.direction, _DIRECTIONS)
        with naming(self.data):
            found = select_frames(found, self.frames)
            setup, notes = setup_for(setup, found, empty, direction)
        if self.direction:
            setup = replace(setup, electrodes=replace(setup.electrodes, direction=self.direction))
        return setup, add_notes(found, *notes)

    def read(self, path: Path, variable: Text) -> "eit.Measurement":
        """Read a data file with the conventions that the options state."""
        names = ("patterns", "polarity", "current", "scale", "frame_rate", "admittivity")
        stated = {name: getattr(self, name) for name in names}
        stated |= {"exclude": self.exclude or (), "swap": self.swap or ()}
        return eit.read(path, variable=variable, order=self.data_order, **stated)


@dataclass(frozen=True)
class DifferenceOptions(DataOptions):
    reference: Annotated[Path | None, Option(help="The empty tank, or an earlier state.")] = None
    reference_variable: Annotated[
        Text,
        Option(metavar="NAME", help="The reference's variable, in --reference or else in DATA."),
    ] = None
    reference_frames: Annotated[
        Text,
        Option(
            metavar="LIST",
            help="The frames to average as the reference, of --reference or else of DATA.",
        ),
    ] = None
    frequency_difference: Annotated[
        bool, Option("--frequency-difference", help="The reference is at another frequency.")
    ] = False

    def load(self) -> "tuple[eit.Setup, eit.Measurement, eit.Measurement | None]":
        """Read the setup, the data and any reference."""
        from eit_fenicsx.problem.acquisition.measurement import select_frames
        from eit_fenicsx.storage.reading import naming

        source = self.reference or self.data
        found, empty = self.read(self.data, self.variable), None
        if self.reference or self.reference_variable:
            # Two files of one rig share their columns or frequencies, but name their arrays apart.
            is_shared = (
                found.format in ("text table", "serial log", "Sciospec")
                and self.reference != self.data
            )
            empty = self.read(
                source, self.reference_variable or (is_shared and self.variable) or None
            )
        if self.reference_frames is not None:
            with naming(source):
                empty = select_frames(
                    replace(empty or found, reference=None), self.reference_frames
                )
        return *self.choose_setup_and_frames(found, empty), empty
