"""The figure of a track: the path in the body, and its centre and radius over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.special import ndtri

from eit_fenicsx.arrays import Floats
from eit_fenicsx.plots.style import BLUE, ORANGE, format_status
from eit_fenicsx.plots.tank import draw_tank
from eit_fenicsx.result.track import Track

# With more frames than this, the curves' dots would merge.
_MOST_DOTS = 60


def track_figure(track: Track) -> Figure:
    figure = Figure(figsize=(10.5, 4.8), layout="constrained")
    axes = figure.subplot_mosaic([["body", "centre"], ["body", "size"]], height_ratios=[2, 1])
    count, label = len(track.found), "frame" if track.times is None else "time (s)"
    times = np.arange(1.0, count + 1) if track.times is None else track.times
    draw_tank(axes["body"], track.setup)
    axes["body"].set_title("From above" if "z" in track.names else "", fontsize="medium")
    title = f"{format_status(track.status)}: an object in {track.found.sum()} of {count} frames"
    if track.found.any():
        _draw_path(figure, axes["body"], track, times, label)
        ratio = np.nanmedian(track.parameters[:, -1]) / track.background
        title += f", with about {ratio:.2g} times the background's σ"
    figure.suptitle(title)
    for k, colour in zip(range(1, len(track.names) - 1), (BLUE, ORANGE, "0.3"), strict=False):
        _draw_series(axes["centre"], track, times, k, colour)
    _draw_series(axes["size"], track, times, 0, "0.3")
    axes["centre"].legend(frameon=False, ncols=3)
    axes["centre"].set_title("Bands are 90% intervals", fontsize="medium")
    axes["centre"].set(
        ylabel="centre (m)", xlim=times[[0, -1]] + np.ptp(times) * np.array([-0.02, 0.02])
    )
    axes["size"].set(
        xlabel=label, ylabel="radius (m)", xlim=axes["centre"].get_xlim(), ylim=(0, None)
    )
    return figure


def _draw_path(figure: Figure, axes: Axes, track: Track, times: Floats, label: str) -> None:
    """Draw the centres, coloured by time, and the outline in the last frame that has one."""
    r, x, y = track.parameters[:, :3].T
    axes.plot(x, y, color="0.6", linewidth=0.8, zorder=1)
    dots = axes.scatter(x[track.found], y[track.found], 14, times[track.found], zorder=2)
    last = np.flatnonzero(track.found)[-1]
    axes.add_patch(Circle((x[last], y[last]), r[last], fill=False, color="0.3", linewidth=0.8))
    figure.colorbar(dots, ax=axes, shrink=0.7, label=label)


def _draw_series(axes: Axes, track: Track, times: Floats, column: int, colour: str) -> None:
    values, reach = track.parameters[:, column], ndtri(0.95) * track.std[:, column]
    marker = "." if track.found.sum() <= _MOST_DOTS else ""
    axes.plot(times, values, color=colour, marker=marker, linewidth=1.2, label=track.names[column])
    axes.fill_between(times, values - reach, values + reach, color=colour, alpha=0.25, linewidth=0)
    axes.spines[["top", "right"]].set_visible(False)
