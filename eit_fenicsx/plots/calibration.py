"""The nominal rig and the calibrated one, with what was fitted and what is left."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from eit_fenicsx.plots.section import SlicePlane
from eit_fenicsx.plots.tank import draw_tank
from eit_fenicsx.problem.bodies.domain import patches, wall_lines
from eit_fenicsx.problem.bodies.facets import normals
from eit_fenicsx.result.calibration import Calibration

# The fitted electrodes are drawn this far inside, by the scale, so both sets stay in view.
_INSET = 0.06
_FITTED = "tab:orange"


def calibration_figure(found: Calibration) -> Figure:
    """Draw both rigs beside each electrode's fitted values and the misfit."""
    figure, is_flat = Figure(figsize=(12, 6.5), layout="constrained"), found.setup.domain.dim == 2
    layout = "RS;RZ;RG;RM" if is_flat else "RS;RZ;FG;FM"
    panels = figure.subplot_mosaic(layout, width_ratios=[1.1 if is_flat else 0.6, 1])
    figure.suptitle(f"Calibration: {found.status}, {found.background:.4g} S/m")
    if is_flat:
        _draw_flat_rigs(panels["R"], found)
    else:
        _draw_solid_rigs(panels["R"], found, 2)
        _draw_solid_rigs(panels["F"], found, 1)
    gains = {"drive_gains": ["drive"], "reading_gains": ["reading"]}
    _draw_error_bars(panels["S"], found, "shift (mm)", {"shifts": ["round", "up"]}, 1e3)
    _draw_error_bars(panels["Z"], found, "contact (Ω·m²)", {"contact_impedance": [""]})
    _draw_error_bars(panels["G"], found, "gain", gains)
    panels["G"].set_xlabel("electrode")
    numbers = np.arange(len(found.data)) + 1
    for name, simulated, misfit, colour in (
        ("before", found.before, found.misfit_before, "0.6"),
        ("after", found.predicted, found.misfit, _FITTED),
    ):
        label = f"{name}, {100 * misfit:.3g}%"
        panels["M"].plot(numbers, found.data - simulated, color=colour, lw=0.7, label=label)
    panels["M"].set(xlabel="value", ylabel="misfit (V)")
    _add_legend(panels["M"])
    return figure


def _draw_flat_rigs(axes: Axes, found: Calibration) -> None:
    """Draw the nominal 2D rig, and just inside its wall the fitted electrodes."""
    draw_tank(axes, found.nominal)
    if "shifts" not in found.values:
        return
    domain = found.setup.domain
    pieces = np.vstack(patches(domain, found.setup.electrodes))
    inward = _INSET * domain.scale * normals(pieces)
    middles = pieces.mean(axis=1)
    is_turned = domain.distance(middles + inward / 4) < domain.distance(middles - inward / 4)
    pieces += np.where(is_turned[:, None], -inward, inward)[:, None]
    axes.add_collection(
        LineCollection(list(pieces), colors=_FITTED, linewidths=4, antialiaseds=False)
    )
    if "outline" in found.values:
        axes.add_collection(LineCollection(list(wall_lines(domain)), colors=_FITTED, linewidths=1))
    keys = [Line2D([], [], color=colour, lw=4) for colour in ("black", _FITTED)]
    axes.legend(keys, ["nominal", "fitted, drawn inside"], loc="center", frameon=False)


def _draw_solid_rigs(axes: Axes, found: Calibration, normal: int) -> None:
    """Draw the nominal 3D rig as seen along an axis, and over it the fitted electrodes' rims."""
    domain = found.setup.domain
    section = SlicePlane(normal, float(found.nominal.domain.bounds[:, normal].mean()))
    draw_tank(axes, found.nominal, section)
    axes.set_title("from above" if normal == 2 else "from the front", fontsize="medium")
    if "shifts" not in found.values:
        return
    rims = np.vstack(patches(domain, found.setup.electrodes))[..., section.across]
    axes.add_collection(LineCollection(list(rims), colors=_FITTED, linewidths=1, label="fitted"))
    if "outline" in found.values:
        axes.contour(*section.sample(domain, domain.distance), [0], colors=_FITTED, linewidths=1)
        low, high = domain.bounds[:, section.across] + 0.05 * domain.scale * np.array([[-1], [1]])
        axes.set_xlim(min(axes.get_xlim()[0], low[0]), max(axes.get_xlim()[1], high[0]))
        axes.set_ylim(min(axes.get_ylim()[0], low[1]), max(axes.get_ylim()[1], high[1]))
    if normal == 2:
        axes.legend(loc="center", frameon=False)


def _draw_error_bars(
    axes: Axes, found: Calibration, label: str, names: dict[str, list[str]], unit: float = 1.0
) -> None:
    """Plot the values of each name by electrode, with a label for each L of them."""
    count = found.setup.electrodes.count
    shown = [
        series
        for name, labels in names.items()
        if name in found.values
        for series in zip(
            found.values[name].reshape(-1, count),
            found.std[name].reshape(-1, count),
            labels,
            strict=False,
        )
    ]
    for k, (values, std, own) in enumerate(shown):
        places = np.arange(count) + 1 + 0.2 * (k - (len(shown) - 1) / 2)
        axes.errorbar(places, unit * values, unit * std, fmt="o", ms=3, label=own)
    if not shown:
        axes.text(0.5, 0.5, "not fitted", ha="center", va="center", transform=axes.transAxes)
    axes.set(ylabel=label, xlim=(0.4, found.setup.electrodes.count + 0.6))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.xaxis.set_major_locator(MaxNLocator(16, integer=True))
    if len(shown) > 1:
        _add_legend(axes)


def _add_legend(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, fontsize=8, frameon=False)
