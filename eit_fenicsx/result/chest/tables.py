"""The CSV files of breaths, waveforms, periods and steps."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.result.chest.period import Period, format_clock, measures_of

# A spreadsheet would run a cell that starts with one of these as a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def write_rows(
    path: Path, names: Iterable[str], rows: Iterable[Iterable[Any]], version: int
) -> None:
    """Write a table, with empty cells for None and NaN.

    The version is a column, so that the header is the first line, as every reader expects.
    """
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow([*map(_format_cell, names), "format_version"])
        writer.writerows([*map(_format_cell, row), version] for row in rows)


def write_records(path: Path, records: list[Mapping[str, Any]], version: int) -> None:
    """Write a row for each record, under every name that any of them has."""
    names = list(dict.fromkeys(name for record in records for name in record))
    write_rows(path, names, ([record.get(name) for name in names] for record in records), version)


def tabulate_period(period: Period) -> dict[str, Any]:
    """Flatten a period into one row. Each measure is followed by its error and its change."""
    row: dict[str, Any] = {name: getattr(period, name) for name in ("recording", "start", "end")}
    row |= {"clock": format_clock(period.clock), "is_steady": int(period.is_steady)}
    row |= {"breaths": period.breaths}
    for name, value in measures_of(period).items():
        row |= {name: value, f"{name}_std": period.std.get(name)}
        row |= {f"{name}_change": period.change.get(name)}
        row |= {f"{name}_change_std": period.change_std.get(name)}
    return row


def _format_cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" * value.startswith(_FORMULA) + value
    if isinstance(value, float | np.floating):
        return f"{value:.7g}" if value == value else ""
    return value
