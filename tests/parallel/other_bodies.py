"""Run by the tests, alone and under mpirun: fields, tensors and long bodies on each rank."""

import math
import sys
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.parallel import world

sys.path.insert(0, str(Path(__file__).parents[1]))
from cases import SMALL, TWO_CIRCLES, small_mesh


def waves(p, x):
    return jnp.exp(jnp.sin(x @ p["k"]).mean(axis=1))


few, many = (eit.Field(waves, {"k": np.arange(2.0 * n).reshape(2, n)}) for n in (1, 9))
mesh, results = small_mesh("default"), {}
tensors = TWO_CIRCLES.conductivity(mesh.centroids)[:, None, None] * [[2, 0.5], [0.5, 1 + 0.3j]]
for body, domain in (("slab", SMALL.domain), ("long", eit.Disk(0.2, height=math.inf))):
    model = eit.Model(replace(SMALL, domain=domain), "fenicsx", mesh=mesh)
    results |= {
        f"{body} voltages": model.simulate(few),
        f"{body} batch": model.simulate([few, tensors, TWO_CIRCLES], noise=0.01, seed=1),
        f"{body} potentials": model.potentials(few),
        f"{body} by few": model.jacobian(few),
        f"{body} by contacts": model.jacobian(few, wrt="contact_impedance"),
        f"{body} by widths": model.jacobian(few, wrt="electrode_widths"),
        f"{body} by many": model.jacobian(many),
        f"{body} by tensors": model.jacobian(tensors),
    }
np.savez(f"{sys.argv[1]}-{world().rank if world() else 0}.npz", **results)
