"""Rigs whose electrodes are off.

python benchmarks/accuracy/calibration.py PART [ARGUMENT ...]
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import eit_fenicsx as eit
from eit_fenicsx.model.geometry import slide_setup

RIG = eit.Setup.load(Path(__file__).parents[2] / "tests" / "inputs" / "adjacent.toml")
OFF = np.radians(2.0)
EMPTY = {"kit4": "datamat_1_0.mat", "ktc2023": "ref.mat"}
# Model-estimated from the photographs of Hauptmann et al. (arXiv:1704.01178), good to about 0.03.
RINGS = {
    "1_2": [(-0.05, 0.28, 0.27)],
    "2_3": [(0.44, 0.39, 0.17), (0.25, -0.39, 0.27)],
    "3_4": [(-0.43, 0.35, 0.17), (0.38, 0.14, 0.27), (-0.34, -0.51, 0.17)],
}


def built(setup: eit.Setup, rng: np.random.Generator) -> eit.Setup:
    """With each electrode off by a normal deviate of 2°."""
    return slide_setup(
        setup, OFF * setup.domain.scale * rng.standard_normal(setup.electrodes.count)
    )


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
        print(f"{fit.status}, off by {scores[-1].round(1)} standard errors", flush=True)
    inside = np.abs(scores) < 1.645
    print(f"{inside.mean():.1%} of {inside.size}; each parameter: {inside.mean(axis=0).round(2)}")
    print(f"{statuses.count('converged')} of {len(statuses)} converged")


def derivatives() -> None:
    """Along random slides, against central differences between `fine` meshes."""
    rng, chest = np.random.default_rng(0), replace(eit.Setup.load("adult"), anatomy=None)
    for name, setup in (("disk", RIG), ("paper", eit.Setup.load("paper")), ("chest", chest)):
        scale = setup.domain.scale
        body = eit.Phantom(0.2, [eit.Circle(0.2 * scale, 0.4 * scale, 0.2 * scale, 0.02)])
        step = 2e-3 * scale * rng.standard_normal(16)
        a, b = (
            eit.Model(slide_setup(setup, h * step), quality="fine").simulate(body) for h in (1, -1)
        )
        found = eit.Model(setup).jacobian(body, wrt="electrode_positions") @ step
        print(f"{name}: {np.linalg.norm(2 * found - (a - b)) / np.linalg.norm(a - b):.2%}")


def rod(cases: str = "8") -> None:
    """A rod of radius 0.02 m at (0.04, 0.02), with no reference, before and after a calibration."""
    rng, model, scores = np.random.default_rng(0), eit.Model(RIG), []
    for k in range(int(cases)):
        shifts = OFF * RIG.domain.scale * rng.standard_normal(16)
        source = eit.Model(slide_setup(RIG, shifts), quality="fine")
        truth = eit.Phantom(0.2, [eit.Circle(0.02, 0.04, 0.02, (0.02, 1.0)[k % 2])])
        empty, data = (source.simulate(p, noise=1e-3, seed=rng) for p in (eit.Phantom(0.2), truth))
        start, found = time.process_time(), eit.calibrate(model, empty)
        print(f"{found}, in {time.process_time() - start:.1f} s")
        scores.append((found.values["shifts"] - shifts) / found.std["shifts"])
        for name, setup in (("before", RIG), ("after", found.setup)):
            fit = eit.invert(eit.Model(setup), data)
            r, x, y = (fit.phantom.parameters - truth.parameters)[:3] / RIG.domain.scale
            print(
                f"  {name}: {fit.status}, centre off by {np.hypot(x, y):.3f}, r by {r:.3f}",
                flush=True,
            )
    print(f"The shifts' errors are {np.sqrt(np.mean(np.square(scores))):.2f} of their error bars.")


def tanks(folder: str) -> None:
    """The misfit of the empty tanks, and on each third of the drives when those are left out."""
    for name, file in EMPTY.items():
        model, empty = eit.Model(eit.Setup.load(name)), eit.read(Path(folder, name, file))
        assert empty.protocol is not None
        start, found = time.process_time(), eit.calibrate(model, empty)
        print(f"{name}: {found}, in {time.process_time() - start:.1f} s", flush=True)
        third, left = empty.protocol.pairs[:, 0] % 3, np.zeros(len(found.data))
        for k in range(3):
            part = eit.calibrate(
                model, replace(empty, values=np.where(third == k, np.nan, empty.values))
            )
            simulated = eit.Model(part.setup).simulate(eit.Phantom(part.background))
            left[third == k] = (simulated - empty.values)[third == k]
        print(f"  on drives left out: {np.linalg.norm(left) / np.linalg.norm(empty.values):.2%}")


def rings(folder: str) -> None:
    """The KIT4 rings with no reference, as (x, y, r) in radii, beside the photographs'."""
    kit4 = eit.Setup.load("kit4")
    found = eit.calibrate(eit.Model(kit4), eit.read(Path(folder, "kit4", EMPTY["kit4"])))
    for case, seen in RINGS.items():
        data = eit.read(Path(folder, "kit4", f"datamat_{case}.mat"))
        for name, setup in (("before", kit4), ("after", found.setup)):
            fit = eit.invert(eit.Model(setup), data, circles=len(seen))
            ours = fit.phantom.parameters[:-1].reshape(-1, 4)[:, [1, 2, 0]] / kit4.domain.scale
            distances = cdist(np.array(seen)[:, :2], ours[:, :2])
            ours, off = ours[distances.argmin(axis=1)].round(2), distances.min(axis=1).round(3)
            print(f"{case} {name}: {fit.status}, {ours.tolist()}, off by {off}", flush=True)


PARTS = {part.__name__: part for part in (derivatives, rod, tanks, rings, coverage)}

if __name__ == "__main__":
    PARTS[sys.argv[1]](*sys.argv[2:])
