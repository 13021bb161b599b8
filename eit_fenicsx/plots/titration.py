"""The figure of a PEEP trial: the waveform, Costa's curves, and where the losses lie."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure, SubFigure

from eit_fenicsx.plots.chest_maps import (
    BLUE,
    ORANGE,
    ORIENTATION,
    RED,
    choose_evenly,
    draw_map,
    draw_waveform,
)
from eit_fenicsx.result.titration import Titration

_MOST_SHOWN = 7


def titration_figure(result: Titration) -> Figure:
    figure = Figure(figsize=(11.5, 9.5), layout="constrained")
    grid = figure.add_gridspec(3, height_ratios=[1, 1.3, 1.3])
    top, middle, bottom = (figure.add_subfigure(grid[k]) for k in range(3))
    draw_waveform(top.subplots(), result.ventilation)
    if len(result.peep):
        curves, best = middle.subplots(1, 2, width_ratios=[2, 1])
        _draw_curves(curves, result)
        drawn = draw_map(best, result.ventilation, result.maps["best_peep"], cmap="viridis")
        middle.colorbar(drawn, ax=best, shrink=0.7, label="PEEP (cmH2O)")
        best.set_title("Each pixel's most compliant step", size="medium")
        _draw_maps(bottom, result)
    if result.status != "converged":
        figure.suptitle(result.status.replace("_", " ").capitalize(), color=RED)
    return figure


def _draw_curves(axes: Axes, result: Titration) -> None:
    axes.plot(result.peep, 100 * result.collapse, "o-", c=BLUE, label="collapse")
    axes.plot(result.peep, 100 * result.overdistension, "s-", c=ORANGE, label="overdistension")
    if (best := result.best_peep) is not None and (std := result.best_peep_std) is not None:
        axes.axvline(best, color="0.2", lw=1, label=f"crossing: {best:.1f} ± {std:.1f} cmH2O")
        axes.axvspan(best - std, best + std, fc="0.88", zorder=-1)
    axes.set(xlabel="PEEP (cmH2O)", ylabel="loss of compliance (%)")
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_maps(figure: SubFigure, result: Titration) -> None:
    shown = choose_evenly(len(result.peep), _MOST_SHOWN)
    grid = figure.subplots(2, len(shown), squeeze=False)
    for row, (name, colour) in zip(
        grid, {"collapse": BLUE, "overdistension": ORANGE}.items(), strict=True
    ):
        colours = LinearSegmentedColormap.from_list(name, ["white", colour])
        for axes, pixels in zip(row, 100 * result.maps[name][np.array(shown)], strict=True):
            drawn = draw_map(axes, result.ventilation, pixels, cmap=colours, vmin=0, vmax=100)
        row[0].set_ylabel(name.capitalize())
        figure.colorbar(drawn, ax=row, pad=0.02, aspect=10, shrink=0.8, label="loss (%)")
    for axes, k in zip(grid[0], shown, strict=True):
        axes.set_title(f"PEEP {result.peep[k]:g}", size="medium")
    figure.supxlabel(ORIENTATION, size="small", color="0.3")
