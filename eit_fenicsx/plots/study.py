"""The paper's kinds of figure."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from eit_fenicsx.arrays import Floats
from eit_fenicsx.plots.style import CONDUCTIVE, RESISTIVE


def histogram_figure(
    distances: Mapping[str, Floats], published_means: Mapping[str, float], quantity: str
) -> Figure:
    """One histogram a pair, on a logarithmic axis that reaches the paper's mean."""
    figure = Figure(figsize=(max(4 * len(distances), 6), 3.6), layout="constrained")
    panels = figure.subplots(1, len(distances), squeeze=False)[0]
    for axes, (pair, values) in zip(panels, distances.items(), strict=True):
        values = np.maximum(values, 1e-17)  # a logarithmic axis has no zero
        axes.hist(values, np.geomspace(values.min() / 1.1, values.max() * 1.1, 30), color=RESISTIVE)
        axes.axvline(values.mean(), color="black", label="mean")
        axes.axvline(published_means[pair], color=CONDUCTIVE, ls="--", label="paper's mean")
        axes.set(xscale="log", title=pair, ylabel="cases")
    panels[-1].legend(frameon=False)
    figure.supxlabel(quantity, fontsize="medium")
    return figure


def scaling_figure(table: np.ndarray, paper_limit: tuple[int, float]) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    time, memory = figure.subplots(1, 2)
    for backend in np.unique(table["backend"]):
        rows = table[table["backend"] == backend]
        time.loglog(rows["cells"], rows["seconds_per_jacobian"], "o-", label=backend)
        memory.loglog(rows["cells"], rows["peak_megabytes"], "o-", label=backend)
    memory.plot(
        paper_limit[0], paper_limit[1] / 1e6, "x", c=CONDUCTIVE, label="the paper's AD runs out"
    )
    time.set(xlabel="cells", ylabel="solve and Jacobian (s)")
    memory.set(xlabel="cells", ylabel="peak memory (MB)")
    memory.legend(frameon=False)
    return figure
