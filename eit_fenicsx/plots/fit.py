"""The figure of a fit: its shapes, the data against the model, and the way there."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eit_fenicsx.plots.tank import draw_tank
from eit_fenicsx.problem.phantom import Phantom
from eit_fenicsx.result.fit import Fit

_CONDUCTIVE, _RESISTIVE, _UNTRUSTED = "#d6604d", "#4393c3", "0.7"


def fit_figure(fit: Fit, truth: Phantom | None) -> Figure:
    figure = Figure(figsize=(11, 5.4), layout="constrained")
    axes = figure.subplot_mosaic([["tank", "data"], ["tank", "history"]], width_ratios=(1, 1.15))
    _draw_shapes(axes["tank"], fit, truth)
    _draw_data(axes["data"], fit)
    _draw_history(axes["history"], fit)
    return figure


def _draw_shapes(axes: Axes, fit: Fit, truth: Phantom | None) -> None:
    draw_tank(axes, fit.setup)
    background = fit.phantom.background
    # Where nothing was found, the best circle is only noise.
    for k, shape in enumerate(fit.phantom.shapes if fit.status != "no_anomaly" else (), start=1):
        colour = _CONDUCTIVE if shape.sigma > background else _RESISTIVE
        colour = colour if fit.status == "converged" else _UNTRUSTED
        axes.fill(
            *shape.outline.T, color=colour, alpha=0.75, label=f"{k}: σ = {shape.sigma:.3g} S/m"
        )
        axes.annotate(str(k), tuple(shape._centre), ha="center", va="center")
    for shape in truth.shapes if truth else ():
        axes.fill(*shape.outline.T, fill=False, ls="--", label=f"truth: σ = {shape.sigma:.3g} S/m")
    if axes.patches:
        axes.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.11), ncols=3, frameon=False, fontsize=9
        )
    axes.set_title(f"{fit.status.replace('_', ' ').capitalize()}; background {background:.4g} S/m")


def _draw_data(axes: Axes, fit: Fit) -> None:
    base = 0.0 if fit.reference is None else fit.reference
    number = np.arange(1, len(fit.data) + 1)
    axes.plot(number, 1e3 * (fit.data - base), ".", color="black", markersize=3, label="data")
    axes.plot(number, 1e3 * (fit.predicted - base), color=_RESISTIVE, linewidth=0.7, label="model")
    axes.plot(number, 1e3 * (fit.data - fit.predicted), color=_CONDUCTIVE, lw=0.7, label="residual")
    quantity = "voltage" if fit.reference is None else "change from reference"
    axes.set(xlabel="value number", ylabel=f"{quantity} (mV)")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def _draw_history(axes: Axes, fit: Fit) -> None:
    residual = np.maximum([step.relative_residual for step in fit.history], 1e-16)
    accepted, number = np.array([step.accepted for step in fit.history]), np.arange(len(residual))
    axes.semilogy(number[accepted], residual[accepted], "o-", color="black", ms=4, label="accepted")
    if not accepted.all():
        axes.semilogy(number[~accepted], residual[~accepted], "x", c=_CONDUCTIVE, label="rejected")
        axes.legend(frameon=False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Levenberg-Marquardt step", ylabel="relative residual")
