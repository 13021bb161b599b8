"""The path of one object through a recording, with its summary and its files."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.result.chest.tables import write_records
from eit_fenicsx.result.container import (
    check_format,
    from_json,
    opening,
    read_mat,
    write_mat,
    write_summary,
)
from eit_fenicsx.result.notebook import ShownInNotebooks
from eit_fenicsx.setup.document import document_of, setup_of
from eit_fenicsx.setup.setup import Setup
from eit_fenicsx.storage.atomic import PathLike, replacing
from eit_fenicsx.storage.reading import read_bytes

FORMAT, _VERSION, _TABLE_VERSION = "eit-fenicsx track", 1, 1
MESSAGES = {
    "converged": "One moving object explains the data.",
    "no_anomaly": "No frame shows an object that stands out from the noise.",
    "poor_fit": "One round object leaves much of the change unexplained, so do not trust the path. "
    "Check the setup and the reference, and look at the images.",
    "not_converged": "The iterations ran out before a minimum. Look at the images.",
    "stalled": "No step lowered the misfit, yet this is no minimum. Look at the images.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Track(ShownInNotebooks):
    """One object's path, which is an answer only if `status` is "converged".

    `parameters` and their standard errors `std` are (frames, 4), in a circle's order: r, x and y in
    m, and sigma in S/m. In 3D they are (frames, 5), with z. Both are NaN in a frame where the
    object is not `found`. A 90% interval reaches 1.645 `std` to either side.
    """

    setup: Setup  # as it was used
    status: str  # "converged", "no_anomaly", "poor_fit", "not_converged" or "stalled"
    parameters: Floats
    std: Floats
    times: Floats | None  # (frames,), in s, if the data state them
    background: float  # the σ of the body without the object, in S/m
    correlation_time: float | None  # of the path's prior, as the data chose it: in s, or in frames
    relative_residual: float  # the share of the change from the reference that the path leaves
    is_calibrated: bool  # if not, conductivities mean something only as ratios to the background
    warnings: tuple[str, ...]  # what was detected, assumed or found suspect
    options: Mapping[str, Any]  # of the model that the path was fitted with
    versions: Mapping[str, str]  # of the packages that made it

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each column of `parameters`."""
        return ("r", *"xyz"[: self.setup.domain.dim], "sigma")

    @property
    def found(self) -> Booleans:
        """Whether each frame shows the object, (frames,)."""
        return np.isfinite(self.parameters[:, 0])

    @property
    def message(self) -> str:
        """The status in words."""
        return MESSAGES[self.status]

    def save(self, path: PathLike) -> None:
        """Write `path`: `.json` or `.mat`, which `load` reads back, or `.csv`, a row a frame."""
        record = summary(self) | {"versions": dict(self.versions), "setup": document_of(self.setup)}
        match Path(path).suffix.lower():
            case ".json":
                with replacing(path) as scratch:
                    write_summary(scratch, record)
            case ".mat":
                arrays = {"parameters": self.parameters, "std": self.std, "found": self.found}
                write_mat(
                    path, record, arrays | ({} if self.times is None else {"times": self.times})
                )
            case ".csv":
                with replacing(path) as scratch:
                    write_records(scratch, _tabulate(self), _TABLE_VERSION)
            case _:
                raise InputError(
                    f"{path} must end in .json, .mat or .csv. For a picture use eit.plot."
                )

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read the `.json` or `.mat` file at `path`."""
        content = read_bytes(path)
        with opening(path, "track", "Only .json and .mat files open again; make the track anew."):
            is_matlab = content.startswith(b"MATLAB")
            record = read_mat(content)[0] if is_matlab else from_json(content.decode("utf-8-sig"))
            check_format(path, record, FORMAT, _VERSION)
            setup, count, times = setup_of(record["setup"]), record["frames"], record["times"]
            if record["status"] not in MESSAGES:
                raise ValueError("an unknown status")
            parameters, std = (
                np.array(record[name], float).reshape(count, setup.domain.dim + 2)
                for name in ("parameters", "std")
            )
            return cls(
                setup,
                record["status"],
                parameters,
                std,
                None if times is None else np.array(times, float).reshape(count),
                float(record["background"]),
                record["correlation_time"],
                float(record["relative_residual"]),
                bool(record["is_calibrated"]),
                tuple(map(str, record["warnings"])),
                dict(record["options"]),
                dict(record["versions"]),
            )

    def __repr__(self) -> str:
        return f"<Track, {self.status}: found in {self.found.sum()} of {len(self.found)} frames>"


def summary(track: Track) -> dict[str, Any]:
    """Collect all of a track but its setup. A frame without the object has null values."""
    scalars = ("background", "correlation_time", "relative_residual", "is_calibrated")
    parameters, std = (np.where(np.isnan(v), None, v) for v in (track.parameters, track.std))  # type: ignore[call-overload]
    return (
        {"format": FORMAT, "version": _VERSION, "status": track.status, "message": track.message}
        | {"warnings": list(track.warnings), "frames": len(parameters), "names": list(track.names)}
        | {name: getattr(track, name) for name in scalars}
        | {"times": None if track.times is None else track.times.tolist()}
        | {"found": track.found.tolist(), "parameters": parameters.tolist(), "std": std.tolist()}
        | {"options": dict(track.options)}
    )


def _tabulate(track: Track) -> list[Mapping[str, Any]]:
    names = [*track.names, *(f"{name}_std" for name in track.names)]
    return [
        {"frame": k + 1, "time": None if track.times is None else track.times[k]}
        | {"status": track.status, "found": int(np.isfinite(row[0]))}
        | dict(zip(names, row, strict=True))
        for k, row in enumerate(np.hstack([track.parameters, track.std]))
    ]
