"""What designed currents gain for a rod, as predicted and over 100 noisy fits of each protocol.

Each fit searches from scratch, with no reference frame, and fits the contact impedances too.
"""

import argparse
import time
from dataclasses import replace

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.arrays import Floats

RIG = eit.Setup(
    eit.Disk(0.1, depth=0.05),
    eit.Electrodes(16, 0.01, 1e-3),
    eit.Protocol.standard(16, current=1e-3),
)
ROD, NOISE = eit.Phantom(0.2, [eit.Circle(0.02, 0.04, 0.02, 0.02)]), 1e-3


def fitted_errors(setup: eit.Setup, volts: float, count: int) -> tuple[Floats, Floats, int]:
    """The root-mean-square error of each parameter, its mean error bar, and how many converged."""
    model, rng = eit.Model(setup), np.random.default_rng(0)
    exact = model.simulate(ROD)
    noise = np.full(len(exact), volts)
    fits = [eit.invert(model, rng.normal(exact, noise), noise=noise) for _ in range(count)]
    errors = np.array([fit.phantom.parameters - ROD.parameters for fit in fits])
    stated, converged = [fit.std for fit in fits], sum(fit.status == "converged" for fit in fits)
    return np.sqrt(np.mean(errors**2, axis=0)), np.mean(stated, axis=0), converged


def mean(values: Floats) -> float:
    return float(np.exp(np.log(values).mean()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=100)
    count, model = parser.parse_args().fits, eit.Model(RIG)
    found = eit.design(model, ROD, noise=NOISE)
    assert found.trigonometric is not None
    over = mean(found.trigonometric.std / found.after.std)
    print(f"Predicted gain {found.gain:.2f}, and {over:.2f} over trigonometric drives")
    errors = []
    for name, one in {"adjacent": found.before, "designed": found.after}.items() if count else ():
        error, stated, converged = fitted_errors(one.setup, found.noise, count)
        print(f"{name}: {converged} of {count} converged; over the predicted error bars,")
        print(f"  errors {np.round(error / one.std, 2)}, stated {np.round(stated / one.std, 2)}")
        errors.append(error)
    if errors:
        print(f"Gain in the fits' errors {mean(errors[0] / errors[1]):.2f}")

    # The same number of values on both sides: adjacent pairs that also read the driven electrodes.
    full = eit.Model(
        replace(RIG, protocol=eit.Protocol.standard(16, current=1e-3, include_driven=True))
    )
    noise = found.noise / np.sqrt(np.mean(full.simulate(ROD) ** 2))
    print(f"Against 256 adjacent values: {eit.design(full, ROD, noise=noise).gain:.2f}")
    others: dict[str, dict] = {
        "sum": {"limit": "sum"},
        "sum of squares": {"limit": "sum-of-squares"},
        "positions too": {"positions": True},
        "208 rows": {"rows": 208},
        "32 rows": {"rows": 32},
        "image of the rod's place": {"region": ROD.shapes[0]},
    }
    for name, options in others.items():
        start = time.process_time()
        gain = eit.design(model, ROD, noise=NOISE, **options).gain
        print(f"{name}: gain {gain:.2f}, in {time.process_time() - start:.1f} s of CPU")


if __name__ == "__main__":
    main()
