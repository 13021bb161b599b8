"""The command `lungs`."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.options.chest import ChestOptions, deliver
from eit_fenicsx.cli.report import PICTURES, print_table
from eit_fenicsx.errors import InputError

_VALUES = (".html", ".npy", ".csv", ".json", ".bin")
# Not named after the data file, whose name may be a patient's.
_REPORT = Path("eit-lungs.html")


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
    from eit_fenicsx.result.chest.pixel_series import NEEDS_RATE

    given.check_outputs(paths := output or [_REPORT], *_VALUES)
    setup, measured = given.load_recording(given.data, context)
    is_timed = not isinstance(measured, eit.Measurement) or measured.frame_rate
    if not is_timed and any(path.suffix.lower() == ".bin" for path in paths):
        raise InputError(NEEDS_RATE)
    result = eit.ventilation(solver.model(setup), measured, **given.choices())
    deliver_ventilation(result, paths, as_json, given.waveforms)


def check_outputs(paths: list[Path]) -> None:
    for path in paths:
        options.check_output(path, *_VALUES, *PICTURES)


def deliver_ventilation(
    result: "eit.Ventilation", paths: list[Path], as_json: bool, waveforms: Path | None = None
) -> None:
    """Write a ventilation's files and print it. Exit with 1 unless it converged."""
    from eit_fenicsx.result.ventilation import summary

    deliver(result, paths, waveforms, as_json, summary, _print_measures)


def _print_measures(result: "eit.Ventilation") -> None:
    from eit_fenicsx.result.chest.breathing import in_words

    print_table(["measure", "value"], in_words(result).items())
