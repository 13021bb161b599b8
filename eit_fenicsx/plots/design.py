"""The figure of a design: the sensitivity before and after, the currents, and the error bars."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from eit_fenicsx.mesh.mesh import areas_in_view
from eit_fenicsx.plots.body import draw_cells
from eit_fenicsx.plots.section import SlicePlane
from eit_fenicsx.plots.tank import draw_tank
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.region import boundary_of, depth_within
from eit_fenicsx.result.design import Design, Prediction, predictions

# The colours span these shares of the body, as the sensitivity has no bound at an electrode's end.
_SHOWN = (0.01, 0.98)


def design_figure(design: Design) -> Figure:
    figure = Figure(figsize=(10.5, 8.5), layout="constrained")
    maps, (currents, bars) = figure.subplots(2, 2, height_ratios=[3, 2])
    both = {"Before": design.before, "After": design.after}
    ends = [
        np.quantile(one.sensitivity, _SHOWN, weights=areas_in_view(one.mesh), method="inverted_cdf")
        for one in both.values()
    ]
    colours = ScalarMappable(LogNorm(np.min(ends), np.max(ends)), "viridis")
    for axes, (title, one) in zip(maps, both.items(), strict=True):
        _draw_map(axes, design, one, colours)
        axes.set_title(f"{title}: {len(one.setup.protocol)} values  {axes.get_title()}".strip())
    unit = "m²" if design.setup.domain.dim == 2 else "m³"
    figure.colorbar(colours, ax=maps, label=f"sensitivity (V per S/m, per {unit})", shrink=0.8)
    _draw_currents(currents, design.setup.protocol)
    _draw_bars(bars, design)
    return figure


def _draw_map(axes: Axes, design: Design, one: Prediction, colours: ScalarMappable) -> None:
    """Draw a design's map; in 3D, at the height of the region or of the first shape."""
    domain, region, shapes = one.setup.domain, design.region, design.target.shapes
    places = [boundary_of(region).mean(axis=(0, 1))] if region else []
    places += [*(LevelSet(shape).centre for shape in shapes), domain.bounds.mean(axis=0)]
    section = SlicePlane(2, float(places[0][-1]))
    draw_tank(axes, one.setup, section)
    draw_cells(axes, one.setup, one.mesh, one.sensitivity, colours, section)
    for shape in shapes:
        axes.fill(*section.silhouette(shape), fill=False, ls="--", color="tab:red")
    if region:
        depth = section.sample(domain, lambda points: depth_within(region, points))
        axes.contour(*depth, [0], colors="tab:red")


def _draw_currents(axes: Axes, protocol: Protocol) -> None:
    milliamperes = 1e3 * protocol.drives
    (rows, columns), most = milliamperes.shape, abs(milliamperes).max()
    extent = (0.5, columns + 0.5, rows + 0.5, 0.5)
    style: dict[str, Any] = {
        "vmin": -most,
        "vmax": most,
        "aspect": "auto",
        "interpolation": "nearest",
    }
    shown = axes.imshow(milliamperes, "RdBu_r", extent=extent, **style)
    axes.figure.colorbar(shown, label="current (mA)")
    axes.set(xlabel="electrode", ylabel="drive", title="The designed currents")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_bars(axes: Axes, design: Design) -> None:
    places = np.arange(len(design.names))
    marks = {"before": "ks", "trigonometric": "C1^", "after": "C0o"}
    for name, one in predictions(design).items():
        axes.semilogx(one.std / design.before.std, places, marks[name], label=name)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.set_xlim(min(axes.get_xlim()[0], 0.45), max(axes.get_xlim()[1], 1.1))
    axes.set_yticks(places, design.names)
    axes.set(ylim=(len(places) - 0.5, -1.3), xlabel="error bar, relative to before")
    axes.set_title(
        f"Gain in {'signal' if design.goal == 'detection' else 'accuracy'}: {design.gain:.3g}"
    )
    axes.grid(axis="y", alpha=0.3)
    axes.legend(ncols=3, loc="upper center", fontsize="small", frameon=False)
