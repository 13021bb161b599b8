"""The CPU time of a long body over that of a slab with the same outline, for each backend."""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

import eit_fenicsx as eit

RIG = eit.Setup(eit.Disk(0.2), eit.Electrodes(16, 0.015, 1e-2), eit.Protocol.standard(16))
TRUTH = eit.Phantom(0.01, [eit.Circle(0.06, 0.05, 0.03, 0.003)])


def measure_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def measure_body(setup: eit.Setup, backend: str) -> dict[str, float]:
    """Time each task on a new model, after a first run that compiles."""
    model = eit.Model(setup, backend)
    data = model.simulate(TRUTH, noise=1e-3, seed=0)
    empty = model.simulate(eit.Phantom(TRUTH.background), noise=1e-3, seed=1)
    cells = TRUTH.conductivity(model.mesh.centroids)
    tasks: dict[str, Callable[[], object]] = {
        "voltages": lambda: model.simulate(cells * np.random.default_rng().uniform(1, 2)),
        "Jacobian": lambda: model.jacobian(cells * np.random.default_rng().uniform(1, 2)),
        "image": lambda: eit.image(eit.Model(setup, backend), data),
        "difference image": lambda: eit.image(eit.Model(setup, backend), data, reference=empty),
        "fit": lambda: eit.invert(eit.Model(setup, backend), data),
    }
    return {name: min(measure_seconds(work) for _ in range(2)) for name, work in tasks.items()}


if __name__ == "__main__":
    for name in sys.argv[1:] or ["fenicsx", "jax"]:
        slab = measure_body(RIG, name)
        long = measure_body(replace(RIG, domain=eit.Disk(0.2, height=math.inf)), name)
        for task, seconds in long.items():
            print(f"{name} {task}: {seconds:.2f} s, {seconds / slab[task]:.1f} times a slab's")
