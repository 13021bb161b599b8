"""The options of the commands on a chest's recordings, and how their results are delivered."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Exit, Option

import eit_fenicsx as eit
from eit_fenicsx.cli.flags import with_flags
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.options.data import DataOptions, Text
from eit_fenicsx.cli.report import PICTURES, print_json, say, say_note, write_result
from eit_fenicsx.parallel import is_first_rank

log = logging.getLogger(__name__)

_ASSUMED = "No setup is given, so the chest is an adult's. For another, use --setup."
# The distance between a belt's two planes, over its length: two ribs, or 5 cm on an adult.
_PLANES = 0.05


@dataclass(frozen=True)
class ChestOptions(DataOptions):
    data: Annotated[Path, Argument(help="The recording: voltages, or Dräger's .bin images.")]
    setup: Annotated[
        str, Option(metavar="S", help="adult, child, neonate, pig, or a TOML file with an anatomy.")
    ] = "adult"
    admittivity: bool = field(default=False, init=False)  # no option: breaths are in the real part
    regions: Annotated[
        Text, Option(metavar="MASKS", help="32 × 32 masks in npz, npy, mat or csv; or quadrants.")
    ] = None
    pressure: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="The ventilator's times, pressure and flow. One, or one a file."
        ),
    ] = None
    waveforms: Annotated[
        Path | None, Option(metavar="CSV", help="Write each region's waveform, breath and pulse.")
    ] = None
    rotation: Annotated[
        float | None,
        Option(
            metavar="DEGREES", help="Degrees from the sternum to electrode 1, towards the left."
        ),
    ] = None
    layout: Annotated[
        Text, Option(metavar="L", help="zigzag or square, for a belt in two planes.")
    ] = None
    plane_distance: Annotated[
        float | None,
        Option(
            metavar="M",
            help="The distance of the two planes, in m. Default: 5% of the belt's length.",
        ),
    ] = None
    method: Annotated[
        str, Option(metavar="M", help="map, or greit for a second opinion with no anatomy.")
    ] = "map"
    force: Annotated[
        bool, Option("--force", help="Measure what would be refused as implausible.")
    ] = False

    def check_outputs(self, paths: list[Path], *endings: str) -> None:
        """Refuse outputs that are neither pictures nor have these endings, or cannot be written."""
        for path in paths:
            options.check_output(path, *endings, *PICTURES)
        if self.waveforms:
            options.check_output(self.waveforms, ".csv")
            if self.waveforms.resolve() in [path.resolve() for path in paths]:
                raise eit.InputError(f"--waveforms and -o both name {self.waveforms}. Rename one.")

    def load_recording(self, path: Path, context: Context | None = None) -> "tuple[eit.Setup, Any]":
        """Read voltages or a device's images, and the setup that suits them.

        With the command's `context`, a setup that was not given is noted.
        """
        from eit_fenicsx.files.devices.draeger_images import read_if_images
        from eit_fenicsx.files.read import Statements
        from eit_fenicsx.problem.acquisition.measurement import add_notes, select_frames
        from eit_fenicsx.storage.reading import naming

        notes = [_ASSUMED] * bool(context and not options.is_given(context, "setup"))
        if images := read_if_images(path):
            if self.direction or self.layout:
                raise eit.InputError(
                    "A device's images are already oriented. Leave out --direction and --layout."
                )
            found = Statements.checked(frame_rate=self.frame_rate).apply_rate(images.coefficients)
            with naming(path):
                found = add_notes(select_frames(found, self.frames), *notes)
            return eit.Setup.load(self.setup), images._replace(coefficients=found)
        found = add_notes(self.read(path, self.variable), *notes)
        setup, found = replace(self, data=path).choose_setup_and_frames(found)
        return self._lay_out_belt(setup), found

    def _lay_out_belt(self, setup: "eit.Setup") -> "eit.Setup":
        """Put the setup's electrodes in two planes, if that is asked for."""
        from eit_fenicsx.problem.checks import choice, positive

        if self.layout is None:
            if self.plane_distance is not None:
                raise eit.InputError("--plane-distance needs --layout zigzag or --layout square.")
            return setup
        layout = choice("--layout", self.layout, ("zigzag", "square"))
        length = 2 * math.pi * setup.domain.scale
        distance = _PLANES * length if self.plane_distance is None else self.plane_distance
        rings = 0.0, positive("--plane-distance", distance, "m")
        return replace(setup, electrodes=replace(setup.electrodes, rings=rings, layout=layout))

    def choices(self) -> dict[str, Any]:
        """Return the arguments that `ventilation`, `compare` and `titrate` share."""
        return {"regions": self.regions, "pressure": self.pressure or None} | {
            name: getattr(self, name) for name in ("rotation", "method", "force")
        }


@dataclass(frozen=True)
class StudyOptions(ChestOptions):
    data: Annotated[  # type: ignore[assignment]
        list[Path], Argument(metavar="FILE...", help="Recordings of one subject, in order.")
    ]
    periods: Annotated[
        Text, Option(metavar="LIST", help="In s, as in 0-20,50-70. Default: the steady ones.")
    ] = None

    def load_recordings(self, context: Context) -> "tuple[eit.Setup, list[Any]]":
        """Read every recording, and the setup that suits the first."""
        loaded = [self.load_recording(path, context) for path in self.data]
        return loaded[0][0], [recording for _, recording in loaded]


def deliver[R: ("eit.Ventilation", "eit.Comparison", "eit.Titration")](
    result: R,
    paths: list[Path],
    waveforms: Path | None,
    as_json: bool,
    summarise: Callable[[R], Mapping[str, Any]],
    print_measures: Callable[[R], None],
) -> None:
    """Write a result's files, and print its summary or its measures. Exit with 1 if it failed."""
    result = replace(result, warnings=tuple(map(with_flags, result.warnings)))
    _write_outputs(result, paths, waveforms)
    if as_json:
        print_json(summarise(result))
    else:
        say(f"Status: {result.status}. {result.message}")
        print_measures(result)
        for warning in result.warnings:
            say_note(warning)
        say(f"Wrote {', '.join(map(str, [*paths, *filter(None, [waveforms])]))}.")
    if result.status != "converged":
        raise Exit(1)


def _write_outputs(
    result: "eit.Ventilation | eit.Comparison | eit.Titration",
    paths: list[Path],
    waveforms: Path | None,
) -> None:
    """Write a result's files and pictures, and any file of its regional waveforms."""
    write_result(result, paths)
    if waveforms and is_first_rank():
        log.info("Writing %s", waveforms)
        whole = result if isinstance(result, eit.Ventilation) else result.ventilation
        whole.save_waveforms(waveforms)
