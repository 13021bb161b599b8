"""The command `matrix`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.options.data import DifferenceOptions
from eit_fenicsx.cli.report import print_json, say, say_note
from eit_fenicsx.errors import InputError
from eit_fenicsx.parallel import is_first_rank


def matrix(
    given: DifferenceOptions,
    output: Annotated[
        list[Path] | None,
        Option("--output", "-o", help="npz (NumPy), mat (MATLAB) or h (C). May be repeated."),
    ] = None,
    pixels: Annotated[int, Option(min=1, max=4096, help="A side of the image.")] = 32,
    method: Annotated[str, Option(metavar="M", help="map or greit.")] = "map",
    weight: Annotated[
        float | None, Option(help="Of the prior; larger is flatter. Default: chosen from the data.")
    ] = None,
    noise_figure: Annotated[float | None, Option(help="Of GREIT. Default: 0.5.")] = None,
    as_json: options.Json = False,
    *,
    solver: options.ModelOptions,
) -> None:
    """Save the matrix that turns a rig's frames into images, as for a microcontroller.

    DATA holds some of the rig's frames, with or without objects. The image of a later frame is
    matrix × (frame − reference). Without -o, they go to eit-NAME.npz, after the data file.
    """
    from eit_fenicsx.result.images.matrix_file import summary

    paths = output or [Path(f"eit-{given.data.stem}.npz")]
    for path in paths:
        options.check_output(path, ".npz", ".mat", ".h")
    if given.admittivity or given.frequency_difference:
        raise InputError(
            "The matrix is for real frames at one frequency. Leave out --admittivity and "
            "--frequency-difference."
        )
    setup, measured, empty = given.load()
    imager = eit.LiveImager(
        solver.model_for(setup, measured),
        measured,
        reference=empty,
        pixels=pixels,
        method=method,
        weight=weight,
        noise_figure=noise_figure,
    )
    first, (rows, columns) = imager.image, imager.matrix.shape
    for path in paths if is_first_rank() else ():
        imager.save_matrix(path)
    if as_json:
        print_json(summary(first, imager.matrix, imager.inside))
    else:
        say(f"Status: {first.status}. {first.message}")
        say(f"A matrix of {rows} pixels by {columns} values: {rows * columns / 250:,.0f} kB in C.")
        if given.scale is not None:
            say(f"It takes volts, so multiply the rig's values by {given.scale:g} first.")
        for warning in first.warnings:
            say_note(warning)
        say(f"Wrote {' and '.join(map(str, paths))}.")
    if first.status != "converged":
        raise Exit(1)
