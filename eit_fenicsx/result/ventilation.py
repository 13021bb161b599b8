"""Ventilation as users get it: with a summary, a report, and files of breaths and of pixels."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.result.breathing import INDICES, Breathing
from eit_fenicsx.result.chest_grid import PIXELS
from eit_fenicsx.result.notebook import ShownInNotebooks
from eit_fenicsx.result.pixel_series import write_pixel_series
from eit_fenicsx.result.report.page import page
from eit_fenicsx.storage.atomic import PathLike, replacing

FORMAT, _VERSION = "eit-fenicsx ventilation", 1
_TABLE_VERSION = 1


class Ventilation(Breathing, ShownInNotebooks):
    __doc__ = Breathing.__doc__

    def save(self, path: PathLike) -> None:
        """Write `.html` (the report), `.npy` (the tidal image), `.csv` (a row for each breath),
        `.json` (the summary) or `.bin` (every frame's pixels, for eitprocessing)."""
        with replacing(path) as scratch:
            match Path(path).suffix.lower():
                case ".html":
                    scratch.write_text(page(self, summary(self)), encoding="utf-8")
                case ".json":
                    scratch.write_text(json.dumps(summary(self), indent=1) + "\n", encoding="utf-8")
                case ".npy":
                    blank = np.full((PIXELS, PIXELS), np.nan)
                    with scratch.open("wb") as stream:
                        np.save(stream, blank if self.tidal is None else self.tidal.pixels(PIXELS))
                case ".csv":
                    _write_table(scratch, self)
                case ".bin":
                    write_pixel_series(scratch, self)
                case _:
                    raise InputError(
                        f"{path} must end in .html, .npy, .csv, .json or .bin. For a picture use "
                        "eit.plot."
                    )


def summary(result: Breathing) -> dict[str, Any]:
    """All but the images and the values over time."""
    names = ("status", "message", "frame_rate", "breaths", "breaths_per_minute", "heart_rate")
    return (
        {"format": FORMAT, "version": _VERSION}
        | {name: getattr(result, name) for name in (*names, *INDICES)}
        | {"std": dict(result.std)}
        | {"frames": len(result.times), "anatomy": result.images.setup.anatomy}
        | {"loose_electrodes": list(result.loose_electrodes), "warnings": list(result.warnings)}
        | {"versions": dict(result.images.versions)}
    )


def _write_table(path: Path, result: Breathing) -> None:
    """The version is a column, so that the header is the first line, as every reader expects."""
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["breath", *result.table, "format_version"])
        for k, row in enumerate(zip(*result.table.values(), strict=True), start=1):
            writer.writerow([k, *("" if np.isnan(v) else f"{v:.7g}" for v in row), _TABLE_VERSION])
