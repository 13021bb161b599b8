"""Ventilation as users get it: with a summary, a report, and files of breaths and of pixels."""

from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.result.chest.breathing import Breathing
from eit_fenicsx.result.chest.grid import PIXELS
from eit_fenicsx.result.chest.period import INDICES, TIMING, format_clock, summarise_period
from eit_fenicsx.result.chest.pixel_series import write_pixel_series
from eit_fenicsx.result.chest.tables import write_rows
from eit_fenicsx.result.container import write_summary
from eit_fenicsx.result.notebook import ShownInNotebooks
from eit_fenicsx.result.report.ventilation import report_ventilation
from eit_fenicsx.storage.atomic import PathLike, replacing

FORMAT, _VERSION = "eit-fenicsx ventilation", 2
_TABLE_VERSION, _WAVEFORMS_VERSION = 2, 1


class Ventilation(Breathing, ShownInNotebooks):
    __doc__ = Breathing.__doc__

    def save(self, path: PathLike) -> None:
        """Write the file that the ending of `path` names. What is unknown is null or NaN.

        - `.html` is the report. Its version is in `<meta name="generator">`.
        - `.csv` has a row for each breath: its times, end-expiratory level, tidal variation,
          indices, period and any pressures. Its version is in `format_version`.
        - `.npy` is the mean tidal image: 32 × 32 in S/m, negative where air enters, NaN outside.
        - `.json` has the status, warnings, rates, indices and their `std`, timing and periods, and
          a `version`.
        - `.bin` has every frame's 32 × 32 impedance in the layout of Dräger's `.bin`, with its
          version in the first event. eitprocessing opens it with `load_eit_data(path,
          vendor="draeger")`. A lost frame repeats the one before it, and is flagged as a timing
          error. Events, pressure, flow and the recording's own clock are kept.
        """
        with replacing(path) as scratch:
            match Path(path).suffix.lower():
                case ".html":
                    scratch.write_text(report_ventilation(self, summary(self)), encoding="utf-8")
                case ".json":
                    write_summary(scratch, summary(self))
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

    def save_waveforms(self, path: PathLike) -> None:
        """Write `path` as CSV, with each frame's time, `waveforms`, ventilator and any event."""
        columns: dict[str, Any] = {"time_s" if self.frame_rate else "frame": self.times}
        columns |= {} if self.clock is None else {"clock": map(format_clock, self.clock)}
        signals = {"pressure": self.pressure, "flow": self.flow}
        columns |= self.waveforms() | {name: v for name, v in signals.items() if v is not None}
        if self.events:
            texts = columns["event"] = [""] * len(self.times)
            for time, text in self.events:
                k = np.abs(self.times - time).argmin()
                texts[k] = f"{texts[k]}; {text}" if texts[k] else text
        with replacing(path) as scratch:
            write_rows(scratch, columns, zip(*columns.values(), strict=True), _WAVEFORMS_VERSION)


def summary(result: Breathing) -> dict[str, Any]:
    """Collect all of a ventilation but the images and the values over time."""
    names = ("status", "message", "breaths", "breaths_per_minute", "heart_rate")
    return (
        {"format": FORMAT, "version": _VERSION}
        | {name: getattr(result, name) for name in (*names, *INDICES, *TIMING)}
        | {"std": dict(result.std), "region_shares": dict(result.region_shares)}
        | {"periods": [summarise_period(period) for period in result.periods]}
        | describe_recording(result)
        | {"warnings": list(result.warnings)}
    )


def describe_recording(result: Breathing) -> dict[str, Any]:
    """Collect what the summaries of a ventilation, a comparison and a titration share."""
    return {
        "frame_rate": result.frame_rate,
        "frames": len(result.times),
        "anatomy": result.images.setup.anatomy,
        "rotation": result.rotation,
        "method": result.images.options.get("method"),
        "unit": result.unit,
        "clock": None if result.clock is None else format_clock(float(result.clock[0])),
        "events": [{"time": time, "text": text} for time, text in result.events],
        "loose_electrodes": list(result.loose_electrodes),
        "versions": dict(result.images.versions),
    }


def _write_table(path: Path, result: Breathing) -> None:
    columns: dict[str, Any] = {"breath": range(1, result.breaths + 1), **result.table}
    if result.clock is not None:
        columns["clock"] = map(format_clock, result.clock[result._turns[:, 0]])
    write_rows(path, columns, zip(*columns.values(), strict=True), _TABLE_VERSION)
