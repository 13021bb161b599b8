"""Absolute images under a prior from 300 samples, against those under the default prior.

    python benchmarks/accuracy/learnt_prior.py [MEMBERS]

A body has two lungs, a heart and a spine, each of its own conductivity. The families differ in how
far the organs move, and in the width of their edges. Data are from a finer mesh, with 0.1% noise.
"""

import sys
from dataclasses import replace

import numpy as np
from scipy.special import expit

import eit_fenicsx as eit

SETUP = replace(eit.Setup.load("paper"), protocol=eit.Protocol.standard(16))
# The centre, the half-axes and the conductivity of each organ.
ORGANS = np.array(
    [
        [-0.45, 0, 0.28, 0.5, 0.4],
        [0.45, 0, 0.28, 0.5, 0.4],
        [0, 0.35, 0.2, 0.2, 2],
        [0, -0.65, 0.1, 0.1, 0.2],
    ]
)
# The deviation of the organs' centres, and the width of their edges, in radii of the body.
FAMILIES = {"fixed, sharp": (0, 1e-6), "moving, soft": (0.03, 0.02), "moving, sharp": (0.03, 1e-6)}


def draw_body(seed: int, movement: float, edge: float, points: np.ndarray) -> np.ndarray:
    rng, logs = np.random.default_rng(seed), np.zeros(len(points))
    for x, y, a, b, sigma in ORGANS:
        offsets = points - [x, y] - rng.normal(0, movement, 2)
        depth = (1 - np.linalg.norm(offsets / [a, b], axis=1)) * min(a, b)
        logs += expit(depth / edge) * (np.log(sigma) + rng.normal(0, 0.2))
    return np.exp(logs + rng.normal(0, 0.1))


def main(members: str = "3") -> None:
    model, source = (
        eit.Model(SETUP),
        eit.Model(SETUP, quality="fine", mesh=eit.Mesh.generate(SETUP, "fine", 0.03), order=2),
    )
    points, areas = model.mesh.centroids, model.mesh.areas
    for name, family in FAMILIES.items():
        prior = eit.GaussianPrior.from_samples([draw_body(k, *family, points) for k in range(300)])
        ratios = []
        for k in range(300, 300 + int(members)):
            data = source.simulate(draw_body(k, *family, source.mesh.centroids), noise=1e-3, seed=k)
            truth = draw_body(k, *family, points)
            learnt, plain = eit.image(model, data, prior=prior), eit.image(model, data)
            ours, theirs = (areas @ (i.conductivity - truth) ** 2 for i in (learnt, plain))
            ratios.append(np.sqrt(ours / theirs))
        print(f"{name}: the error is {np.round(ratios, 2)} of the default prior's", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
