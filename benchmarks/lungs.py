"""Tidal images of simulated breaths, beside pyEIT's GREIT. Needs the extra `bench`.

    python benchmarks/lungs.py thorax_breaths.npz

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
from eit_fenicsx.bodies.linear_model import linear_model
from eit_fenicsx.problem import anatomies
from eit_fenicsx.problem.anatomies import ANATOMIES
from eit_fenicsx.result.raster import Raster

# From a body's name and two frames to 32 × 32 pixels.
type Method = Callable[[str, np.ndarray, np.ndarray], np.ndarray]


def chest(anatomy: str) -> eit.Setup:
    wall = np.array(anatomies.chest(anatomy).points)
    width = np.linalg.norm(wall[1] - wall[0])
    belt = eit.Electrodes(16, float(width), 0.01, 90.0, "clockwise", spacing="length")
    return eit.Setup(eit.Polygon(wall.tolist()), belt, eit.Protocol.standard(16, current=5e-3))


def ours() -> Method:
    models = {anatomy: eit.Model(chest(anatomy)) for anatomy in ANATOMIES}

    def image(body: str, expiration: np.ndarray, inspiration: np.ndarray) -> np.ndarray:
        model = models[body]
        linear = linear_model(model, body, expiration)
        x = linear.normalised(inspiration) @ linear.linear_map(linear.hyperparameters(inspiration))
        raster = Raster.of(model.mesh, model.setup, 32)
        return np.where(raster.inside, x[raster.cells], np.nan)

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
    for name, method in (("ours", ours()), ("pyEIT's GREIT", pyeit_greit())):
        cases = zip(bodies.tolist(), *breaths, strict=True)
        scores = np.array([against_truth(method(*case), truth) for *case, truth in cases])
        for body in (*ANATOMIES, "all"):
            means = scores[(bodies == body) | (body == "all")].mean(axis=0)
            print(f"{name:16}{body:8}" + "{:11.3f}{:7.3f}{:8.3f}".format(*means))


if __name__ == "__main__":
    main(sys.argv[1])
