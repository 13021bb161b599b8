"""The collapse and overdistension over the steps of a PEEP trial."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from eit_fenicsx.arrays import Floats
from eit_fenicsx.result import comparison
from eit_fenicsx.result.chest.period import Period, summarise_period
from eit_fenicsx.result.chest.period_files import save_periods
from eit_fenicsx.result.chest.tables import tabulate_period
from eit_fenicsx.result.notebook import ShownInNotebooks
from eit_fenicsx.result.report.titration import report_titration
from eit_fenicsx.result.ventilation import Ventilation, describe_recording
from eit_fenicsx.storage.atomic import PathLike

FORMAT, _VERSION = "eit-fenicsx titration", 1
_TABLE_VERSION = 1
MESSAGES = comparison.MESSAGES | {
    "converged": "The curves of collapse and overdistension cross within the steps.",
    "not_bracketed": "The steps do not bracket the crossing of collapse and overdistension, so "
    "there is no best PEEP.",
}
_CURVES = ("peep", "compliance", "collapse", "overdistension")


@dataclass(frozen=True, eq=False, repr=False)
class Titration(ShownInNotebooks):
    """A PEEP trial after Costa et al., which is an answer only if `status` is "converged".

    The arrays have a value for each step, in the order recorded. Pressures are in cmH2O.
    `compliance` is the tidal variation over the driving pressure, or over 1 if that is unknown.
    `collapse` and `overdistension` are shares of the pixels' best compliance, from 0 to 1, and
    `best_peep` is where they cross.

    `maps` holds "compliance", "collapse" and "overdistension" as (steps, 32, 32), the last two as
    shares of each pixel's own best, and "best_peep" as (32, 32). All but the first are NaN where no
    step ventilates. `ventilation` is as for a `Comparison`.
    """

    status: str  # as for a `Comparison`, or "not_bracketed"
    warnings: tuple[str, ...]  # what was detected, assumed or found suspect
    ventilation: Ventilation
    peep: Floats  # (steps,), in cmH2O
    driving_pressure: Floats | None  # (steps,), in cmH2O
    compliance: Floats
    collapse: Floats
    overdistension: Floats
    best_peep: float | None
    best_peep_std: float | None  # the standard error of `best_peep`, in cmH2O
    maps: Mapping[str, Floats]

    @property
    def message(self) -> str:
        """The status in words."""
        return MESSAGES[self.status]

    @property
    def periods(self) -> tuple[Period, ...]:
        """The measures of each step."""
        return self.ventilation.periods

    def save(self, path: PathLike) -> None:
        """Write `path`: `.html` (the report), `.csv` (a row a step) or `.json` (the summary)."""
        report = partial(report_titration, self.ventilation, self.maps)
        save_periods(path, summary(self), report, tabulate_steps(self), _TABLE_VERSION)

    def __repr__(self) -> str:
        best = "" if self.best_peep is None else f", best at {self.best_peep:.1f} cmH2O"
        return f"<Titration, {self.status}: {len(self.peep)} steps{best}>"


def summary(result: Titration) -> dict[str, Any]:
    """Collect all of a titration but the images and the values over time."""
    driving = result.driving_pressure
    return (
        {"format": FORMAT, "version": _VERSION, "status": result.status, "message": result.message}
        | {"best_peep": result.best_peep, "best_peep_std": result.best_peep_std}
        | {name: getattr(result, name).tolist() for name in _CURVES}
        | {"driving_pressure": None if driving is None else driving.tolist()}
        | {"periods": [summarise_period(period) for period in result.periods]}
        | describe_recording(result.ventilation)
        | {"warnings": list(result.warnings)}
    )


def tabulate_steps(result: Titration) -> list[dict[str, Any]]:
    """Return the rows of the CSV file. A trial that gave no curves leaves their cells empty."""
    shared = {"best_peep": result.best_peep, "best_peep_std": result.best_peep_std}
    return [
        {"step": k + 1}
        | {name: getattr(result, name)[k] if len(result.peep) else None for name in _CURVES}
        | {"status": result.status, "unit": result.ventilation.unit, **shared}
        | tabulate_period(period)
        for k, period in enumerate(result.periods)
    ]
