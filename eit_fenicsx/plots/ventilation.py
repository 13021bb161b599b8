"""The figure of a chest's ventilation: the tidal image, the pulse, the indices and the waveform."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.tri import Triangulation

from eit_fenicsx.plots.tank import draw_tank
from eit_fenicsx.result.breathing import in_words, turns_of
from eit_fenicsx.result.cell_image import log_factors
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.ventilation import Ventilation

_BLUE, _ORANGE = "#2166ac", "#d95f02"
# More breaths than this would hide the waveform under their marks.
_MOST_MARKED = 150


def ventilation_figure(result: Ventilation) -> Figure:
    figure = Figure(figsize=(11.5, 6.8), layout=ConstrainedLayoutEngine(h_pad=0.12))
    grid = figure.add_gridspec(2, 3, height_ratios=[2, 1], width_ratios=[1, 1, 0.8], wspace=0.08)
    tidal, pulse, table = (figure.add_subplot(grid[0, k]) for k in range(3))
    _draw_image(tidal, result.tidal, "Tidal image")
    _draw_image(pulse, result.pulse, "Pulse, as the heart empties")
    table.set_axis_off()
    for k, (label, value) in enumerate((words := in_words(result)).items(), start=1):
        table.text(0.08, 1 - k / len(words), label)
        table.text(0.97, 1 - k / len(words), value, ha="right")
    _draw_waveform(figure.add_subplot(grid[1, :]), result)
    if result.status != "converged":
        figure.suptitle(result.status.replace("_", " ").capitalize(), color="#b2182b")
    return figure


def _draw_image(axes: Axes, image: Image | None, title: str) -> None:
    axes.set_axis_off()
    if image is None:
        axes.text(0.5, 0.5, "none", ha="center", color="0.4")
        axes.set_title(title)
        return
    coefficients, basis = log_factors(image)
    values, mesh = -100 * coefficients[0] @ basis, image.mesh
    corners = mesh.cells.ravel()
    at_points = np.bincount(corners, values.repeat(3)) / np.bincount(corners).clip(1)
    most = np.abs(values).max() or 1.0
    cells = Triangulation(*mesh.points.T, mesh.cells)  # type: ignore[call-arg]
    colours = axes.tripcolor(
        cells, at_points, shading="gouraud", cmap="RdBu", vmin=-most, vmax=most, rasterized=True
    )
    draw_tank(axes, image.setup)
    sides = {"front": (0.5, 1.02), "back": (0.5, -0.02), "right": (-0.02, 0.5), "left": (1.02, 0.5)}
    for name, (x, y) in sides.items():
        turned = {"rotation": 90 * (y == 0.5), "transform": axes.transAxes}
        axes.text(x, y, name, ha="center", va="center", color="0.3", **turned)  # type: ignore[arg-type]
    axes.set_title(title, pad=16)
    bar = axes.inset_axes((0.2, -0.12, 0.6, 0.035))
    axes.figure.colorbar(colours, bar, orientation="horizontal", label="change of impedance (%)")


def _draw_waveform(axes: Axes, result: Ventilation) -> None:
    t, z, turns = result.times, result.waveform, turns_of(result)
    axes.plot(t, z, color="0.25", lw=1)
    if len(turns):
        ends, is_few = np.unique(turns[:, ::2]), len(turns) <= _MOST_MARKED
        if is_few:
            axes.plot(t[turns[:, 1]], z[turns[:, 1]], "o", ms=4, c=_BLUE, label="end-inspiration")
        style = "o-" if is_few else "-"
        axes.plot(t[ends], z[ends], style, ms=4, lw=1, c=_ORANGE, label="end-expiratory level")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, frameon=False)
    axes.set(xlabel="time (s)" if result.frame_rate else "frame", xlim=t[[0, -1]])
    axes.set_ylabel("global impedance (%)")
    axes.spines[["top", "right"]].set_visible(False)
