"""A moving rod: what a prior in time adds to its images, and how often a track's intervals hold it.

    python benchmarks/accuracy/moving_rod.py [SEEDS] [NOISE]

The data come from a mesh with four times the cells of the default one, which inverts them. The
noise is relative to the root mean square of a frame, and 0.02 by default. With an even seed the
reference is exact, and with an odd one it is a single frame with that noise.
"""

import sys
import time
from dataclasses import replace

import numpy as np

import eit_fenicsx as eit

FRAMES, RATE, SECONDS = 80, 20.0, 0.5
FINER = 0.019  # the size of its cells, in m
S = np.linspace(0, 1, FRAMES)
PATHS = {
    "arc": 0.5 * np.exp(4j * S),
    "line": (1.1 * S - 0.55) * (1 + 0.4j) + 0.1j,
    "eight": 0.55 * np.sin(6.3 * S) + 0.3j * np.sin(12.6 * S),
    "corner": np.interp(S, [0, 0.2, 0.6, 1], [-0.5 - 0.3j, -0.5 - 0.3j, 0.3 - 0.4j, 0.2 + 0.5j]),
    "still": 0.3 + 0.4j + 0 * S,
}
PAPER = eit.Setup.load("paper")
SETUPS = {"paper": PAPER, "adjacent": replace(PAPER, protocol=eit.Protocol.standard(16))}
# The setup, the path, the radius in m, and σ over the background's.
CASES = [
    ("paper", "arc", 0.15, 0.05),
    ("paper", "line", 0.2, 3.0),
    ("paper", "corner", 0.25, 0.3),
    ("adjacent", "arc", 0.1, 0.01),
    ("adjacent", "eight", 0.15, 20.0),
    ("adjacent", "still", 0.2, 0.5),
]


def simulate(
    setup: eit.Setup, path: np.ndarray, r: float, ratio: float
) -> tuple[list[eit.Phantom], np.ndarray, np.ndarray]:
    """The rods, their frames and the empty frame, on the finer mesh."""
    model = eit.Model(setup, mesh=eit.Mesh.generate(setup, size=FINER))
    rods = [eit.Phantom(1.0, [eit.Circle(r, z.real, z.imag, ratio)]) for z in path]
    return rods, np.array([model.simulate(rod) for rod in rods]), model.simulate(eit.Phantom(1.0))


def correlate(image: eit.Image, rods: list[eit.Phantom]) -> float:
    """The mean over the frames of each image's correlation with the truth, by area."""
    weights = image.mesh.areas / image.mesh.areas.sum()
    truth = np.array([rod.conductivity(image.mesh.centroids) for rod in rods])
    a, b = (v - (v @ weights)[:, None] for v in (image.change, truth))
    return float(np.mean(a * b @ weights / np.sqrt((a**2 @ weights) * (b**2 @ weights))))


def main(seeds: int = 4, noise: float = 0.02) -> None:
    print("Correlation alone and in time: exact | noisy reference. Coverage of r, x, y, sigma.")
    every: list[np.ndarray] = []
    for name, path, r, ratio in CASES:
        rods, clean, empty = simulate(SETUPS[name], PATHS[path], r, ratio)
        model, truth = eit.Model(SETUPS[name]), np.array([rod.parameters[:4] for rod in rods])
        correlations, errors, covered, statuses, seconds = [], [], [], set(), 0.0
        for seed in range(seeds):
            rng = np.random.default_rng([seed, len(every)])
            draws = noise * np.sqrt(np.mean(empty**2)) * rng.normal(size=(FRAMES + 1, len(empty)))
            recording = eit.Measurement(clean + draws[1:], frame_rate=RATE)
            reference = empty + seed % 2 * draws[0]
            images = (
                eit.image(model, recording, reference=reference, correlation_time=s)
                for s in (None, SECONDS)
            )
            correlations.append([correlate(image, rods) for image in images])
            start = time.process_time()
            track = eit.track(model, recording, reference=reference)
            seconds += (time.process_time() - start) / seeds
            errors.append(track.parameters - truth)
            covered.append(np.abs(errors[-1]) < 1.645 * track.std)  # a lost frame is not covered
            statuses.add(track.status)
        every.append(np.mean(covered, axis=(0, 1)))
        pairs = " | ".join("{:.3f} {:.3f}".format(*np.mean(correlations[k::2], 0)) for k in (0, 1))
        off = np.linalg.norm(np.vstack(errors)[:, 1:3], axis=1)
        print(
            f"{name:8} {path:6} r {r:<4} σ {ratio:<4}  {pairs}  {every[-1].round(2)}  "
            f"off by {np.sqrt(np.nanmean(off**2)):.4f} m, found {np.isfinite(off).mean():.0%}, "
            f"{seconds:.1f} s of CPU, {', '.join(statuses)}",
            flush=True,
        )
    print("Coverage in all:", np.mean(every, axis=0).round(3))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 4, float(sys.argv[2]) if sys.argv[2:] else 0.02)
