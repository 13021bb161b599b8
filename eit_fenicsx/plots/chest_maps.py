"""The parts that figures of a chest share: a map of 32 × 32 pixels, and the waveform."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure, SubFigure
from matplotlib.image import AxesImage

from eit_fenicsx.arrays import Floats
from eit_fenicsx.plots.style import BLUE, ORANGE, RED, format_status
from eit_fenicsx.result.chest.belt import find_wall
from eit_fenicsx.result.chest.breathing import turns_of
from eit_fenicsx.result.comparison import Comparison
from eit_fenicsx.result.titration import Titration
from eit_fenicsx.result.ventilation import Ventilation

_ORIENTATION = "Maps have the front at the top, and the subject's left on the right."
# More breaths than this would hide the waveform under their marks.
_MOST_MARKED = 150
_MOST_NUMBERED = 30
# So many periods get a column of maps.
_MOST_COLUMNS = 7


class MapRow(NamedTuple):
    """Maps (32, 32) that share one scale of `colours`, from `low` to `high`."""

    label: str
    maps: Sequence[Floats]
    quantity: str  # with its unit, for the colour bar
    colours: Colormap | str
    low: float
    high: float


def draw_map(axes: Axes, result: Ventilation, pixels: Floats, **colours: Any) -> AxesImage:
    """Draw pixels (32, 32) within the chest's outline. `colours` are as for `imshow`."""
    domain = result.images.setup.domain
    (left, back), (right, front) = domain.bounds
    ring = find_wall(domain).ring
    axes.fill(*ring.T, fc="0.93", ec="none", zorder=-1)
    axes.fill(*ring.T, fc="none", ec="0.3", lw=0.8, clip_on=False)
    axes.set(xticks=[], yticks=[], frame_on=False)
    return axes.imshow(pixels, extent=(left, right, back, front), interpolation="none", **colours)


def choose_periods(count: int) -> list[int]:
    """Choose the periods that get a column of maps: evenly, with the first and the last."""
    return np.linspace(0, count - 1, min(count, _MOST_COLUMNS)).round().astype(int).tolist()


def draw_map_rows(
    figure: SubFigure,
    result: Ventilation,
    rows: Sequence[MapRow],
    titles: Sequence[str],
    **title_style: Any,
) -> None:
    """Draw rows of maps with a colour bar each, under a title for each column."""
    grid = figure.subplots(len(rows), len(titles), squeeze=False)
    for panels, row in zip(grid, rows, strict=True):
        for axes, pixels in zip(panels, row.maps, strict=True):
            drawn = draw_map(axes, result, pixels, cmap=row.colours, vmin=row.low, vmax=row.high)
        panels[0].set_ylabel(row.label)
        figure.colorbar(drawn, ax=panels, pad=0.02, aspect=10, shrink=0.8, label=row.quantity)
    for axes, title in zip(grid[0], titles, strict=True):
        axes.set_title(title, **title_style)
    figure.supxlabel(_ORIENTATION, size="small", color="0.3")


def start_figure(
    result: Comparison | Titration, height: float, ratios: Sequence[float]
) -> tuple[Figure, SubFigure, SubFigure]:
    """Make a figure of three rows, with the waveform in the first. Also returns the other two."""
    figure = Figure(figsize=(11.5, height), layout="constrained")
    grid = figure.add_gridspec(3, height_ratios=ratios)
    top, middle, bottom = (figure.add_subfigure(grid[k]) for k in range(3))
    draw_waveform(top.subplots(), result.ventilation)
    if result.status != "converged":
        figure.suptitle(format_status(result.status), color=RED)
    return figure, middle, bottom


def draw_waveform(axes: Axes, result: Ventilation) -> None:
    """Draw the global waveform with its turning points, its periods and its events."""
    t, z, turns = result.times, result.waveform, turns_of(result)
    axes.plot(t, z, color="0.25", lw=1)
    if len(turns):
        ends, is_few = np.unique(turns[:, ::2]), len(turns) <= _MOST_MARKED
        if is_few:
            is_used = result.table["period"] > 0
            for tops, face, label in (
                (turns[is_used, 1], BLUE, "end-inspiration"),
                (turns[~is_used, 1], "white", "breath left out"),
            ):
                axes.plot(
                    t[tops], z[tops], "o", ms=4, c=BLUE, mfc=face, label=label * bool(len(tops))
                )
        style = "o-" if is_few else "-"
        axes.plot(t[ends], z[ends], style, ms=3, lw=1, c=ORANGE, label="end-expiratory level")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3, frameon=False)
    above = axes.get_xaxis_transform()
    for k, period in enumerate(result.periods if len(result.periods) > 1 else (), start=1):
        start, end = t[period.frames[0]], t[period.frames[-1]]
        axes.axvspan(start, end, fc="0.92", zorder=-1)
        if len(result.periods) <= _MOST_NUMBERED:
            axes.text((start + end) / 2, 0.98, str(k), ha="center", va="top", transform=above)
    for time, text in result.events[:_MOST_NUMBERED]:
        axes.axvline(time, color="0.5", lw=0.8, ls=":")
        axes.text(
            time, 0.02, f" {text}", size="small", transform=above, parse_math=False, clip_on=True
        )
    axes.margins(y=0.15)
    axes.set(xlabel="time (s)" if result.frame_rate else "frame", xlim=t[[0, -1]])
    axes.set_ylabel(f"global impedance ({result.unit})")
    axes.spines[["top", "right"]].set_visible(False)
