"""The report on a PEEP trial."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.result.chest.breathing import Breathing
from eit_fenicsx.result.report.figures import (
    BLUE,
    GREEN,
    ORANGE,
    ColourBar,
    Figures,
    make_curve,
    make_grid,
    make_paragraph,
    make_tiles,
)
from eit_fenicsx.result.report.page import fill_page
from eit_fenicsx.result.report.periods import name_periods, show_gallery, show_periods

_PEEP = "PEEP (cmH2O)"
_METHOD = (
    "A pixel's compliance is its tidal change over the driving pressure. What it has lost from its "
    "own best step counts as collapse at a lower PEEP, and as overdistension at a higher one "
    "(Costa et al., Intensive Care Med. 35 (2009) 1132). The best PEEP is where the two curves "
    "cross. Both are relative to the steps that were tried, so lung that never opened is not "
    "counted."
)


def report_titration(
    recording: Breathing, maps: Mapping[str, Floats], summary: Mapping[str, Any]
) -> str:
    """Make the HTML of a titration's report, from its ventilation, its maps and its JSON."""
    figures, sections = Figures(), {}
    if summary["peep"]:
        sections["Best PEEP"] = _show_curves(figures, recording.unit, maps, summary)
        sections["Maps"] = _show_losses(figures, name_periods(recording.periods, "Step"), maps)
    if recording.periods:
        sections["Steps"] = show_periods(figures, recording, "Step")
    return fill_page("PEEP titration", sections, figures, recording, summary, "Step")


def _show_curves(
    figures: Figures, unit: str, maps: Mapping[str, Floats], summary: Mapping[str, Any]
) -> list[str]:
    peep, best, std = summary["peep"], summary["best_peep"], summary["best_peep_std"]
    answer, bands = "none" + " within these steps" * (summary["status"] == "not_bracketed"), []
    if best is not None:
        answer = f"{best:.1f}{'' if std is None else f' ± {std:.1f}'} cmH2O"
        bands = [
            {"from": best - (std or 0), "to": best + (std or 0), "colour": GREEN},
            {"from": best, "to": best, "colour": GREEN, "name": f"Best PEEP {answer}"},
        ]
    steps = f"{len(peep)} from {peep[0]:.3g} to {peep[-1]:.3g} cmH2O"
    losses = [
        make_curve(name.capitalize(), colour, peep, 100 * np.array(summary[name], dtype=float))
        for name, colour in (("collapse", BLUE), ("overdistension", ORANGE))
    ]
    label = f"Compliance ({unit}/cmH2O)"
    if summary["driving_pressure"] is None:
        label = f"Tidal variation ({unit})"
    compliance = make_curve("Whole chest", GREEN, peep, summary["compliance"])
    scale = ColourBar("PEEP", "cmH2O", "time", min(peep), max(max(peep), min(peep) + 1))
    crossing = "Collapse and overdistension", (_PEEP, "Loss of compliance (%)"), losses, 0.6
    wide = [
        figures.add_plot(*crossing, bands=bands, height=250),
        figures.add_picture("Each pixel's best PEEP", maps.get("best_peep"), scale, "Not known"),
    ]
    curve = figures.add_plot(
        label.partition(" (")[0], (_PEEP, label), [compliance], 0.39, height=190
    )
    return [
        make_tiles({"Best PEEP": answer, "Steps": steps}),
        make_grid("beside", wide),
        make_paragraph(_METHOD),
        make_grid("beside", [_add_steps(figures, label, summary), curve]),
    ]


def _add_steps(figures: Figures, compliance: str, summary: Mapping[str, Any]) -> str:
    forms = {"peep": "{:.1f}", "collapse": "{:.1%}", "overdistension": "{:.1%}"}
    forms |= {"compliance": "{:#.3g}"}
    texts, records = [["Step", _PEEP, "Collapse", "Overdistension", compliance]], []
    for k in range(len(summary["peep"])):
        values = {name: summary[name][k] for name in forms}
        records += [{"step": k + 1} | values]
        texts += [[str(k + 1), *(forms[name].format(value) for name, value in values.items())]]
    return figures.add_table("The steps, in the order recorded", texts, records)


def _show_losses(figures: Figures, names: list[str], maps: Mapping[str, Floats]) -> list[str]:
    parts = [make_paragraph("Each pixel's loss from its own best. Grey has no ventilation.")]
    for name in ("collapse", "overdistension"):
        scale = ColourBar(name.capitalize(), "%", name, 0, 100)
        parts += [
            f"<h3>{scale.quantity}</h3>",
            show_gallery(figures, names, 100 * maps[name], scale),
        ]
    return parts
