"""Balls in a real pail, as 3D fits with defaults and `auto` counts.

    python benchmarks/accuracy/pail.py FOLDER

FOLDER holds avgdata_ph2t1.mat, avgdata_ph1t1.mat and avgdata_ph3t2.mat of the EIDORS collection, by
C. Gómez-Laberge: Soleimani, Gómez-Laberge and Adler, Physiol. Meas. 27 (2006) S103.
"""

import sys
import time
from pathlib import Path

import numpy as np

import eit_fenicsx as eit

# In cm: the water's height, the heights of odd and even electrodes, and each frame's noted balls.
PAILS = {
    "ph2t1": (
        30,
        (20, 10),
        [
            [(0, 0, 15)],
            [(0, 7, 10), (0, 7, 20)],
            [(7, 0, 10), (0, 7, 10)],
            [(7, 0, 10), (0, 7, 20)],
        ],
    ),
    "ph1t1": (26, (13, 13), [[(0, 0, 13)], [(0, 7, 13)], [(0, 7, 13), (7, 0, 13)]]),
    "ph3t2": (30, (10, 10), [[(0, 0, 10)], [(0, 7, 10)], [(0, 7, 10), (-7, 0, 10)]]),
}


def main(folder: str) -> None:
    xy = 15 * np.exp(1j * np.pi * np.arange(16) / 8)
    for name, (height, rings, frames) in PAILS.items():
        places = np.c_[xy.real, xy.imag, np.resize(rings, 16)] / 100
        electrodes = eit.Electrodes(16, 0.01, 1e-3, positions=places.tolist())
        setup = eit.Setup(eit.Cylinder(0.15, height / 100), electrodes, eit.Protocol.standard(16))
        for k, noted in enumerate(frames, start=1):
            data, began = (
                eit.read(Path(folder, f"avgdata_{name}.mat"), frames=k),
                time.process_time(),
            )
            fit = eit.invert(eit.Model(setup), data, circles="auto")
            balls = 100 * fit.phantom.parameters[:-1].reshape(-1, 5)
            off = np.linalg.norm(balls[:, None, 1:4] - noted, axis=2).min(axis=0, initial=np.inf)
            print(
                f"{name} {k}: {fit.status} in {time.process_time() - began:.0f} s; radii "
                f"{balls[:, 0].round(1)} cm; the noted balls are {off.round(1)} cm from one",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
