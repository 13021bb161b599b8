"""The command `design`."""

from typing import Annotated, Any

from typer import Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.options.phantom import PhantomOptions
from eit_fenicsx.cli.report import (
    print_json_and_notes,
    print_table,
    say,
    say_note,
    units_of,
    write_result,
)


def design(
    target: PhantomOptions,
    noise: Annotated[float, Option(help="Relative to the present data's root mean square.")],
    setup: options.Setup = "paper",
    output: options.SetupAndFigure = None,
    goal: Annotated[str | None, Option(metavar="G", help="parameters, image or detection.")] = None,
    region: Annotated[
        str | None, Option(metavar="R,X,Y", help="Of interest; R,X,Y,Z in 3D, or a region's name.")
    ] = None,
    known: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Not to be fitted: sigma, contact_impedance, ..."),
    ] = None,
    limit: Annotated[
        str,
        Option(
            metavar="L", help="On the currents: electrode, sum (for a person) or sum-of-squares."
        ),
    ] = "electrode",
    drives: Annotated[
        int | None, Option(metavar="N", help="How many patterns. Default: as in the setup.")
    ] = None,
    rows: Annotated[
        int | None, Option(metavar="N", help="Pick so many four-electrode rows, for one source.")
    ] = None,
    positions: Annotated[bool, Option("--positions", help="Move the electrodes too.")] = False,
    as_json: options.Json = False,
    *,
    solver: options.ModelOptions,
) -> None:
    """Find the currents that measure a target or a region best, and predict the gain.

    Unless -o names a figure, one is written beside the setup.
    """
    from eit_fenicsx.result.design import summary

    paths = options.setup_and_figure(output)
    body, outline = target.phantom(), _parse_region(region)
    found = eit.design(
        solver.model(eit.Setup.load(setup)),
        body,
        noise=noise,
        goal=goal,
        region=outline,
        known=[name for names in known or [] for name in names.split(",")],
        limit=limit,
        drives=drives,
        rows=rows,
        positions=positions,
    )
    write_result(found, paths)
    if as_json:
        print_json_and_notes(summary(found), found.warnings)
    else:
        _print_design(found)
        say(
            f"Wrote {' and '.join(map(str, paths))}." if paths else "To keep it, give -o NAME.toml."
        )


def _parse_region(text: str | None) -> Any:
    """Parse --region as a circle or a sphere, or else pass it on as a region's name."""
    from eit_fenicsx.problem.interior.shapes import ball

    if text is None or not text.strip(" +-.")[:1].isdigit() or "," not in text:
        return text
    form = "R,X,Y, or R,X,Y,Z in 3D, or the name of one of the setup's regions"
    r, *centre = options.numbers("--region", text, form, 4 if text.count(",") == 3 else 3)
    return ball(r, centre, 1.0)


def _print_design(found: "eit.Design") -> None:
    from eit_fenicsx.result.design import gain_over, predictions

    columns = predictions(found)
    units = dict(zip(found.target.names, units_of(found.target), strict=True))
    lines = [
        [
            f"error of {name}",
            *(f"{one.std[k]:.2g}" for one in columns.values()),
            units.get(name, "S/m"),
        ]
        for k, name in enumerate(found.names)
    ]
    if found.target.shapes:
        lines.append(
            ["signal / noise", *(f"{one.distinguishability:.3g}" for one in columns.values())]
        )
    lines.append(["noise / data", *(f"{one.relative_noise:.2g}" for one in columns.values())])
    lines.append(["drives", *(str(len(one.setup.protocol.drives)) for one in columns.values())])
    lines.append(["values", *(str(len(one.setup.protocol)) for one in columns.values())])
    print_table(["predicted", *columns, "unit"], lines)
    what = "signal" if found.goal == "detection" else "error bars' geometric mean"
    rival = found.trigonometric
    also = f", and {gain_over(found, rival):.3g} over trigonometric drives" if rival else ""
    say(f"Gain in the {what}: {found.gain:.3g} over the setup{also}.")
    say(f"The noise is {found.noise:.2g} V in each case.")
    for note in found.warnings:
        say_note(note)
