"""Periods of breathing on one scale, and what changed between them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.checks import whole
from eit_fenicsx.result.chest import breathing
from eit_fenicsx.result.chest.period import Period, summarise_period
from eit_fenicsx.result.chest.period_files import save_periods
from eit_fenicsx.result.chest.tables import tabulate_period
from eit_fenicsx.result.notebook import ShownInNotebooks
from eit_fenicsx.result.report.periods import report_comparison
from eit_fenicsx.result.ventilation import Ventilation, describe_recording
from eit_fenicsx.storage.atomic import PathLike

FORMAT, _VERSION = "eit-fenicsx comparison", 1
TABLE_VERSION = 1
MESSAGES = breathing.MESSAGES | {
    "converged": "Every period has breaths, and all are imaged on one scale.",
    "empty_period": "A period holds no whole breath, so it has no measures. Choose a longer one.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ShownInNotebooks):
    """Periods of one or more recordings, which are an answer only if `status` is "converged".

    All share a reference and a reconstruction. `ventilation` holds every frame and breath, with
    the recordings one after another. Its zero is the first period's end-expiratory level.
    """

    status: str  # as for a `Ventilation`, or "empty_period"
    warnings: tuple[str, ...]  # what was detected, assumed or found suspect
    ventilation: Ventilation

    @property
    def message(self) -> str:
        """The status in words."""
        return MESSAGES[self.status]

    @property
    def periods(self) -> tuple[Period, ...]:
        """The periods, in the order asked for or else recorded."""
        return self.ventilation.periods

    def difference(self, period: int, reference: int = 0) -> dict[str, Floats]:
        """Return each map (32, 32) of one `period` less that of the `reference` period.

        Both count from 0.
        """
        count = len(self.periods)
        after, before = (
            self.periods[whole("The period", k, -count, count - 1)].maps
            for k in (period, reference)
        )
        return {name: after[name] - before[name] for name in after}

    def save(self, path: PathLike) -> None:
        """Write `path`: `.html` (the report), `.csv` (a row a period) or `.json` (the summary)."""
        report = partial(report_comparison, self.ventilation)
        save_periods(path, summary(self), report, tabulate_periods(self), TABLE_VERSION)

    def __repr__(self) -> str:
        return f"<Comparison, {self.status}: {len(self.periods)} periods>"


def summary(result: Comparison) -> dict[str, Any]:
    """Collect all of a comparison but the images and the values over time."""
    return (
        {"format": FORMAT, "version": _VERSION, "status": result.status, "message": result.message}
        | {"periods": [summarise_period(period) for period in result.periods]}
        | describe_recording(result.ventilation)
        | {"warnings": list(result.warnings)}
    )


def tabulate_periods(result: Comparison) -> list[dict[str, Any]]:
    """Return the rows of the CSV file."""
    shared = {"status": result.status, "unit": result.ventilation.unit}
    return [
        {"period": k} | shared | tabulate_period(period)
        for k, period in enumerate(result.periods, start=1)
    ]
