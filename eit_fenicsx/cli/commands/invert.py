"""The command `invert`."""

import logging
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.options.data import DifferenceOptions
from eit_fenicsx.cli.options.field_file import load_field
from eit_fenicsx.cli.plotter import Plotter
from eit_fenicsx.cli.report import print_fit, print_json_and_notes, say
from eit_fenicsx.errors import InputError
from eit_fenicsx.parallel import is_first_rank
from eit_fenicsx.storage.atomic import check_writable, replacing

log = logging.getLogger(__name__)

_RESULT, _FIGURE = "fit.json", "fit.png"
_SAMPLES, _CORNER = "samples.nc", "corner.png"
Folder = Annotated[
    Path | None, Option("--output", "-o", metavar="DIR", help=f"For {_RESULT} and {_FIGURE}.")
]


def invert(
    given: DifferenceOptions,
    circles: Annotated[
        str | None, Option(metavar="N", help="How many (in 3D, spheres), or auto. Default: 1.")
    ] = None,
    shape: Annotated[
        list[str] | None,
        Option(metavar="KIND", help="Such as ellipse, fourier, ellipsoid or rod. May be repeated."),
    ] = None,
    fix: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="A known value: sigma, r_2, background, ..."),
    ] = None,
    noise: options.StatedNoise = None,
    max_iterations: options.Iterations = 100,
    output: Folder = None,
    as_json: options.Json = False,
    *,
    field: Annotated[
        Path | None,
        Option(metavar="FILE.py", help="Run this file, and fit the eit.Field named field."),
    ] = None,
    samples: Annotated[
        int, Option(min=0, metavar="N", help=f"Of the posterior, for {_CORNER} and {_SAMPLES}.")
    ] = 0,
    seed: options.Seed = 0,
    solver: options.ModelOptions,
) -> None:
    """Find the position, size and conductivity of objects, or the parameters of a field.

    Without -o, results go to the folder eit-NAME, after the data file.
    """
    output = output or Path(f"eit-{given.data.stem}")
    check_folder(output)
    if field and (circles or shape):
        raise InputError("A field describes the whole body. Leave out --circles and --shape.")
    start = load_field(field) if field else None
    setup, measured, empty = given.load()
    fixed = _parse_fixed(fix or [], start)
    # A file keeps a field only on a grid, which would show in the figure.
    plotter = Plotter(eit.Fit, is_wanted=not field)
    fit = eit.invert(
        solver.model_for(setup, measured),
        measured,
        reference=empty,
        circles=int(circles) if circles and circles.removeprefix("-").isdecimal() else circles,
        shapes=shape,
        start=start,
        fixed=fixed,
        noise=noise,
        max_iterations=max_iterations,
        admittivity=given.admittivity,
        frequency_difference=given.frequency_difference,
        samples=samples,
        seed=seed,
    )
    finish(fit, output, as_json, plotter=plotter)


def _parse_fixed(assignments: list[str], field: "eit.Field | None") -> dict[str, Any]:
    """Parse the NAME=VALUE texts of --fix."""
    from eit_fenicsx.problem.checks import number_in

    fixed = {}
    for text in assignments:
        name, _, value = text.partition("=")
        # A field may have both r and R.
        name = name.strip() if field else name.strip().lower()
        if name in fixed:
            raise InputError(f"--fix gives {name} twice. Remove one.")
        count = None if field or name == "contact_impedance" else 1
        values = options.numbers(
            "--fix", value or text, "NAME=VALUE, as in sigma=1.4", count, number_in
        )
        fixed[name] = values if len(values) > 1 else values[0]
    return fixed


def check_folder(folder: Path) -> None:
    """Refuse an output folder in which a fit's files cannot be written."""
    check_writable(folder, folder=True)
    for name in (_RESULT, _FIGURE, _SAMPLES, _CORNER):
        check_writable(folder / name)


def finish(
    fit: "eit.Fit",
    folder: Path,
    as_json: bool,
    truth: "eit.Phantom | None" = None,
    plotter: Plotter | None = None,
) -> None:
    """Write a fit's files and print it. Exit with 1 unless it converged."""
    from eit_fenicsx.result.fit import summary

    has_samples = fit.samples is not None and bool(fit.std.any())
    if is_first_rank():
        log.info("Drawing")
        # The figure moves into place only once the result is written, so the two belong together.
        with replacing(folder / _FIGURE) as figure:
            if plotter:
                plotter.plot(fit, figure)
            else:
                eit.plot(fit, figure, truth=truth)
            fit.save(folder / _RESULT)
        if has_samples:
            fit.save(folder / _SAMPLES)
            eit.plot(fit, folder / _CORNER, truth=truth, corner=True)
    if as_json:
        print_json_and_notes(summary(fit), fit.warnings)
    else:
        print_fit(fit, truth)
        say(f"Wrote {folder / _RESULT} and {folder / _FIGURE}.")
        if has_samples:
            say(f"The samples are in {folder / _SAMPLES} and {folder / _CORNER}.")
    if fit.status != "converged":
        raise Exit(1)
