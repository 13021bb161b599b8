"""A small setup on each kind of body. As a script, it saves what FEniCSx computes on each."""

import functools
import sys
import tempfile
from pathlib import Path

import numpy as np

import eit_fenicsx as eit
from closed_forms import write_hull


def four(width, **layout):
    return eit.Electrodes(4, width, [0.01, 0.02, 0.05, 0.1], **layout)


LID = [[0.2, 0.2, 1], [0.7, 0.3, 1], [0.5, 0, 0.5], [0.5, 0.6, 0.4]]
BODIES = {
    "sheet": (
        eit.Disk(1, 0.1),
        four(
            0.2,
            positions=[[1, 0], [0, 0.5], [-0.5, 0], [0, -0.4]],
            placement=["wall", *3 * ["face"]],
        ),
    ),
    "box": (eit.Box([1, 1, 1]), four(0.2, positions=LID, placement=[*3 * ["wall"], "inside"])),
    "ball": (eit.Ball(1), four(0.5, rings=[-0.3, 0.4], layout="zigzag")),
    "half-space": (eit.HalfSpace(), four(0.4, positions=[[0, 0], [1, 0], [2, 0], [1, 1]])),
    "prism": (eit.Prism(eit.Oval(1, 0.7), 1), four(0.4)),
    "bands": (eit.Cylinder(0.5, 2), four(np.pi, rings=[0.4, 0.8, 1.2, 1.6], height=0.2)),
    "surface": (eit.Ball(1), four(0.8)),
}


@functools.cache
def solve(name, backend):
    """The model, a random σ a cell, and at that the voltages and both their Jacobians."""
    setup = eit.Setup(*BODIES[name], eit.Protocol.standard(4, include_driven=True))
    if name == "surface":
        with tempfile.TemporaryDirectory() as folder:
            path = write_hull(Path(folder, "ball.stl"), eit.Sphere(1, 0, 0, 0, 1).outline)
            mesh = eit.Mesh.load(path, setup.electrodes)
    else:
        mesh = eit.Mesh.generate(setup, "default" if name == "sheet" else "paper", 0.3)
    model = eit.Model(setup, backend, mesh=mesh, order=1 if name == "surface" else 2)
    sigma = np.random.default_rng(0).uniform(0.5, 2, len(mesh.cells))
    results = [model.simulate(sigma), model.jacobian(sigma)]
    if backend == "fenicsx" or name == "sheet":  # JAX compiles anew for each mesh
        results.append(model.jacobian(sigma, wrt="contact_impedance"))
    return model, sigma, results


if __name__ == "__main__":
    from mpi4py import MPI

    arrays = {f"{n} {k}": x for n in BODIES for k, x in enumerate(solve(n, "fenicsx")[2])}
    if MPI.COMM_WORLD.rank == 0:
        np.savez(sys.argv[1], **arrays)
