"""The figure of a comparison: the waveform, each period's maps, and some measures' changes."""

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from eit_fenicsx.plots.chest_maps import MapRow, choose_periods, draw_map_rows, start_figure
from eit_fenicsx.plots.style import BLUE
from eit_fenicsx.result.chest.period import MEASURES
from eit_fenicsx.result.comparison import Comparison

_CHANGES = ("end_expiratory_level", "tidal_variation", "centre_of_ventilation", "left_share")


def comparison_figure(result: Comparison) -> Figure:
    figure, middle, bottom = start_figure(result, 10, [1, 2.2, 1])
    _draw_maps(middle, result)
    _draw_changes(bottom, result)

    return figure


def _draw_maps(figure: SubFigure, result: Comparison) -> None:
    """Draw rows of maps with a column a period. Each row has one scale."""
    shown = choose_periods(len(result.periods))
    by_label = {
        "Tidal image": [result.periods[k].maps["tidal"] for k in shown],
        "Its change\nfrom period 1": [result.difference(k)["tidal"] for k in shown],
        "End-expiratory\nchange": [result.difference(k)["end_expiratory"] for k in shown],
    }
    rows, quantity = [], f"impedance ({result.ventilation.unit})"
    for label, maps in by_label.items():
        most = np.abs(np.nan_to_num(maps)).max() or 1.0
        rows.append(MapRow(label, maps, quantity, "RdBu", -most, most))
    draw_map_rows(figure, result.ventilation, rows, [f"Period {k + 1}" for k in shown])


def _draw_changes(figure: SubFigure, result: Comparison) -> None:
    """Draw each period's change from the first, with its paired standard error."""
    numbers = np.arange(1, len(result.periods) + 1)
    for axes, name in zip(figure.subplots(1, len(_CHANGES)), _CHANGES, strict=True):
        factor, unit = (1, result.ventilation.unit) if name in _CHANGES[:2] else (100, "points")
        changes = [0, *(factor * p.change.get(name, np.nan) for p in result.periods[1:])]
        errors = [factor * p.change_std.get(name, 0) for p in result.periods]
        axes.axhline(0, color="0.7", lw=0.8)
        axes.errorbar(numbers, changes, errors, fmt="o", ms=4, c=BLUE, capsize=2)
        axes.set_title(MEASURES[name], size="medium")
        axes.set(
            xlabel="period", ylabel=f"change ± 1 s.e. ({unit})", xlim=(0.5, len(numbers) + 0.5)
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.spines[["top", "right"]].set_visible(False)
