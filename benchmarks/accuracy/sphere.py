"""Spheres in a cylinder with two rings of 8 electrodes, from noisy data made on finer meshes.

    python benchmarks/accuracy/sphere.py [NOISE [DATA.npz]]

Each of 36 spheres is simulated at `fine`, on a mesh along it, and all six parameters are fitted at
`default`. Every other fit gets a reference frame. DATA.npz keeps the simulations for the next run.
"""

import sys
import time
from pathlib import Path

import numpy as np

import eit_fenicsx as eit

SETUP = eit.Setup(
    eit.Cylinder(radius=1.0, height=1.5),
    eit.Electrodes(16, width=0.3, contact_impedance=0.01, rings=[0.5, 1.0]),
    eit.Protocol.standard(16, current=1e-3),
)
PLACES, CONTRASTS = 12, 3  # spheres in one place share a mesh


def phantoms() -> list[eit.Phantom]:
    """Radii of 0.15 to 0.35, and σ from 2 to 30 times above or below the background."""
    rng, drawn = np.random.default_rng(0), []
    for r in np.geomspace(0.15, 0.35, PLACES):
        xy = (0.85 - r) * np.sqrt(rng.uniform()) * np.exp(2j * np.pi * rng.uniform())
        z = rng.uniform(0.5, 1.0)
        sigmas = np.exp(
            rng.uniform(np.log(2), np.log(30), CONTRASTS) * rng.choice([-1, 1], CONTRASTS)
        )
        drawn += [eit.Phantom(1.0, [eit.Sphere(r, xy.real, xy.imag, z, s)]) for s in sigmas]
    return drawn


def simulated(truths: list[eit.Phantom], kept: str | None) -> np.ndarray:
    """The empty cylinder's frame, and then each phantom's."""
    if kept and Path(kept).exists():
        return np.load(kept)["frames"]
    source = eit.Model(SETUP, quality="fine")
    frames = np.array([source.simulate(p) for p in (eit.Phantom(1.0), *truths)])
    if kept:
        np.savez(kept, frames=frames)
    return frames


def main(noise: str = "0.003", kept: str | None = None) -> None:
    truths, model, rng = phantoms(), eit.Model(SETUP), np.random.default_rng(1)
    empty, *frames = simulated(truths, kept)
    errors, covered, times, statuses = [], [], [], []
    for k, (truth, frame) in enumerate(zip(truths, frames, strict=True)):
        pair = np.array([frame, empty])
        data, reference = pair + float(noise) * np.sqrt(np.mean(frame**2)) * rng.normal(
            size=pair.shape
        )
        began = time.process_time()
        fit = eit.invert(model, data, reference=reference if k % 2 else None)
        times.append(time.process_time() - began)
        low, high = fit.interval(0.9).T
        covered.append((low <= truth.parameters) & (truth.parameters <= high))
        errors.append(fit.phantom.parameters - truth.parameters)
        statuses.append(fit.status)
        sphere = truth.parameters[:5].round(2)
        print(
            sphere,
            fit.status,
            f"{times[-1]:.1f} s, in errors:",
            (errors[-1] / fit.std).round(1),
            flush=True,
        )
    inside, off = np.array(covered), np.abs(errors)
    print(f"{statuses.count('converged')} of {len(truths)} converged,", end=" ")
    print(f"in a median of {np.median(times):.1f} s")
    print(f"90% intervals cover {inside.mean():.1%} of {inside.size} parameters:", end=" ")
    print(f"{inside[1::2].mean():.1%} with a reference, {inside[::2].mean():.1%} without")
    print(
        "By parameter:",
        dict(zip(truths[0].names, inside.mean(axis=0).round(2).tolist(), strict=True)),
    )
    radius, centre = np.median(off[:, 0]), np.median(np.linalg.norm(off[:, 1:4], axis=1))
    print(f"Median errors: radius {radius:.4f}, centre {centre:.4f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
