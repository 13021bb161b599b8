"""The figure of a PEEP trial: the waveform, Costa's curves, and where the losses lie."""

from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure, SubFigure

from eit_fenicsx.plots.chest_maps import (
    MapRow,
    choose_periods,
    draw_map,
    draw_map_rows,
    start_figure,
)
from eit_fenicsx.plots.style import BLUE, ORANGE
from eit_fenicsx.result.titration import Titration


def titration_figure(result: Titration) -> Figure:
    figure, middle, bottom = start_figure(result, 9.5, [1, 1.3, 1.3])
    if len(result.peep):
        curves, best = middle.subplots(1, 2, width_ratios=[2, 1])
        _draw_curves(curves, result)
        drawn = draw_map(best, result.ventilation, result.maps["best_peep"], cmap="viridis")
        middle.colorbar(drawn, ax=best, shrink=0.7, label="PEEP (cmH2O)")
        best.set_title("Each pixel's most compliant step", size="medium")
        _draw_maps(bottom, result)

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
    shown, rows = choose_periods(len(result.peep)), []
    for name, colour in (("collapse", BLUE), ("overdistension", ORANGE)):
        colours = LinearSegmentedColormap.from_list(name, ["white", colour])
        maps = [100 * result.maps[name][k] for k in shown]
        rows.append(MapRow(name.capitalize(), maps, "loss (%)", colours, 0, 100))
    titles = [f"PEEP {result.peep[k]:g}" for k in shown]
    draw_map_rows(figure, result.ventilation, rows, titles, size="medium")
