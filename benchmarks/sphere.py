"""A sphere in a cylinder with two rings of 16 electrodes, from noisy data made on another mesh.

python benchmarks/sphere.py [QUALITY] [FIGURE.png]
"""

import sys
import time

import numpy as np

import eit_fenicsx as eit

SETUP = eit.Setup(
    eit.Cylinder(radius=1.0, height=1.5),
    eit.Electrodes(32, width=0.2, contact_impedance=0.01, rings=[0.5, 1.0]),
    eit.Protocol.standard(32, current=1e-3),
)
SPHERES = [eit.Sphere(0.25, 0.4, 0.2, 0.8, 2.0), eit.Sphere(0.3, -0.3, -0.35, 0.55, 0.1)]


def main(quality: str = "default", figure: str | None = None) -> None:
    source, model = eit.Model(SETUP, quality="fine"), eit.Model(SETUP, quality=quality)
    for seed, sphere in enumerate(SPHERES):
        truth = eit.Phantom(1.0, [sphere])
        data, began = source.simulate(truth, noise=1e-3, seed=seed), time.process_time()
        fit = eit.invert(model, data)
        error = fit.phantom.parameters - truth.parameters
        print(
            f"{fit.status} in {time.process_time() - began:.0f} s on {fit.options['cells']} cells: "
            f"radius off by {error[0]:.4f}, centre by {np.linalg.norm(error[1:4]):.4f}, sigma by "
            f"{error[4]:.3f}; standard errors {fit.std.round(4)}",
            flush=True,
        )
        if figure:
            eit.plot(fit, figure, truth=truth)


if __name__ == "__main__":
    main(*sys.argv[1:])
