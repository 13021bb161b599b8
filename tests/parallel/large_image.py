"""Run by the tests, alone and under mpirun: images in too little memory for a Jacobian."""

import sys

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.inverse.large import image_size
from eit_fenicsx.parallel import is_first_rank, world
from eit_fenicsx.storage import memory

rank, results = world().rank if world() else 0, {}
# The ranks must agree on a method, although only one of them is short of memory.
memory.find_memory_limit = lambda: 1e12 if rank else 1e6
electrodes = eit.Electrodes(16, 0.3, 1e-2, rings=[0.4, 0.9])
setup = eit.Setup(eit.Cylinder(1.0, 1.3), electrodes, eit.Protocol.standard(16))
model = eit.Model(setup, "fenicsx", mesh=eit.Mesh.generate(setup, "paper", 0.2), order=1)
frame, empty = (
    model.simulate(eit.Phantom(1.0, shapes), noise=1e-4, seed=len(shapes))
    for shapes in ([eit.Sphere(0.3, 0.4, 0.1, 0.6, 3.0)], [])
)
for name, readings, options in (("iterated", 128, {}), ("combined", 80, {"linear": True})):
    image_size._FEWEST = readings
    image = eit.image(model, frame, reference=empty, **options)
    assert (image.status, image.options["jacobian"]) == ("converged", "products")
    results[name] = image.change
    if is_first_rank():  # which alone saves an image
        results[f"{name} errors"] = image.std
np.savez(f"{sys.argv[1]}-{rank}.npz", **results)
