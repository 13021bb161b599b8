"""Rigs whose electrodes are off: `python benchmarks/calibration.py PART [ARGUMENT ...]`."""

import sys
from pathlib import Path

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.model.geometry import slid

RIG = eit.Setup.load(Path(__file__).parents[1] / "tests" / "inputs" / "adjacent.toml")
OFF = np.radians(2.0)


def built(setup: eit.Setup, rng: np.random.Generator) -> eit.Setup:
    """With each electrode off by a normal deviate of 2°."""
    return slid(setup, OFF * setup.domain.scale * rng.standard_normal(setup.electrodes.count))


def coverage(cases: str = "44", seed: str = "0") -> None:
    """Of 90% intervals given a reference, for random rods, each in a rig of its own."""
    rng, model, scores, statuses = np.random.default_rng(int(seed)), eit.Model(RIG), [], []
    for k in range(int(cases)):
        r, noise = rng.uniform(0.012, 0.03), (1e-3, 3e-3)[k % 2]
        at = (0.085 - r) * np.sqrt(rng.uniform()) * np.exp(2j * np.pi * rng.uniform())
        contrast = rng.uniform(2, 6) ** rng.choice([-1, 1])
        truth = eit.Phantom(0.2, [eit.Circle(r, at.real, at.imag, 0.2 * contrast)])
        source = eit.Model(built(RIG, rng))
        empty, data = (source.simulate(p, noise=noise, seed=rng) for p in (eit.Phantom(0.2), truth))
        fit = eit.invert(model, data, reference=empty)
        scores.append((fit.phantom.parameters - truth.parameters) / fit.std)
        statuses.append(fit.status)
        print(
            fit.status,
            noise,
            truth.parameters.round(3),
            scores[-1].round(1),
            fit.std.round(4),
            flush=True,
        )
    inside = np.abs(scores) < 1.645
    print(f"{inside.mean():.1%} of {inside.size}; each parameter: {inside.mean(axis=0).round(2)}")
    print(f"{statuses.count('converged')} of {len(statuses)} converged")


PARTS = {part.__name__: part for part in (coverage,)}

if __name__ == "__main__":
    PARTS[sys.argv[1]](*sys.argv[2:])
