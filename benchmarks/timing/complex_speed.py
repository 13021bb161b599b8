"""The CPU time of a complex solve with its Jacobian, over a real one's on the same mesh.

Each call is at a new point, so it includes the assembly and the factor. The circle's phase is 80°
from the background's, and the contacts are capacitive.
"""

import time

import numpy as np

import eit_fenicsx as eit

DISK = eit.Setup.load("paper")
CAN = eit.Setup(
    eit.Cylinder(1.0, 1.0), eit.Electrodes(16, 0.2, 0.05, rings=[0.5]), eit.Protocol.standard(16)
)
MODELS = [
    (DISK, "fenicsx", "auto"),
    (DISK, "fenicsx", "gamg"),
    (DISK, "jax", "auto"),
    (CAN, "fenicsx", "auto"),
    (CAN, "jax", "auto"),
]


def seconds(model: eit.Model, is_complex: bool, on_cells: bool) -> float:
    """The least of three calls, after one that compiles."""
    turn = np.exp(1j * np.radians(80)) if is_complex else 1.0
    z, times = model.setup.electrodes.impedances / np.sqrt(turn), []
    for size in (1.4, 1.5, 1.6, 1.7):
        flat, solid = (
            eit.Circle(0.3, 0.4, 0.2, size * turn),
            eit.Sphere(0.3, 0.4, 0.2, 0.5, size * turn),
        )
        phantom = eit.Phantom(0.7, [flat if model.mesh.dim == 2 else solid])
        sigma = phantom.conductivity(model.mesh.centroids) if on_cells else phantom
        start = time.process_time()
        model.jacobian(sigma, contact_impedance=z)
        times.append(time.process_time() - start)
    return min(times[1:])


if __name__ == "__main__":
    for setup, backend, preconditioner in MODELS:
        model = eit.Model(setup, backend, preconditioner=preconditioner)
        for name, on_cells in (("shape", False), ("cells", True)):
            real, complex_ = (seconds(model, kind, on_cells) for kind in (False, True))
            print(
                f"{model.mesh.dim}D, {len(model.mesh.cells):,} cells, {backend}, {preconditioner}, "
                f"{name}: {1e3 * real:.0f} ms real, {complex_ / real:.1f} times that complex",
                flush=True,
            )
