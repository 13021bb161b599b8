"""The parts that figures of a chest share: a map of 32 × 32 pixels, and the waveform."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.bodies.planar import wall_of
from eit_fenicsx.result.chest.breathing import turns_of
from eit_fenicsx.result.ventilation import Ventilation

BLUE, ORANGE, RED = "#2166ac", "#d95f02", "#b2182b"
ORIENTATION = "Maps have the front at the top, and the subject's left on the right."
# More breaths than this would hide the waveform under their marks.
_MOST_MARKED = 150
_MOST_NUMBERED = 30


def draw_map(axes: Axes, result: Ventilation, pixels: Floats, **colours: Any) -> AxesImage:
    """Draw pixels (32, 32) within the chest's outline. `colours` are as for `imshow`."""
    domain = result.images.setup.domain
    (left, back), (right, front) = domain.bounds
    axes.fill(*wall_of(domain).ring.T, fc="0.93", ec="none", zorder=-1)
    axes.fill(*wall_of(domain).ring.T, fc="none", ec="0.3", lw=0.8, clip_on=False)
    axes.set(xticks=[], yticks=[], frame_on=False)
    return axes.imshow(pixels, extent=(left, right, back, front), interpolation="none", **colours)


def choose_evenly(count: int, most: int) -> list[int]:
    """Choose up to `most` of `count` items, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


def draw_waveform(axes: Axes, result: Ventilation) -> None:
    """Draw the global waveform with its turning points, its periods and its events."""
    t, z, turns = result.times, result.waveform, turns_of(result)
    axes.plot(t, z, color="0.25", lw=1)
    if len(turns):
        ends, is_few = np.unique(turns[:, ::2]), len(turns) <= _MOST_MARKED
        if is_few:
            is_used = result.table["period"] > 0
            for tops, face, label in (
                (turns[is_used, 1], BLUE, "end-inspiration"),
                (turns[~is_used, 1], "white", "breath left out"),
            ):
                axes.plot(
                    t[tops], z[tops], "o", ms=4, c=BLUE, mfc=face, label=label * bool(len(tops))
                )
        style = "o-" if is_few else "-"
        axes.plot(t[ends], z[ends], style, ms=3, lw=1, c=ORANGE, label="end-expiratory level")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3, frameon=False)
    above = axes.get_xaxis_transform()
    for k, period in enumerate(result.periods if len(result.periods) > 1 else (), start=1):
        start, end = t[period.frames[0]], t[period.frames[-1]]
        axes.axvspan(start, end, fc="0.92", zorder=-1)
        if len(result.periods) <= _MOST_NUMBERED:
            axes.text((start + end) / 2, 0.98, str(k), ha="center", va="top", transform=above)
    for time, text in result.events[:_MOST_NUMBERED]:
        axes.axvline(time, color="0.5", lw=0.8, ls=":")
        axes.text(
            time, 0.02, f" {text}", size="small", transform=above, parse_math=False, clip_on=True
        )
    axes.margins(y=0.15)
    axes.set(xlabel="time (s)" if result.frame_rate else "frame", xlim=t[[0, -1]])
    axes.set_ylabel(f"global impedance ({result.unit})")
    axes.spines[["top", "right"]].set_visible(False)
