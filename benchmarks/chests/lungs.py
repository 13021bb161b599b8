"""Tidal images of simulated breaths, beside our GREIT and pyEIT's. Needs the extra `bench`.

    python benchmarks/chests/lungs.py thorax_breaths.npz

The file holds each breath's `body`, `expiration`, `inspiration` and true `ventilation`.
"""

import sys
from collections.abc import Callable

import numpy as np
from lungs_scores import against_truth
from pyeit import mesh
from pyeit.eit import protocol
from pyeit.eit.greit import GREIT

import eit_fenicsx as eit
from eit_fenicsx.problem.bodies.anatomies import ANATOMIES

# From a body's name and two frames to 32 × 32 pixels.
type Method = Callable[[str, np.ndarray, np.ndarray], np.ndarray]


def ours(method: str) -> Method:
    models = {anatomy: eit.Model(eit.Setup.load(anatomy)) for anatomy in ANATOMIES}

    def image(body: str, expiration: np.ndarray, inspiration: np.ndarray) -> np.ndarray:
        return eit.image(models[body], inspiration, reference=expiration, method=method).pixels(32)

    return image


def pyeit_greit() -> Method:
    greit = GREIT(mesh.create(16, h0=0.07), protocol.create(16, parser_meas="fmmu"))
    greit.setup(p=0.5, lamb=0.01, perm=1, jac_normalized=True)

    def image(body: str, expiration: np.ndarray, inspiration: np.ndarray) -> np.ndarray:
        change = greit.solve(inspiration, expiration, normalize=True)
        # pyEIT's electrode 1 is on −x and 5 on +y, and its row 0 is at the bottom.
        return np.real(greit.mask_value(change, mask_value=np.nan)[2]).T

    return image


def main(path: str) -> None:
    with np.load(path) as file:
        bodies, *breaths = (file[k] for k in ("body", "expiration", "inspiration", "ventilation"))
    print(f"{'':24}correlation   side  centre")
    methods = {"ours": ours("map"), "our GREIT": ours("greit"), "pyEIT's GREIT": pyeit_greit()}
    for name, method in methods.items():
        cases = zip(bodies.tolist(), *breaths, strict=True)
        scores = np.array([against_truth(method(*case), truth) for *case, truth in cases])
        for body in (*ANATOMIES, "all"):
            means = scores[(bodies == body) | (body == "all")].mean(axis=0)
            print(f"{name:16}{body:8}" + "{:11.3f}{:7.3f}{:8.3f}".format(*means))


if __name__ == "__main__":
    main(sys.argv[1])
