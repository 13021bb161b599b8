"""The command `study`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.report import print_table, say


def study(
    kind: Annotated[str, Argument(help="jacobian, fixed, general or scaling.")],
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    cases: Annotated[int | None, Option(help="Default: as many as in the paper.")] = None,
    seed: options.Seed = 0,
    quality: options.Quality = "paper",
    backend: Annotated[str | None, Option(metavar="B", help="One only. Default: both.")] = None,
    device: options.Device = "cpu",
    max_cells: Annotated[int, Option(help="The largest mesh of 'scaling'.")] = 150_000,
) -> None:
    """Repeat an experiment of Pombo and Sarmento's paper. It resumes if interrupted."""
    from eit_fenicsx.backend.registry import backend_names
    from eit_fenicsx.mesh.topology import MAX_CELLS
    from eit_fenicsx.problem.checks import choice, whole
    from eit_fenicsx.problem.quality import quality_named
    from eit_fenicsx.studies.checkpoint import MAX_CASES
    from eit_fenicsx.studies.experiments import Inversions, Jacobians
    from eit_fenicsx.studies.scaling import Scaling
    from eit_fenicsx.studies.study import StudyPlan, run_study

    kinds: dict[str, Any] = {
        "jacobian": Jacobians,
        "fixed": Inversions,
        "general": Inversions,
        "scaling": Scaling,
    }
    kind = choice("study", kind, kinds)
    first = choice("backend", options.chosen_backend(backend), backend_names())
    plan = StudyPlan(
        kind,
        whole(
            "The number of cases",
            kinds[kind].default_cases if cases is None else cases,
            1,
            MAX_CASES,
        ),
        seed,
        quality_named(quality).name,
        (first, "jax") if backend is None and first != "jax" else (first,),
        choice("device", device, ("cpu", "gpu")),
        whole("--max-cells", max_cells, 500, MAX_CELLS),
    )
    if findings := run_study(kinds[kind](plan), output):
        say(findings.caption)
        print_table(findings.header, findings.rows)
        say(f"Wrote {kind}.csv, {kind}.md and {kind}.png in {output}.")
