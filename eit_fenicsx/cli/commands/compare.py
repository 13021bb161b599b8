"""The command `compare`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Exit, Option

import eit_fenicsx as eit
from eit_fenicsx.cli.flags import with_flags
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.options.chest import StudyOptions, write_outputs
from eit_fenicsx.cli.report import print_json, print_table, say, say_note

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
    result = replace(result, warnings=tuple(map(with_flags, result.warnings)))
    write_outputs(result, paths, given.waveforms)
    header = ["period", "file", "time", "breaths", *_SHOWN.values()]
    after = ["A change is from period 1, and ± is its standard error."] * (len(result.periods) > 1)
    written = [*paths, *filter(None, [given.waveforms])]
    return print_study(summary(result), header, _list_periods(result), after, written, as_json)


def print_study(
    summary: Mapping[str, Any],
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    after: list[str],
    written: list[Path],
    as_json: bool,
) -> None:
    """Print a summary as JSON, or a table and the lines `after` it. Exit with 1 if it failed."""
    if as_json:
        print_json(summary)
    else:
        say(f"Status: {summary['status']}. {summary['message']}")
        print_table(header, rows)
        for line in after:
            say(line)
        for warning in summary["warnings"]:
            say_note(warning)
        say(f"Wrote {', '.join(map(str, written))}.")
    if summary["status"] != "converged":
        raise Exit(1)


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
