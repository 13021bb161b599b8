"""What every study does: run its cases, then write them with a table and a figure."""

import csv
import typing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from eit_fenicsx.result.provenance import package_versions
from eit_fenicsx.storage.atomic import check_writable, replacing
from eit_fenicsx.studies.checkpoint import Checkpoint, Columns, run_cases

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VERSION = 1


@dataclass(frozen=True)
class StudyPlan:
    kind: str
    cases: int
    seed: int
    quality: str
    backends: tuple[str, ...]
    device: str
    max_cells: int

    def device_of(self, backend: str) -> str:
        """Beside JAX on a GPU, FEniCSx stays on the CPU."""
        return "cpu" if backend == "fenicsx" and len(self.backends) > 1 else self.device


@dataclass(frozen=True)
class Findings:
    caption: str
    header: list[str]
    rows: list[list[str]]
    figure: "Figure"


class Study(typing.Protocol):
    default_cases: int
    plan: StudyPlan
    count: int  # of records
    fields: Columns

    def compute(self, case: int) -> dict[str, Any]: ...

    def findings(self, table: np.ndarray) -> Findings: ...


def run_study(study: Study, folder: Path) -> Findings | None:
    """Write KIND.csv, KIND.md and KIND.png. Only the rank that writes gets the findings."""
    from eit_fenicsx.plots.plot import save_figure

    plan = study.plan
    cases, report, figure = (folder / f"{plan.kind}{ending}" for ending in (".csv", ".md", ".png"))
    for path in (cases, report, figure):
        check_writable(path)
    checkpoint = Checkpoint(cases, study.fields, study.count)
    with run_cases(checkpoint, asdict(plan), study.compute) as is_writer:
        if not is_writer:
            return None
        table = checkpoint.table()
        findings = study.findings(table)
        with replacing(cases) as rows, replacing(report) as text:
            _write_cases(rows, table)
            text.write_text(_format_markdown(plan, findings), encoding="utf-8")
            save_figure(findings.figure, figure)
    return findings


def _write_cases(path: Path, table: np.ndarray) -> None:
    names = list(table.dtype.names or ())[:-1]
    with path.open("w", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(["version", *names])
        writer.writerows([_VERSION, *record] for record in table[names].tolist())


def _format_markdown(plan: StudyPlan, findings: Findings) -> str:
    table = [findings.header, ["---"] * len(findings.header), *findings.rows]
    versions = ", ".join(f"{name} {version}" for name, version in package_versions().items())
    paragraphs = [
        f"# Study `{plan.kind}`",
        f"{plan.cases} cases, seed {plan.seed}, quality `{plan.quality}`. {findings.caption}",
        "\n".join(f"| {' | '.join(row)} |" for row in table),
        f"![Figure]({plan.kind}.png)",
        'Published figures: Pombo and Sarmento, "Automatic differentiation as an effective tool in '
        'Electrical Impedance Tomography".',
        f"Format version {_VERSION}. Made with {versions}.",
    ]
    return "\n\n".join(paragraphs) + "\n"
