"""The command `track`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.options.data import DifferenceOptions
from eit_fenicsx.cli.report import PICTURES, print_json, print_table, say, say_note, write_result
from eit_fenicsx.errors import InputError

_VALUES = (".csv", ".json", ".mat")
# The table shows at most so many frames.
_ROWS = 10


def track(
    given: DifferenceOptions,
    output: Annotated[
        list[Path] | None,
        Option("--output", "-o", help="png, pdf, svg, csv, json or mat. May be repeated."),
    ] = None,
    noise: options.StatedNoise = None,
    as_json: options.Json = False,
    *,
    solver: options.ModelOptions,
) -> None:
    """Follow one object through a recording: its centre and size in each frame, with error bars.

    It needs the empty body, as --reference or --reference-frames. Without -o, the picture goes to
    eit-NAME-track.png, after the data file.
    """
    from eit_fenicsx.result.track import summary

    paths = output or [Path(f"eit-{given.data.stem}-track.png")]
    for path in paths:
        options.check_output(path, *PICTURES, *_VALUES)
    if given.admittivity or given.frequency_difference:
        raise InputError(
            "A track is of the conductivity at one frequency. Leave out --admittivity and "
            "--frequency-difference."
        )
    setup, measured, empty = given.load()
    result = eit.track(solver.model_for(setup, measured), measured, reference=empty, noise=noise)
    write_result(result, paths)
    if as_json:
        print_json(summary(result))
    else:
        _print_track(result)
        say(f"Wrote {' and '.join(map(str, paths))}.")
    if result.status != "converged":
        raise Exit(1)


def _print_track(result: "eit.Track") -> None:
    say(f"Status: {result.status}. {result.message}")
    found = result.found.nonzero()[0]
    if len(found):
        say(f"The object is in {len(found)} of {len(result.found)} frames. Lengths are in m.")
        shown = found[:: 1 + (len(found) - 1) // _ROWS]
        rows = (zip(result.parameters[k, :-1], result.std[k, :-1], strict=True) for k in shown)
        cells = ([f"{value:.4g} ± {std:.2g}" for value, std in row] for row in rows)
        print_table(
            ["Frame", *result.names[:-1]],
            ([str(k + 1), *row] for k, row in zip(shown, cells, strict=True)),
        )
        sigma, std, unit = (
            result.parameters[found[0], -1],
            result.std[found[0], -1],
            " S/m" * result.is_calibrated,
        )
        say(f"Sigma {sigma:.3g} ± {std:.2g}{unit}; background {result.background:.4g}{unit}.")
        say(f"Residual: {100 * result.relative_residual:.3g}% of the change from the reference.")
    for warning in result.warnings:
        say_note(warning)
