"""What the commands print and write. Nothing is read as markup, so users' text stays text."""

import logging
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import eit_fenicsx as eit
from eit_fenicsx.cli.flags import with_flags
from eit_fenicsx.cli.progress import clear_progress, print_line
from eit_fenicsx.parallel import is_first_rank

log = logging.getLogger(__name__)

PICTURES = (".png", ".pdf", ".svg")
_UNITS = {"length": "m", "axis": "m", "angle": "degrees", "mode": "", "sigma": "S/m"}
# A table shows at most so many of a field's parameters.
_MOST_ROWS = 40


def say(text: str) -> None:
    clear_progress()
    print_line(text, sys.stdout)


def say_note(note: str) -> None:
    say(f"Note: {with_flags(note)}")


def print_json(content: Mapping[str, Any]) -> None:
    from eit_fenicsx.result.container import to_json

    notes = {k: [*map(with_flags, content[k])] for k in ("warnings", "notes") if k in content}
    say(to_json({**content, **notes}))


def print_json_and_notes(summary: Mapping[str, Any], notes: Iterable[str]) -> None:
    """Print a summary as JSON, and its notes for a person on standard error."""
    for note in notes:
        log.warning(note)
    print_json(summary)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(*header, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = max(console.width, 120)  # a narrow window must not cut digits off
    with console.capture() as drawn:
        console.print(table)
    say(drawn.get().removesuffix("\n"))


def write_result(result: Any, paths: Sequence[Path]) -> None:
    """Write a result to each path: as a figure if the ending is a picture's, else by its `save`."""
    for path in paths if is_first_rank() else ():
        log.info("Writing %s", path)
        if path.suffix.lower() in PICTURES:
            eit.plot(result, path)
        else:
            result.save(path)


def describe_model(model: "eit.Model") -> str:
    return f"backend {model.backend}, quality {model.quality}, order {model.order}"


def units_of(phantom: "eit.Phantom") -> list[str]:
    """List the unit of each of a phantom's parameters."""
    from eit_fenicsx.problem.interior.shapes import named_values, role

    return [_UNITS[role(s, name)] for s in phantom.shapes for name in named_values(s)] + ["S/m"]


def print_fit(fit: "eit.Fit", truth: "eit.Phantom | None" = None) -> None:
    """Print the status, the parameters with their errors, and what the fit leaves of the data."""
    say(f"Status: {fit.status}. {fit.message}")
    if isinstance(fit.phantom, eit.Field):
        _print_field(fit)
    else:
        _print_shapes(fit, truth)
    base = "data" if fit.reference is None else "change from the reference"
    source = "as stated" if fit.options.get("noise_stated") else "estimated"
    say(
        f"Residual: {100 * fit.relative_residual:.3g}% of the {base}. "
        f"Noise: {fit.noise:.2g} V, {source}."
    )
    say(
        ", ".join(
            f"{key} {fit.options.get(key)}" for key in ("backend", "quality", "order", "cells")
        ).capitalize()
        + "."
    )
    for warning in fit.warnings:
        say_note(warning)


def _print_field(fit: "eit.Fit") -> None:
    columns = fit.phantom.names, fit.phantom.parameters, fit.std
    rows = [[name, *with_error(value, std)] for name, value, std in zip(*columns, strict=True)]
    print_table(["parameter", "value", "standard error"], rows[:_MOST_ROWS])
    if fit.samples is not None:
        _print_samples(fit, _MOST_ROWS)
    if len(rows) > _MOST_ROWS:
        say(f"These are the first {_MOST_ROWS} of {len(rows)} parameters. The file has them all.")


def _print_shapes(fit: "eit.Fit", truth: "eit.Phantom | None") -> None:
    from eit_fenicsx.problem.interior.level_set import LevelSet
    from eit_fenicsx.result.fits.shape_estimate import is_conductive

    phantom = fit.phantom
    units = units_of(phantom)
    rows = [
        [name, *with_error(value, std), unit]
        for name, value, std, unit in zip(
            phantom.names, phantom.parameters, fit.std, units, strict=True
        )
    ]
    size, unit = ("area", "m²") if fit.setup.domain.dim == 2 else ("volume", "m³")
    for k, (shape, std) in enumerate(zip(phantom.shapes, fit.size_std, strict=True), start=1):
        name = f"{size}_{k}" if len(phantom.shapes) > 1 else size
        rows.append([name, *with_error(LevelSet(shape).content, std), unit])
    header = ["parameter", "value", "standard error", "unit"]
    if truth is not None:
        header.append("truth")
        values = [*truth.parameters, *(LevelSet(shape).content for shape in truth.shapes)]
        rows = [[*row, f"{value:.4g}"] for row, value in zip(rows, values, strict=True)]
    found = fit.status != "no_anomaly"
    print_table(header, rows if found else [rows[len(units) - 1]])
    if fit.samples is not None:
        _print_samples(fit)
    if fit.frequencies is not None and fit.spectra is not None and fit.spectra_std is not None:
        names = [*(f"shape {k + 1} (S/m)" for k in range(len(phantom.shapes))), "background (S/m)"]
        lines = zip(fit.frequencies, fit.spectra, fit.spectra_std, strict=True)
        print_table(
            ["Hz", *names],
            (
                [f"{hertz:g}", *map(" ".join, map(with_error, values, std))]
                for hertz, values, std in lines
            ),
        )
    for k, shape in enumerate(phantom.shapes if found else ()):
        kind = "conductive" if is_conductive(fit, shape) else "resistive"
        tie = fit.size_contrast_correlation[k]
        remark = f"; its size and sigma have a correlation of {tie:.2f}" if tie else ""
        say(f"Shape {k + 1} is a {kind} {shape.kind}{remark}.")


def _print_samples(fit: "eit.Fit", most: int | None = None) -> None:
    columns = fit.phantom.names, fit.interval(0.95), fit.effective_sample_size, fit.r_hat
    rows = (
        [
            name,
            " to ".join(with_error(end, (b - a) / 4)[0] for end in (a, b)),
            f"{n:.0f}",
            f"{r:.2f}",
        ]
        for name, (a, b), n, r in zip(*columns, strict=True)
        if a != b
    )
    print_table(["parameter", "95% interval", "effective samples", "R-hat"], islice(rows, most))


def with_error(value: complex, std: complex) -> tuple[str, str]:
    """Format a value and its standard error, both to the error's second digit."""
    if value.imag or std.imag:
        (a, da), (b, db) = with_error(value.real, std.real), with_error(value.imag, std.imag)
        return f"{a} + {b}j".replace("+ -", "- "), f"{da} {db}j" if std else da
    value, std = value.real, std.real
    if not std:
        return f"{value:.6g}", "fixed"
    digits = math.floor(math.log10(max(abs(value), std))) - math.floor(math.log10(std)) + 2
    return f"{value:#.{min(digits, 9)}g}".rstrip("."), f"± {std:.2g}"
