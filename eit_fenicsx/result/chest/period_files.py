"""The files in which a comparison of periods or a PEEP titration is saved."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from eit_fenicsx.errors import InputError
from eit_fenicsx.result.chest.tables import write_records
from eit_fenicsx.result.container import write_summary
from eit_fenicsx.storage.atomic import PathLike, replacing


def save_periods(
    path: PathLike,
    summary: dict[str, Any],
    render_report: Callable[[dict[str, Any]], str],
    rows: list[dict[str, Any]],
    table_version: int,
) -> None:
    """Write the `summary` as `.json`, its report as `.html`, or the `rows` as `.csv`."""
    with replacing(path) as scratch:
        match Path(path).suffix.lower():
            case ".html":
                scratch.write_text(render_report(summary), encoding="utf-8")
            case ".json":
                write_summary(scratch, summary)
            case ".csv":
                write_records(scratch, [*rows], table_version)
            case _:
                raise InputError(
                    f"{path} must end in .html, .csv or .json. For a picture use eit.plot."
                )
