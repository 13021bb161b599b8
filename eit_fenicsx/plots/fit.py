"""The figure of a fit: its shapes, the data against the model, and the way there."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from eit_fenicsx.arrays import scale_errors
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.plots.body import choose_colours, draw_grid
from eit_fenicsx.plots.section import SlicePlane, sections_through
from eit_fenicsx.plots.style import CONDUCTIVE, RESISTIVE, format_status
from eit_fenicsx.plots.tank import (
    draw_tank,
    draw_truth,
    has_background,
    list_regions,
    sample_real_part,
)
from eit_fenicsx.problem.bodies.domain import pixel_centres
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.result.fit import Fit
from eit_fenicsx.result.fits.shape_estimate import is_conductive

_UNTRUSTED = "0.7"
# The margins of the figure in 2D. Finding them anew would double the time to draw it.
_MARGINS = {
    "left": 0.07,
    "right": 0.98,
    "bottom": 0.19,
    "top": 0.93,
    "wspace": 0.22,
    "hspace": 0.35,
}
_HATCHES = ("//", "\\\\", "..", "||", "--", "xx", "oo")  # one for each alternative


def fit_figure(
    fit: Fit, truth: Phantom | Field | None, sections: list[SlicePlane] | None = None
) -> Figure:
    """Draw the fitted shapes or field beside the data and the iteration's history."""
    title, is_phantom = format_status(fit.status), isinstance(fit.phantom, Phantom)
    if is_phantom and has_background(fit.setup):
        title += f"; background {fit.phantom.background:.4g} S/m"
    sections = sections or _choose_sections(fit)
    names = ["tank", *map(str, range(1, len(sections)))]
    if fit.setup.domain.dim == 2:
        figure = Figure(figsize=(11, 5.4))
        layout: Any = [["tank", "data"], ["tank", "history"]]
        axes = figure.subplot_mosaic(layout, width_ratios=(1, 1.15), gridspec_kw=_MARGINS)
        axes["tank"].set_title(title)
    else:
        figure = Figure(figsize=(max(12, 3 * len(names)), 7.5), layout="constrained")
        rows: Any = figure.add_gridspec(2, 1, height_ratios=(3, 2))
        top, bottom = rows[0], rows[1]
        places = [*top.subgridspec(1, len(names)), *bottom.subgridspec(1, 2, width_ratios=(2, 1))]
        axes = dict(zip([*names, "data", "history"], map(figure.add_subplot, places), strict=True))
        figure.suptitle("\n".join(filter(None, [title, list_regions(fit.setup)])), parse_math=False)
    panels = [axes[name] for name in names]
    for panel, section in zip(panels, sections, strict=True):
        draw_tank(panel, fit.setup, section)
        if is_phantom:
            _draw_shapes(panel, fit, section)
        draw_truth(panel, fit.setup, truth, section)
    if not is_phantom:
        _draw_field(figure, panels, fit, sections)
    if axes["tank"].patches:
        below = -0.11 if is_phantom or fit.setup.domain.dim == 3 else -0.35  # a colour bar
        axes["tank"].legend(
            loc="upper center", bbox_to_anchor=(0.5, below), ncols=3, frameon=False, fontsize=9
        )
    if fit.frequencies is None:
        _draw_data(axes["data"], fit)
        _draw_history(axes["history"], fit)
    else:
        _draw_spectra(axes["data"], axes["history"], fit)
    return figure


def _choose_sections(fit: Fit) -> list[SlicePlane]:
    """Cut a 3D body through the first shape, or where a field departs most from its median."""
    domain = fit.setup.domain
    if domain.dim == 2:
        return [SlicePlane()]
    if isinstance(fit.phantom, Phantom):
        centres = [LevelSet(shape).centre for shape in fit.phantom.shapes]
        return sections_through([*centres, domain.bounds.mean(axis=0)][0])
    points = pixel_centres(domain, 24).reshape(-1, 3)
    sigma = sample_real_part(fit.phantom, domain, points)
    departure = np.nan_to_num(np.abs(sigma - np.nanmedian(sigma)), nan=-1)
    return sections_through(points[departure >= 0.9 * departure.max()].mean(axis=0))


def _draw_field(figure: Figure, panels: list[Axes], fit: Fit, sections: list[SlicePlane]) -> None:
    domain = fit.setup.domain
    values = np.array(
        [sample_real_part(fit.phantom, domain, s.grid(domain, 240)) for s in sections]
    )
    colours = choose_colours(values[np.isfinite(values)])
    for panel, section, own in zip(panels, sections, values, strict=True):
        draw_grid(panel, fit.setup, section, own, cmap=colours.cmap, norm=colours.norm)
    place: Any = {"location": "bottom", "fraction": 0.04, "pad": 0.13} if domain.dim == 2 else {}
    figure.colorbar(colours, ax=panels, label="conductivity (S/m)", shrink=0.8, **place)


def _draw_shapes(axes: Axes, fit: Fit, section: SlicePlane) -> None:
    # Where nothing was found, the best circle is only noise.
    for k, shape in enumerate(fit.phantom.shapes if fit.status != "no_anomaly" else (), start=1):
        colour = CONDUCTIVE if is_conductive(fit, shape) else RESISTIVE
        colour = colour if fit.status == "converged" else _UNTRUSTED
        label = f"{k}: σ = {shape.sigma:.3g} S/m"
        axes.fill(*section.silhouette(shape), color=colour, alpha=0.75, label=label)
        axes.annotate(
            str(k), tuple(LevelSet(shape).centre[section.across]), ha="center", va="center"
        )
    for k, other in enumerate(fit.alternatives, start=1):
        for j, shape in enumerate(other.shapes):
            colour = CONDUCTIVE if is_conductive(fit, shape) else RESISTIVE
            name = None if j else f"alternative {k}"
            hatch = _HATCHES[(k - 1) % len(_HATCHES)]
            axes.fill(*section.silhouette(shape), fill=False, ec=colour, hatch=hatch, label=name)


def _draw_data(axes: Axes, fit: Fit) -> None:
    base = 0.0 if fit.reference is None else fit.reference
    data, predicted = stack_parts(fit.data - base), stack_parts(fit.predicted - base)
    number = np.arange(1, len(data) + 1)
    axes.plot(number, 1e3 * data, ".", color="black", markersize=3, label="data")
    axes.plot(number, 1e3 * predicted, color=RESISTIVE, linewidth=0.7, label="model")
    axes.plot(number, 1e3 * (data - predicted), color=CONDUCTIVE, lw=0.7, label="residual")
    quantity = "voltage" if fit.reference is None else "change from reference"
    axes.set(
        xlabel="value number" + ": real parts, then imaginary ones" * np.iscomplexobj(fit.data),
        ylabel=f"{quantity} (mV)",
    )
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def _draw_spectra(modulus: Axes, phase: Axes, fit: Fit) -> None:
    """Draw a Bode plot, with bars of one standard error."""
    assert fit.frequencies is not None and fit.spectra is not None and fit.spectra_std is not None
    names = [*(f"shape {k + 1}" for k in range(len(fit.phantom.shapes))), "background"]
    order = np.argsort(fit.frequencies)
    for name, values, std in zip(
        names, fit.spectra[order].T, fit.spectra_std[order].T, strict=True
    ):
        style: dict[str, Any] = {"marker": "o", "ms": 3, "capsize": 2, "label": name}
        errors = scale_errors(std, np.sign(values).conj())
        along, across = errors.real, errors.imag / np.abs(values)
        modulus.errorbar(fit.frequencies[order], np.abs(values), along, **style)
        phase.errorbar(
            fit.frequencies[order], np.angle(values, deg=True), np.degrees(across), **style
        )
    modulus.set(xscale="log", yscale="log", ylabel="|admittivity| (S/m)")
    phase.set(xscale="log", xlabel="frequency (Hz)", ylabel="phase (°)")
    modulus.legend(frameon=False)


def _draw_history(axes: Axes, fit: Fit) -> None:
    residual = np.maximum([step.relative_residual for step in fit.history], 1e-16)
    accepted, number = np.array([step.accepted for step in fit.history]), np.arange(len(residual))
    axes.semilogy(number[accepted], residual[accepted], "o-", color="black", ms=4, label="accepted")
    if not accepted.all():
        axes.semilogy(number[~accepted], residual[~accepted], "x", c=CONDUCTIVE, label="rejected")
        axes.legend(frameon=False)
    # Plain numbers, as Matplotlib takes long to prepare for typesetting powers of ten.
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    if (spread := residual.max() / residual.min()) < 100:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if spread > 3 else MaxNLocator(4))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Levenberg-Marquardt step", ylabel="relative residual")
