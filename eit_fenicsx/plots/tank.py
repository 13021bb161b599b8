"""The domain with its numbered electrodes."""

import numpy as np
from matplotlib.axes import Axes

from eit_fenicsx.problem.setup import Setup


def draw_tank(axes: Axes, setup: Setup) -> None:
    radius, electrodes = setup.domain.radius, setup.electrodes
    wall = radius * np.exp(1j * np.linspace(0, 2 * np.pi, 361))
    axes.plot(wall.real, wall.imag, color="0.35", linewidth=1)
    span = np.linspace(-0.5, 0.5, 20) * electrodes.width / radius
    every = -(-electrodes.count // 32)
    for k, angle in enumerate(electrodes.angles):
        arc, label = radius * np.exp(1j * (angle + span)), 1.11 * radius * np.exp(1j * angle)
        axes.plot(arc.real, arc.imag, color="black", linewidth=4, solid_capstyle="butt")
        if k % every == 0:
            axes.text(label.real, label.imag, str(k + 1), ha="center", va="center", fontsize=8)
    limits = (-1.22 * radius, 1.22 * radius)
    axes.set(xlim=limits, ylim=limits, aspect="equal", xlabel="x (m)", ylabel="y (m)")
