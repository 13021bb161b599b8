"""The command `lungs`."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated

from typer import Context, Exit, Option

import eit_fenicsx as eit
from eit_fenicsx.cli import options
from eit_fenicsx.cli.data_options import DataOptions
from eit_fenicsx.cli.flags import with_flags
from eit_fenicsx.cli.report import print_json, print_table, say, say_note
from eit_fenicsx.errors import InputError
from eit_fenicsx.parallel import is_first_rank

log = logging.getLogger(__name__)

_PICTURES, _VALUES = (".png", ".pdf", ".svg"), (".html", ".npy", ".csv", ".json", ".bin")
# Not named after the data file, whose name may be a patient's.
_REPORT = Path("eit-lungs.html")
_ASSUMED = "No setup is given, so the chest is an adult's. For a neonate or a pig, use --setup."


@dataclass(frozen=True)
class ChestOptions(DataOptions):
    setup: Annotated[
        str, Option(metavar="S", help="adult, neonate, pig, or a TOML file with an anatomy.")
    ] = "adult"
    admittivity: bool = field(default=False, init=False)  # no option: breaths are in the real part


def lungs(
    context: Context,
    given: ChestOptions,
    output: Annotated[
        list[Path] | None,
        Option(
            "--output",
            "-o",
            help="html (report), npy (tidal image), csv (breaths), json, png, pdf, svg, or bin "
            "(all pixels, for eitprocessing). May be repeated.",
        ),
    ] = None,
    as_json: options.Json = False,
    *,
    solver: options.ModelOptions,
) -> None:
    """Find the breaths, the tidal image, its indices and the pulse in a chest's recording.

    Without -o, the report goes to eit-lungs.html.
    """
    from eit_fenicsx.problem.acquisition.measurement import add_notes
    from eit_fenicsx.result.pixel_series import NEEDS_RATE

    check_outputs(paths := output or [_REPORT])
    measured = given.read(given.data, given.variable)
    if (source := context.get_parameter_source("setup")) and source.name == "DEFAULT":
        measured = add_notes(measured, _ASSUMED)
    setup, measured = given.choose_setup_and_frames(measured)
    if not measured.frame_rate and any(path.suffix.lower() == ".bin" for path in paths):
        raise InputError(NEEDS_RATE)
    result = eit.ventilation(solver.model(setup), measured)
    deliver(result, paths, as_json)


def check_outputs(paths: list[Path]) -> None:
    for path in paths:
        options.check_output(path, *_VALUES, *_PICTURES)


def deliver(result: "eit.Ventilation", paths: list[Path], as_json: bool) -> None:
    """Write a ventilation's files and print it. Exit with 1 unless it converged."""
    from eit_fenicsx.result.breathing import in_words
    from eit_fenicsx.result.ventilation import summary

    result = replace(result, warnings=tuple(map(with_flags, result.warnings)))
    for path in paths if is_first_rank() else ():
        log.info("Writing %s", path)
        if path.suffix.lower() in _PICTURES:
            eit.plot(result, path)
        else:
            result.save(path)
    if as_json:
        print_json(summary(result))
    else:
        say(f"Status: {result.status}. {result.message}")
        print_table(["measure", "value"], in_words(result).items())
        for warning in result.warnings:
            say_note(warning)
        say(f"Wrote {', '.join(map(str, paths))}.")
    if result.status != "converged":
        raise Exit(1)
