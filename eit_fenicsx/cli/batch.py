"""The commands `check`, `study` and `dataset`."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option

from eit_fenicsx.cli import options
from eit_fenicsx.cli.report import describe_model, print_json, print_table, say
from eit_fenicsx.parallel import alone

if TYPE_CHECKING:
    from eit_fenicsx.model.model import Model


def check(
    context: Context,
    setup: options.Setup = "paper",
    quality: options.Quality = "default",
    mesh: options.Mesh = None,
    order: options.Order = None,
    device: options.Device = "cpu",
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Compare the two backends' voltages and Jacobians on a random phantom.

    With no setup, quality, mesh or order given, it covers every element order in 2D and 3D.
    """
    from eit_fenicsx.studies.cross_check import cross_check, survey

    pairs: Iterable[list[Model]]
    sources = map(context.get_parameter_source, ("setup", "quality", "mesh", "order"))
    if all(source is None or source.name == "DEFAULT" for source in sources):
        pairs = survey(device)
    else:
        backends = (("fenicsx", "cpu"), ("jax", device))
        pairs = [[options.build_model(setup, b, quality, mesh, order, d) for b, d in backends]]
    rows = [
        check._asdict() | {"dimensions": pair[0].mesh.dim, "order": pair[0].order}
        for pair in pairs
        for check in cross_check(pair, seed)
    ]
    passed = all(row["passed"] for row in rows)
    if as_json:
        rows = [row | ({} if math.isfinite(row["value"]) else {"value": None}) for row in rows]
        head = {"format": "eit-fenicsx check", "version": 1, "passed": passed}
        print_json(head | {"status": "passed" if passed else "failed", "checks": rows})
    else:
        header = ["elements", "check", "backend", "value", "limit", "result"]
        print_table(header, map(_check_line, rows))
        say("All checks passed." if passed else "A check failed. Do not trust such results.")
    if not passed:
        raise Exit(1)


def _check_line(row: dict[str, Any]) -> list[str]:
    return [
        f"{row['dimensions']}D P{row['order']}",
        row["name"],
        row["backend"],
        f"{row['value']:.3g}",
        f"{'≥' if row['limit'] > 1 else '≤'} {row['limit']:g}",
        "ok" if row["passed"] else "FAILED",
    ]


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
    from eit_fenicsx.studies.experiments import Inversions, Jacobians
    from eit_fenicsx.studies.ledger import MAX_CASES
    from eit_fenicsx.studies.scaling import Scaling
    from eit_fenicsx.studies.study import Plan, run_study

    kinds: dict[str, Any] = {
        "jacobian": Jacobians,
        "fixed": Inversions,
        "general": Inversions,
        "scaling": Scaling,
    }
    kind = choice("study", kind, kinds)
    first = choice("backend", options.chosen_backend(backend), backend_names())
    plan = Plan(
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


def dataset(
    cases: Annotated[int, Option(help="How many phantoms.")],
    output: Annotated[Path, Option("--output", "-o", help="The HDF5 file to write.")],
    setup: options.Setup = "paper",
    seed: options.Seed = 0,
    noise: options.Noise = 0.0,
    pixels: Annotated[int, Option(help="The side of an image of each phantom; 0 for none.")] = 0,
    shape: Annotated[
        list[str] | None, Option(metavar="KIND", help="Kinds to draw from. Default: round ones.")
    ] = None,
    max_shapes: Annotated[int, Option(help="Each phantom has from 1 to this many.")] = 3,
    background: Annotated[str, Option(metavar="LOW,HIGH", help="In S/m, or one value.")] = "1",
    contrast: Annotated[str, Option(metavar="LOW,HIGH", help="Sigma over background.")] = "0.1,10",
    radius: Annotated[str, Option(metavar="LOW,HIGH", help="In tank radii.")] = "0.1,0.4",
    backend: options.Backend = None,
    quality: options.Quality = "default",
    mesh: options.Mesh = None,
    order: options.Order = None,
    device: options.Device = "cpu",
) -> None:
    """Write random phantoms and their voltages to one HDF5 file. It resumes if interrupted."""
    from eit_fenicsx.studies.dataset import Dataset
    from eit_fenicsx.studies.phantoms import Population

    options.check_output(output, ".h5", ".hdf5")
    given = {"--background": background, "--contrast": contrast, "--radius": radius}
    ranges = (tuple(options.numbers(option, text, "LOW,HIGH")) for option, text in given.items())
    population = Population(tuple(shape or ()), max_shapes, *ranges)
    model = options.build_model(setup, backend, quality, mesh, order, device, comm=alone())
    Dataset(model, population, seed, noise, pixels).write(output, cases)
    say(f"Wrote {output}: {cases} cases ({describe_model(model)}).")
