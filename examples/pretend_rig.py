"""Print the serial log of a simulated rig: python pretend_rig.py | eit live - --setup rig.toml

The tank is that of rig.toml in the present folder. It is empty for 20 frames, and
then a plastic rod goes round it once. On the way, electrode 6 loses contact for five frames.
"""

import time

import numpy as np

import eit_fenicsx as eit

FRAME_RATE, EMPTY, MOVING, LOOSE = 20, 20, 100, range(70, 75)

model = eit.Model(eit.Setup.load("rig.toml"))
protocol, radius = model.setup.protocol, model.setup.domain.scale
reads_electrode_6 = protocol.measures[protocol.pairs[:, 1], 5] != 0

rng, start = np.random.default_rng(0), None
for k in range(EMPTY + MOVING):
    angle = 2 * np.pi * (k - EMPTY) / MOVING
    rod = eit.Circle(0.2 * radius, 0.5 * radius * np.cos(angle), 0.5 * radius * np.sin(angle), 0.02)
    frame = model.simulate(eit.Phantom(0.2, [rod] if k >= EMPTY else []), noise=2e-3, seed=rng)
    if k in LOOSE:
        frame[reads_electrode_6] = 0
    start = start or time.monotonic()
    time.sleep(max(0, start + k / FRAME_RATE - time.monotonic()))
    print(f"[{k / FRAME_RATE:.2f}]", ",".join(f"{value:.7f}" for value in frame), flush=True)
