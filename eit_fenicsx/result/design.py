"""A designed experiment, and what it is predicted to gain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.region import Region
from eit_fenicsx.setup.setup import Setup
from eit_fenicsx.setup.toml_writer import write_setup
from eit_fenicsx.storage.atomic import PathLike

_FORMAT, _VERSION = "eit-fenicsx design", 1


class Prediction(NamedTuple):
    """The error bars, signal and sensitivity that one setup would give."""

    setup: Setup
    std: Floats  # the error bars, in SI units
    distinguishability: float | None  # the norm of the shapes' signal over the noise
    relative_noise: float  # to the root mean square of its data
    mesh: Mesh
    sensitivity: Floats  # (cells,): ‖∂data/∂σ‖ over the cell's area or volume, in V per S/m


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The designed `setup`, with predictions `before` and `after`, and for `trigonometric` drives.

    Each has `std`, the error bars of `names`; `distinguishability`; `relative_noise`; and the
    `sensitivity` of each cell of its `mesh`. All are for the same `noise` in V and the same limit.
    Four-electrode rows have no `trigonometric` rival.
    """

    goal: str  # "parameters", "image" or "detection"
    target: Phantom  # the body that the design is for
    region: Region | None  # the part that an image is designed for
    names: Sequence[str]
    noise: float
    before: Prediction
    after: Prediction
    trigonometric: Prediction | None
    warnings: Sequence[str]  # what was detected, assumed or found suspect

    def __repr__(self) -> str:
        return f"<Design of {len(self.setup.protocol)} values with a gain of {self.gain:.3g}>"

    @property
    def setup(self) -> Setup:
        return self.after.setup

    @property
    def gain(self) -> float:
        """The factor by which the error bars' geometric mean shrinks, or the signal grows."""
        return gain_over(self, self.before)

    def save(self, path: PathLike) -> None:
        """Write the setup to `path` as a TOML file."""
        remark = (
            f"Designed at a noise of {self.noise:.3g} V, for a predicted gain of {self.gain:.3g}."
        )
        write_setup(path, self.setup, remark)


def gain_over(design: Design, rival: Prediction) -> float:
    """Compute the design's `gain` against any other prediction."""
    if design.goal == "detection" and design.after.distinguishability and rival.distinguishability:
        return design.after.distinguishability / rival.distinguishability
    return float(np.exp(np.log(rival.std / design.after.std).mean()))


def predictions(design: Design) -> dict[str, Prediction]:
    named = {"before": design.before, "trigonometric": design.trigonometric, "after": design.after}
    return {name: prediction for name, prediction in named.items() if prediction is not None}


def summary(design: Design) -> dict[str, Any]:
    """Collect the design's figures as `--json` prints them."""
    rival = design.trigonometric
    return {
        "format": _FORMAT,
        "version": _VERSION,
        "goal": design.goal,
        "noise": design.noise,
        "gain": design.gain,
        "gain_over_trigonometric": None if rival is None else gain_over(design, rival),
        **{
            name: {
                "std": dict(zip(design.names, one.std.tolist(), strict=True)),
                "distinguishability": one.distinguishability,
                "relative_noise": one.relative_noise,
                "drives": len(one.setup.protocol.drives),
                "values": len(one.setup.protocol),
            }
            for name, one in predictions(design).items()
        },
        "warnings": list(design.warnings),
    }
