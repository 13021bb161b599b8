"""The command `titrate`."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

import eit_fenicsx as eit
from eit_fenicsx.cli.commands.compare import ENDINGS, Outputs
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.options.chest import StudyOptions, deliver
from eit_fenicsx.cli.options.data import Text
from eit_fenicsx.cli.report import print_table, say


def titrate(
    context: Context,
    given: StudyOptions,
    peep: Annotated[
        Text,
        Option(
            metavar="LIST", help="The PEEP of each step as recorded, in cmH2O. Default: measured."
        ),
    ] = None,
    driving_pressure: Annotated[
        Text, Option(metavar="LIST", help="In cmH2O: one, or one a step. Default: measured.")
    ] = None,
    output: Outputs = None,
    as_json: options.Json = False,
    *,
    solver: options.ModelOptions,
) -> None:
    """Find the collapse, the overdistension and the best PEEP over a trial's steps.

    Give a file for each step, or one recording of all. Without -o, the report goes to
    eit-titrate.html.
    """
    from eit_fenicsx.result.titration import summary

    given.check_outputs(paths := output or [Path("eit-titrate.html")], *ENDINGS)
    levels, driving = (
        None if text is None else options.numbers(flag, text, "cmH2O, as in 24,22,20")
        for flag, text in (("--peep", peep), ("--driving-pressure", driving_pressure))
    )
    setup, recordings = given.load_recordings(context)
    result = eit.titrate(
        solver.model(setup),
        recordings,
        peep=levels,
        driving_pressure=driving,
        periods=given.periods,
        **given.choices(),
    )
    deliver(result, paths, given.waveforms, as_json, summary, _print_steps)


def _print_steps(result: "eit.Titration") -> None:
    columns = result.periods, result.peep, result.collapse, result.overdistension
    rows = (
        [
            str(k),
            f"{step.start:.1f}-{step.end:.1f}",
            str(step.breaths),
            f"{p:g}",
            f"{c:.1%}",
            f"{o:.1%}",
        ]
        for k, (step, p, c, o) in enumerate(zip(*columns, strict=False), start=1)
    )
    time = "time (s)" if result.ventilation.frame_rate else "frames"
    print_table(["step", time, "breaths", "PEEP (cmH2O)", "collapse", "overdistension"], rows)
    if result.best_peep is not None:
        say(f"The curves cross at {result.best_peep:.1f} ± {result.best_peep_std:.1f} cmH2O.")
