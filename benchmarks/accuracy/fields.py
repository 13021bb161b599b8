"""How often the 90% intervals of a `Field` hold the truth, and how long its fit takes.

python benchmarks/accuracy/fields.py coverage [TRUTHS [SEED]]
python benchmarks/accuracy/fields.py time [BACKEND]
"""

import sys
import time
from collections import defaultdict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import eit_fenicsx as eit

SETUP = eit.Setup.load("kit4")
# The noise of each truth's fits, and whether they have a reference frame.
CASES = ((1e-3, False), (1e-3, True), (1e-4, False))


def layers(p: dict[str, Array], x: Array) -> Array:
    step = jax.nn.sigmoid((x[:, 1] - p["level"] - p["slope"] * x[:, 0]) / 0.004)
    return p["lower"] + (p["upper"] - p["lower"]) * step


def bump(p: dict[str, Array], x: Array) -> Array:
    square = (x[:, 0] - p["x"]) ** 2 + (x[:, 1] - p["y"]) ** 2
    return p["background"] * jnp.exp(p["contrast"] * jnp.exp(-square / p["width"] ** 2))


STARTS = {
    "layers": eit.Field(layers, {"level": 0.0, "slope": 0.0, "upper": 0.2, "lower": 0.3}),
    "bump": eit.Field(
        bump,
        {"x": 0.0, "y": 0.0, "width": 0.04, "contrast": 0.0, "background": 0.3},
        bounds={"width": (0.005, 0.2)},
    ),
}


def draw_truth(name: str, rng: np.random.Generator) -> eit.Field:
    if name == "layers":
        values = rng.uniform([-0.06, -0.5, 0.05, 0.3], [0.06, 0.5, 0.2, 0.6])
    else:
        values = rng.uniform([-0.06, -0.06, 0.03, 0.7, 0.1], [0.06, 0.06, 0.05, 1.5, 0.5])
        values[3] *= rng.choice([-1, 1])
    return STARTS[name].with_parameters(values)


def measure_coverage(truths: int = 8, seed: int = 0) -> None:
    model, rng = eit.Model(SETUP), np.random.default_rng(seed)
    finer = eit.Model(SETUP, quality="fine", mesh=eit.Mesh.generate(SETUP, "fine", size=0.003))
    print(f"Data from {len(finer.mesh.cells)} cells of order 3; fits on {len(model.mesh.cells)}.")
    covered, statuses = defaultdict[str, list[bool]](list), defaultdict[str, int](int)
    for name in [*STARTS] * truths:
        truth = draw_truth(name, rng)
        z = SETUP.electrodes.impedances * rng.uniform(0.5, 2, SETUP.electrodes.count)
        empty = eit.Phantom(truth.parameters[-1])
        for noise, has_reference in CASES:
            options: dict[str, Any] = {"contact_impedance": z, "noise": noise, "seed": rng}
            data = finer.simulate(truth, **options)
            reference = finer.simulate(empty, **options) if has_reference else None
            fit = eit.invert(model, data, start=STARTS[name], reference=reference)
            low, high = fit.interval(0.9).T
            holds = (low <= truth.parameters) & (truth.parameters <= high)
            statuses[fit.status] += 1
            for key in ("all", name, f"noise {noise:g}{', reference' * has_reference}"):
                covered[key] += holds.tolist()
    print(dict(statuses))
    for key, values in covered.items():
        print(f"{key}: {np.mean(values):.1%} of {len(values)} intervals")


def measure_time(backend: str | None = None) -> None:
    """Fit five parameters of a bump and of a circle, each to its own data, once compiled."""
    model, rng = eit.Model(SETUP, backend), np.random.default_rng(0)
    seconds = []
    for _ in range(7):
        truth = draw_truth("bump", rng)
        x, y, width, contrast, background = truth.parameters
        circle = eit.Phantom(background, [eit.Circle(width, x, y, background * np.exp(contrast))])
        for body, start in ((truth, STARTS["bump"]), (circle, None)):
            data, begun = model.simulate(body, noise=1e-3, seed=rng), time.process_time()
            status = eit.invert(model, data, start=start).status
            seconds.append(time.process_time() - begun)
            assert status == "converged", status
    pairs = np.reshape(seconds, (-1, 2))[1:]
    field, shape = pairs.mean(axis=0)
    print("Ratios:", np.round(pairs[:, 0] / pairs[:, 1], 2))
    print(f"Field {field:.2f} s, circle {shape:.2f} s, ratio {field / shape:.2f}")
    print(f"The first fit of the field took {seconds[0]:.1f} s.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["time"]:
        measure_time(*sys.argv[2:])
    else:
        measure_coverage(*map(int, sys.argv[2:]))
