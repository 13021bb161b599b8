"""Tidal images of simulated breaths, beside our GREIT and, with the extra `bench`, pyEIT's.

    python benchmarks/chests/lungs.py thorax_breaths.npz

The file holds each breath's `body`, `expiration`, `inspiration` and true `ventilation`. If it has
the `dead` lung too, the leak is of those breaths whose `scenario` is not "other level".
"""

import sys
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from lungs_scores import against_truth, leak

import eit_fenicsx as eit

ANATOMIES = "adult", "neonate", "pig"
# From a body's name and two frames to 32 × 32 pixels.
type Method = Callable[[str, np.ndarray, np.ndarray], np.ndarray]


def ours(method: str) -> Method:
    models = {anatomy: eit.Model(eit.Setup.load(anatomy)) for anatomy in ANATOMIES}

    def image(body: str, expiration: np.ndarray, inspiration: np.ndarray) -> np.ndarray:
        return eit.image(models[body], inspiration, reference=expiration, method=method).pixels(32)

    return image


def pyeit_greit() -> Method:
    from pyeit import mesh
    from pyeit.eit import protocol
    from pyeit.eit.greit import GREIT

    greit = GREIT(mesh.create(16, h0=0.07), protocol.create(16, parser_meas="fmmu"))
    greit.setup(p=0.5, lamb=0.01, perm=1, jac_normalized=True)

    def image(body: str, expiration: np.ndarray, inspiration: np.ndarray) -> np.ndarray:
        change = greit.solve(inspiration, expiration, normalize=True)
        # pyEIT's electrode 1 is on −x and 5 on +y, and its row 0 is at the bottom.
        return np.real(greit.mask_value(change, mask_value=np.nan)[2]).T

    return image


def main(path: str) -> None:
    file = dict(np.load(path))
    bodies, truths = file["body"], file["ventilation"]
    dead = file.get("dead", 0 * truths) * (file["scenario"] != "other level")[:, None, None]
    print(f"{'':24}correlation   side  centre   leak")
    methods = {"ours": ours("map"), "our GREIT": ours("greit")}
    methods |= {"pyEIT's GREIT": pyeit_greit()} if find_spec("pyeit") else {}
    for name, method in methods.items():
        images = map(method, bodies.tolist(), file["expiration"], file["inspiration"])
        scores = np.ma.masked_invalid(
            [
                (*against_truth(image, truth), leak(image, truth, mask) if mask.any() else np.nan)
                for image, truth, mask in zip(images, truths, dead, strict=True)
            ]
        )
        for body in (*ANATOMIES, "all"):
            means = scores[(bodies == body) | (body == "all")].mean(axis=0).filled(np.nan)
            print(f"{name:16}{body:8}" + "{:11.3f}{:7.3f}{:8.3f}{:7.3f}".format(*means))


if __name__ == "__main__":
    main(sys.argv[1])
