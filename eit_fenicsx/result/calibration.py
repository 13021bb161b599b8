"""A rig as an empty body showed it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.result.notebook import ShownInNotebooks
from eit_fenicsx.setup.setup import Setup
from eit_fenicsx.setup.toml_writer import write_setup
from eit_fenicsx.storage.atomic import PathLike

_FORMAT, _VERSION = "eit-fenicsx calibration", 1
_MESSAGES = {
    "converged": "The rig was calibrated.",
    "not_converged": "The iteration did not settle. Check the setup against the rig.",
    "poor_fit": "No rig near the setup explains the data. Check it, and that the body is empty.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(ShownInNotebooks):
    """The calibrated `setup`, and the `nominal` one that it started from. Check `status`.

    `values` and their standard errors `std` have the keys "background" (S/m), "contact_impedance"
    (Ω·m²), "shifts" (m, counterclockwise along the wall), "outline" (m, the modes of
    `Model.jacobian`) and those of `Channels`, as far as each was fitted. In 3D "shifts" has 2L
    values, round the body and then up, and "outline" is a cylinder's change of radius and height.

    `data` is the frame in V. `before` is the nominal rig's at its best conductivity and contacts,
    and `predicted` the calibrated rig's. The two misfits are relative to the data's norm.
    """

    status: str  # "converged" if the calibration is an answer
    setup: Setup
    nominal: Setup
    values: Mapping[str, Floats]
    std: Mapping[str, Floats]
    data: Floats
    before: Floats
    predicted: Floats
    warnings: Sequence[str]  # what was detected, assumed or found suspect

    def __repr__(self) -> str:
        return f"<Calibration, {self.status}: {_describe_misfits(self)}>"

    @property
    def message(self) -> str:
        """The status in words."""
        return _MESSAGES[self.status]

    @property
    def background(self) -> float:
        """The conductivity in S/m."""
        return float(self.values["background"][0])

    @property
    def misfit_before(self) -> float:
        """The nominal rig's misfit, relative to the data's norm."""
        return self._misfit(self.before)

    @property
    def misfit(self) -> float:
        """The calibrated rig's misfit, relative to the data's norm."""
        return self._misfit(self.predicted)

    def save(self, path: PathLike) -> None:
        """Write the setup to `path` as a TOML file, headed by the standard errors."""
        errors = (f"  {n}: {np.median(std):.2g}" for n, std in self.std.items())
        head = [
            f"Calibration, {self.status}: {_describe_misfits(self)}.",
            "Typical standard errors, in SI units:",
        ]
        write_setup(path, self.setup, "\n".join([*head, *errors]))

    def _misfit(self, simulated: Floats) -> float:
        return float(np.sqrt(np.nansum((simulated - self.data) ** 2) / np.nansum(self.data**2)))


def _describe_misfits(found: Calibration) -> str:
    return f"the misfit went from {100 * found.misfit_before:.3g}% to {100 * found.misfit:.3g}%"


def summary(found: Calibration) -> dict[str, Any]:
    """Collect the calibration's values as `--json` prints them."""
    listed = {
        name + ending: values.item() if name == "background" else values.tolist()
        for ending, table in (("", found.values), ("_std", found.std))
        for name, values in table.items()
    }
    head = {
        "format": _FORMAT,
        "version": _VERSION,
        "status": found.status,
        "message": found.message,
    }
    return (
        head
        | listed
        | {
            "positions": found.setup.electrodes.positions,
            "misfit_before": found.misfit_before,
            "misfit": found.misfit,
            "warnings": list(found.warnings),
        }
    )
