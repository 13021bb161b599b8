"""The figure of a chest's ventilation: its images, its timing, the indices and the waveform."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from eit_fenicsx.plots.body import triangulate
from eit_fenicsx.plots.chest_maps import draw_map, draw_waveform
from eit_fenicsx.plots.style import ORANGE, RED, format_status
from eit_fenicsx.plots.tank import draw_tank
from eit_fenicsx.result.chest.breathing import in_words
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.images.cell_image import log_factors
from eit_fenicsx.result.ventilation import Ventilation


def ventilation_figure(result: Ventilation) -> Figure:
    figure = Figure(figsize=(11.5, 9.6), layout=ConstrainedLayoutEngine(h_pad=0.12))
    grid = figure.add_gridspec(
        3, 3, height_ratios=[2, 2, 1.2], width_ratios=[1, 1, 0.9], wspace=0.08
    )
    tidal, pulse, delay, constant = (figure.add_subplot(grid[k // 2, k % 2]) for k in range(4))
    _draw_image(tidal, result.tidal, "Tidal image", result.unit)
    _draw_image(pulse, result.pulse, "Pulse, as the heart empties", result.unit)
    _draw_timing(delay, result, "delay", "Delay of filling")
    _draw_timing(constant, result, "time_constant", "Time constant of emptying")
    table = figure.add_subplot(grid[:2, 2])
    table.set_axis_off()
    for k, (label, value) in enumerate((words := in_words(result)).items(), start=1):
        table.text(0.08, 1 - k / len(words), label, parse_math=False)
        table.text(0.97, 1 - k / len(words), value, ha="right")
    draw_waveform(figure.add_subplot(grid[2, :]), result)
    if result.status != "converged":
        figure.suptitle(format_status(result.status), color=RED)
    elif len(result.periods) > 1:
        figure.suptitle(result.message, color=ORANGE, size="medium", wrap=True)
    return figure


def _draw_image(axes: Axes, image: Image | None, title: str, unit: str) -> None:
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
    cells = triangulate(mesh)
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
    axes.figure.colorbar(
        colours, bar, orientation="horizontal", label=f"change of impedance ({unit})"
    )


def _draw_timing(axes: Axes, result: Ventilation, name: str, title: str) -> None:
    """Draw a map in s. Its scale starts at 0, so that even lungs look even."""
    pixels = result.maps[name]
    axes.set_title(title)
    if np.isnan(pixels).all():
        axes.set_axis_off()
        axes.text(0.5, 0.5, "none", ha="center", color="0.4")
        return
    drawn = draw_map(
        axes,
        result,
        pixels,
        cmap="viridis",
        vmin=0,
        vmax=max(1.2 * np.nanquantile(pixels, 0.98), 1e-3),
    )
    bar = axes.inset_axes((0.2, -0.09, 0.6, 0.035))
    axes.figure.colorbar(drawn, bar, orientation="horizontal", label="time (s)")
