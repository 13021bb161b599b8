"""Accuracy against voltages computed without finite elements.

    python benchmarks/accuracy/exact_cases.py EXACT.npz {voltages,invert,coverage} \\
        [QUALITY] [BACKEND] [N]

EXACT.npz holds `fixed_` and `general_` `parameters` (r, x, y, sigma, background) and `voltages` for
the setup `paper`.
"""

import sys
import time
from collections import Counter

import numpy as np
from threadpoolctl import threadpool_limits

import eit_fenicsx as eit

KNOWN = {"fixed": {"sigma": 1.4, "background": 0.7}, "general": {}}
type Cases = dict[str, list[tuple[np.ndarray, np.ndarray]]]


def voltages(model: eit.Model, cases: Cases) -> None:
    errors = [
        np.linalg.norm(model.simulate(eit.Phantom(p[4], [eit.Circle(*p[:4])])) - exact)
        / np.linalg.norm(exact)
        for p, exact in cases["fixed"] + cases["general"]
    ]
    print(f"{len(errors)} cases: median error {np.median(errors):.1e}, worst {max(errors):.1e}")


def invert(model: eit.Model, cases: Cases) -> None:
    for kind, rows in cases.items():
        errors, seconds, statuses = [], [], Counter[str]()
        for truth, exact in rows:
            began = time.process_time()
            fit = eit.invert(model, exact, fixed=KNOWN[kind])
            seconds.append(time.process_time() - began)
            errors.append(np.linalg.norm(fit.phantom.parameters - truth))
            statuses[fit.status] += 1
            print(
                f"{kind} {truth} {fit.status} {errors[-1]:.1e} {seconds[-1]:.1f} s", file=sys.stderr
            )
        print(
            f"{kind}: mean error {np.mean(errors):.1e}, median {np.median(errors):.1e}, worst "
            f"{max(errors):.1e}; median CPU time {np.median(seconds):.1f} s; {dict(statuses)}"
        )


def coverage(model: eit.Model, cases: Cases) -> None:
    """Each fixed case twice with 0.1% noise: once with the noise stated, once estimated."""
    rng, inside = np.random.default_rng(0), []
    for stated in (1e-3, None):
        for truth, exact in cases["fixed"]:
            noisy = exact + 1e-3 * np.sqrt(np.mean(exact**2)) * rng.standard_normal(len(exact))
            fit = eit.invert(model, noisy, fixed=KNOWN["fixed"], noise=stated)
            inside.append((np.abs(fit.phantom.parameters - truth) <= 1.96 * fit.std)[:3])
    stated_share, estimated_share = np.reshape(inside, (2, -1)).mean(axis=1)
    print(
        f"{len(inside)} cases: the 95% intervals hold the truth {np.mean(inside):.1%} of the time; "
        f"r, x, y: {np.mean(inside, axis=0)}; stated {stated_share:.1%}, estimated "
        f"{estimated_share:.1%}"
    )


def main(path: str, task: str, quality: str = "default", backend: str = "", n: str = "100") -> None:
    with np.load(path) as file:
        cases = {
            kind: list(zip(file[f"{kind}_parameters"], file[f"{kind}_voltages"], strict=True))[
                : int(n)
            ]
            for kind in KNOWN
        }
    model = eit.Model(eit.Setup.load("paper"), backend or None, quality=quality)
    with threadpool_limits(1):
        {"voltages": voltages, "invert": invert, "coverage": coverage}[task](model, cases)


if __name__ == "__main__":
    main(*sys.argv[1:])
