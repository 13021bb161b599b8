"""The nominal rig and the calibrated one, with what was fitted and what is left."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from eit_fenicsx.plots.tank import draw_tank
from eit_fenicsx.problem.bodies.domain import patches
from eit_fenicsx.problem.bodies.facets import normals
from eit_fenicsx.problem.bodies.planar import wall_of
from eit_fenicsx.result.calibration import Calibration

# The fitted electrodes are drawn this far inside, by the scale, so both sets stay in view.
_INSET = 0.06
_FITTED = "tab:orange"


def calibration_figure(found: Calibration) -> Figure:
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    panels = figure.subplot_mosaic("RS;RZ;RG;RM", width_ratios=[1.1, 1])
    figure.suptitle(f"Calibration: {found.status}, {found.background:.4g} S/m")
    _draw_rigs(panels["R"], found)
    _bars(panels["S"], found, "shift (mm)", {"shifts": ""}, 1e3)
    _bars(panels["Z"], found, "contact (Ω·m²)", {"contact_impedance": ""})
    _bars(panels["G"], found, "gain", {"drive_gains": "drive", "reading_gains": "reading"})
    panels["G"].set_xlabel("electrode")
    numbers = np.arange(len(found.data)) + 1
    for name, simulated, misfit, colour in (
        ("before", found.before, found.misfit_before, "0.6"),
        ("after", found.predicted, found.misfit, _FITTED),
    ):
        label = f"{name}, {100 * misfit:.3g}%"
        panels["M"].plot(numbers, found.data - simulated, color=colour, lw=0.7, label=label)
    panels["M"].set(xlabel="value", ylabel="misfit (V)")
    _legend(panels["M"])
    return figure


def _draw_rigs(axes: Axes, found: Calibration) -> None:
    draw_tank(axes, found.nominal)
    if "shifts" not in found.values:
        return
    domain = found.setup.domain
    wall = wall_of(domain)
    pieces = np.vstack(patches(domain, found.setup.electrodes))
    pieces -= _INSET * domain.scale * normals(pieces)[:, None]
    axes.add_collection(
        LineCollection(list(pieces), colors=_FITTED, linewidths=4, antialiaseds=False)
    )
    if "outline" in found.values:
        axes.plot(*wall.ring.T, color=_FITTED, lw=1)
    keys = [Line2D([], [], color=colour, lw=4) for colour in ("black", _FITTED)]
    axes.legend(keys, ["nominal", "fitted, drawn inside"], loc="center", frameon=False)


def _bars(
    axes: Axes, found: Calibration, label: str, names: dict[str, str], unit: float = 1.0
) -> None:
    shown = [name for name in names if name in found.values]
    for k, name in enumerate(shown):
        values, std = unit * found.values[name], unit * found.std[name]
        places = np.arange(len(values)) + 1 + 0.2 * (k - (len(shown) - 1) / 2)
        axes.errorbar(places, values, std, fmt="o", ms=3, label=names[name])
    if not shown:
        axes.text(0.5, 0.5, "not fitted", ha="center", va="center", transform=axes.transAxes)
    axes.set(ylabel=label, xlim=(0.4, found.setup.electrodes.count + 0.6))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.xaxis.set_major_locator(MaxNLocator(16, integer=True))
    if len(shown) > 1:
        _legend(axes)


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, fontsize=8, frameon=False)
