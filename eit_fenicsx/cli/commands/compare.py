"""The command `compare`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import Context, Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.options.chest import StudyOptions, deliver
from eit_fenicsx.cli.report import print_table, say

ENDINGS = (".html", ".csv", ".json")
Outputs = Annotated[
    list[Path] | None,
    Option("--output", "-o", help="html (report), csv, json, png, pdf or svg. May be repeated."),
]
_SHOWN = {
    "end_expiratory_level": "level",
    "tidal_variation": "tidal variation",
    "centre_of_ventilation": "centre",
    "left_share": "left",
    "global_inhomogeneity": "inhomogeneity",
}


def compare(
    context: Context,
    given: StudyOptions,
    output: Outputs = None,
    as_json: options.Json = False,
    *,
    solver: options.ModelOptions,
) -> None:
    """Compare periods of a chest's breathing on one scale: files, or stretches of one.

    A table with the columns subject and file, in place of FILE, gives one CSV for a cohort.
    Without -o, the report goes to eit-compare.html, and a cohort to eit-cohort.csv.
    """
    from eit_fenicsx.files.cohort import is_cohort
    from eit_fenicsx.result.comparison import summary

    if len(given.data) == 1 and is_cohort(given.data[0]):
        from eit_fenicsx.cli.commands.cohort import compare_cohort

        return compare_cohort(given, output, as_json, solver)
    given.check_outputs(paths := output or [Path("eit-compare.html")], *ENDINGS)
    setup, recordings = given.load_recordings(context)
    result = eit.compare(solver.model(setup), recordings, periods=given.periods, **given.choices())
    return deliver(result, paths, given.waveforms, as_json, summary, _print_periods)


def _print_periods(result: "eit.Comparison") -> None:
    time = "time (s)" if result.ventilation.frame_rate else "frames"
    print_table(["period", "file", time, "breaths", *_SHOWN.values()], _list_periods(result))
    if len(result.periods) > 1:
        say("A change is from period 1, and ± is its standard error.")


def _list_periods(result: "eit.Comparison") -> Iterable[list[str]]:
    """Yield a row for each period and, from the second on, one for its changes."""
    from eit_fenicsx.result.chest.period import format_measure

    unit = result.ventilation.unit
    for k, period in enumerate(result.periods, start=1):
        span = f"{period.start:.1f}-{period.end:.1f}"
        values = (format_measure(name, getattr(period, name), unit) for name in _SHOWN)
        yield [str(k), str(period.recording), span, str(period.breaths), *values]
        if period.change_std:
            changes = (
                format_measure(n, period.change.get(n), unit, period.change_std.get(n))
                for n in _SHOWN
            )
            yield ["", "", "change", "", *changes]
