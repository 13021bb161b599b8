"""The command `check`."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any

from typer import Context, Exit, Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.report import print_json, print_table, say


def check(
    context: Context,
    setup: options.Setup = "paper",
    seed: options.Seed = 0,
    as_json: options.Json = False,
    admittivity: Annotated[
        bool, Option("--admittivity", help="With complex conductivities and contact impedances.")
    ] = False,
    *,
    elements: options.MeshOptions,
) -> None:
    """Compare the two backends' voltages and Jacobians on a random phantom.

    With no setup, quality, mesh or order given, it covers every element order in 2D and 3D.
    """
    from eit_fenicsx.studies.cross_check import cross_check, survey

    pairs: Iterable[list[eit.Model]]
    if not any(options.is_given(context, n) for n in ("setup", "quality", "mesh", "order")):
        pairs = survey(elements.device)
    else:
        backends = (("fenicsx", "cpu"), ("jax", elements.device))
        pairs = [[replace(elements, device=d).build(eit.Setup.load(setup), b) for b, d in backends]]
    rows = [
        check._asdict() | {"dimensions": pair[0].mesh.dim, "order": pair[0].order}
        for pair in pairs
        for check in cross_check(pair, seed, admittivity=admittivity)
    ]
    passed = all(row["passed"] for row in rows)
    if as_json:
        rows = [row | ({} if math.isfinite(row["value"]) else {"value": None}) for row in rows]
        head = {"format": "eit-fenicsx check", "version": 1, "passed": passed}
        print_json(head | {"status": "passed" if passed else "failed", "checks": rows})
    else:
        header = ["elements", "check", "backend", "value", "limit", "result"]
        print_table(header, map(_format_check, rows))
        say("All checks passed." if passed else "A check failed. Do not trust such results.")
    if not passed:
        raise Exit(1)


def _format_check(row: dict[str, Any]) -> list[str]:
    return [
        f"{row['dimensions']}D P{row['order']}",
        row["name"],
        row["backend"],
        f"{row['value']:.3g}",
        f"{'≥' if row['limit'] > 1 else '≤'} {row['limit']:g}",
        "ok" if row["passed"] else "FAILED",
    ]
