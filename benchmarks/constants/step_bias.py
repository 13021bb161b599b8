"""Fit the constants of `Step.bias` again.

    python benchmarks/constants/step_bias.py

A circle is simulated with the step unshifted, and sharp on a mesh along its outline. The part of
the difference that a change of radius explains is the bias, in widths of the step.

The terms are alike, so their constants trade against each other. This fit gives 0.037, 0.014 and
0.087 where 0.04, 0.02 and 0.06 are in use, and leaves 0.006 widths where those leave 0.008.
"""

from unittest.mock import patch

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.backend.embedding import Step

SETUP, EMPTY = eit.Setup.load("paper"), eit.Phantom(1.0)
# Polarisabilities (σ − 1)/(σ + 1), from plastic to metal.
MU = np.array([-0.999, -0.9, -0.75, -0.5, -0.25, 0.25, 0.5, 0.65, 0.8, 0.9, 0.97, 0.999])
# Nearer to metal the bias rises too steeply for these terms. It is printed, but not fitted.
FITTED_UP_TO = 0.9
CIRCLES = [(0.2, 0.5, 0.1), (0.3, -0.3, 0.35), (0.4, 0.05, -0.25), (0.25, -0.45, -0.4)]
PHANTOMS = [eit.Phantom(1.0, [eit.Circle(*c, (1 + m) / (1 - m))]) for c in CIRCLES for m in MU]


def signals(model: eit.Model) -> np.ndarray:
    """Differences from the empty disk, in which the error at the electrodes cancels."""
    empty = model.simulate(EMPTY)
    return np.array([model.simulate(phantom) - empty for phantom in PHANTOMS])


def biases(model: eit.Model, sharp: np.ndarray) -> np.ndarray:
    """For each of MU, the mean over the circles."""
    by_radius = np.array([model.jacobian(phantom)[:, 0] for phantom in PHANTOMS])
    excess = np.vecdot(by_radius, signals(model) - sharp) / np.vecdot(by_radius, by_radius)
    return excess.reshape(-1, len(MU)).mean(axis=0) / Step.on(model.mesh, model.order).width


def main() -> None:
    sharp = signals(eit.Model(SETUP, quality="fine"))
    models = [eit.Model(SETUP, order=order) for order in (2, 3)]
    with patch.object(Step, "bias", return_value=0.0):
        measured = np.concatenate([biases(model, sharp) for model in models])
    in_use = np.concatenate([Step.on(model.mesh, model.order).bias(MU) for model in models])
    # Each order has its own stiffness, and they share the last term.
    mu = np.tile(MU, 2)
    terms = np.c_[np.kron(np.eye(2), (MU * (1 + MU) ** 2)[:, None]), mu**6]
    used = abs(mu) <= FITTED_UP_TO
    for name, values in (("fitted", measured), ("in use", in_use)):
        constants = np.linalg.lstsq(terms[used], values[used])[0]
        left = np.sqrt(np.mean((terms @ constants - measured)[used] ** 2))
        form = "{}: stiffness {:.3f} for P2 and {:.3f} for P3, {:.3f} mu^6; leaves {:.4f} rms"
        print(form.format(name, *constants, left))
    print("order      mu  measured  in use")
    for row in zip(np.repeat([2, 3], len(MU)), mu, measured, in_use, strict=True):
        print("{:5d}{:8.3f}{:10.3f}{:8.3f}".format(*row))


if __name__ == "__main__":
    main()
