"""The samples of a fit: each free parameter's histogram, and each pair's scatter."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eit_fenicsx.errors import InputError
from eit_fenicsx.plots.style import CONDUCTIVE, RESISTIVE
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.result.fit import Fit
from eit_fenicsx.result.fits.shape_estimate import samples_of

_SAMPLES, _FIT = RESISTIVE, CONDUCTIVE
# The axes miss this share of the samples at each end, so that no outlier sets them.
_OUTLIERS = 0.005
# More parameters than this could not be read, and would take minutes to draw.
_MOST = 16


def corner_figure(fit: Fit, truth: Phantom | Field | None) -> Figure:
    """Draw the samples' real parts, pair by pair. A σ that spans a decade is logarithmic."""
    free = np.flatnonzero(np.ptp(samples_of(fit).real, axis=0))
    if not len(free):
        raise InputError("No parameter varies among the samples, so there is nothing to draw.")
    if truth and truth.names != fit.phantom.names:
        raise InputError("The truth must have the same kinds of shape, or parameters, as the fit.")
    every, free = free, free[: _MOST if isinstance(fit.phantom, Field) else None]
    marks = [fit.phantom.parameters, *([truth.parameters] if truth else [])]
    values = np.vstack([*marks, samples_of(fit)]).real[:, free]
    names = np.array(fit.phantom.names)[free]
    low, high = np.quantile(values, [_OUTLIERS, 1 - _OUTLIERS], axis=0)
    is_wide = np.char.startswith(names, "sigma") & (high > 10 * low) & (values > 0).all(axis=0)
    values[:, is_wide] = np.log10(values[:, is_wide])
    labels = [f"log₁₀ {name}" if wide else name for name, wide in zip(names, is_wide, strict=True)]
    labels = [label.replace("$", r"\$") for label in labels]
    marked, samples = np.split(values, [len(marks)])
    ends = np.vstack([np.quantile(samples, [_OUTLIERS, 1 - _OUTLIERS], axis=0), marked])
    limits = np.c_[ends.min(axis=0), ends.max(axis=0)] + np.outer(np.ptp(ends, axis=0), [-0.1, 0.1])

    side = max(1.5 * len(free) + 1.5, 5.5)
    figure = Figure(figsize=(side, side))
    edges = {"left": 1.1 / side, "bottom": 1 / side, "right": 0.97, "top": 1 - 0.6 / side}
    grid = figure.add_gridspec(len(free), len(free), wspace=0.08, hspace=0.08, **edges)
    styles = [{"color": _FIT, "label": "fit"}, {"color": "black", "label": "truth"}]
    for row, column in np.transpose(np.tril_indices(len(free))).tolist():
        axes = figure.add_subplot(grid[row, column], xlim=limits[column])
        if row == column:
            axes.hist(
                samples[:, row], 30, range=tuple(limits[row]), color=_SAMPLES, histtype="stepfilled"
            )
            axes.set_yticks([])
        else:
            axes.plot(
                *samples[:, [column, row]].T, ".", c=_SAMPLES, ms=2, alpha=0.4, rasterized=True
            )
            axes.set(ylim=limits[row], ylabel="" if column else labels[row])
            axes.yaxis.set_major_locator(MaxNLocator(3))
            axes.ticklabel_format(axis="y", useOffset=False)
        for mark, style in zip(marked, styles, strict=False):
            if row == column:
                axes.axvline(mark[row], color=style["color"], label=style["label"], lw=1)
            else:
                axes.plot(mark[column], mark[row], "+", color=style["color"], ms=9)
        is_last = row == len(free) - 1
        axes.set_xlabel(labels[column] if is_last else "")
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.tick_params(labelsize=8, labelbottom=is_last, labelleft=not column)
        axes.tick_params(axis="x", labelrotation=45)
    figure.align_labels()
    figure.legend(handles=figure.axes[0].lines, loc="upper right", bbox_to_anchor=(0.96, 0.9))
    figure.suptitle(
        f"{len(samples)} samples, {fit.effective_sample_size[every].min():.0f} effective; "
        f"R-hat up to {fit.r_hat[every].max():.2f}"
        + f"; the first {_MOST} of {len(every)} parameters"
        * (len(free) < len(every))
    )
    return figure
