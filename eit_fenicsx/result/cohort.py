"""The periods of many subjects, as one table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eit_fenicsx.result.chest.tables import write_records
from eit_fenicsx.result.comparison import TABLE_VERSION
from eit_fenicsx.result.container import write_summary
from eit_fenicsx.storage.atomic import PathLike, replacing

FORMAT, _VERSION = "eit-fenicsx cohort", 1


def summary(rows: list[Mapping[str, Any]]) -> dict[str, Any]:
    """Collect the rows for JSON, with a warning for each that is no answer."""
    failed = [row for row in rows if row["status"] != "converged"]
    notes = (f"Line {row['line']}: {row['message']}" for row in failed)
    return {
        "format": FORMAT,
        "version": _VERSION,
        "status": "incomplete" if failed else "converged",
        "periods": rows,
        "warnings": list(dict.fromkeys(notes)),
    }


def save_cohort(path: PathLike, rows: list[Mapping[str, Any]]) -> None:
    """Write the rows as `.json`, or else as CSV."""
    with replacing(path) as scratch:
        if Path(path).suffix.lower() == ".json":
            write_summary(scratch, summary(rows))
        else:
            write_records(scratch, rows, TABLE_VERSION)
