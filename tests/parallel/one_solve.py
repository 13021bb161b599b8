"""Run by the tests, alone and under mpirun: each rank saves all that it has computed."""

import sys
from pathlib import Path

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.inverse.large.field_jacobian import prepare_products
from eit_fenicsx.model.model import discretisation

sys.path.insert(0, str(Path(__file__).parents[1]))
from cases import SMALL, TWO_CIRCLES, small_mesh

model = eit.Model(SMALL, "fenicsx", mesh=small_mesh("default"))
sigma = TWO_CIRCLES.conductivity(model.mesh.centroids)
fine = eit.Model(SMALL, "fenicsx", quality="fine")
multigrid = eit.Model(SMALL, "fenicsx", mesh=model.mesh, preconditioner="gamg")
one = eit.Phantom(0.5, TWO_CIRCLES.shapes[:1])
fit = eit.invert(model, model.simulate(one, noise=1e-4, seed=1))
z, backend = SMALL.electrodes.impedances, discretisation(model).solver
matrix = next(iter(backend._solutions.matrices.values())).matrix
admittive = eit.Phantom(0.5 - 0.02j, [eit.Circle(0.06, 0.07, 0.05, 0.3 + 1.5j)])
capacitive = {"contact_impedance": z * (0.3 - 1j)}
cells = admittive.conductivity(model.mesh.centroids)
np.savez(
    f"{sys.argv[1]}-{matrix.comm.rank}.npz",
    voltages=model.simulate(TWO_CIRCLES),
    by_shapes=model.jacobian(TWO_CIRCLES),
    by_cells=model.jacobian(sigma),
    by_contacts=model.jacobian(sigma, wrt="contact_impedance"),
    by_positions=model.jacobian(TWO_CIRCLES, wrt="electrode_positions"),
    tangent=prepare_products(model, sigma, z).times(sigma),
    adjoint=prepare_products(model, sigma, z).transposed_times(np.arange(64.0)),
    product=backend.cell_jacobian(sigma, z).times(np.c_[sigma, sigma**2]),
    transposed=backend.cell_jacobian(sigma, z).transposed_times(np.eye(64, 2)),
    fine=fine.simulate(one),
    fine_by_shapes=fine.jacobian(one),
    multigrid=multigrid.simulate(sigma),
    complex_voltages=model.simulate(admittive, noise=0.01, seed=0, **capacitive),
    complex_by_shapes=model.jacobian(admittive, **capacitive),
    complex_by_cells=model.jacobian(cells),
    complex_by_contacts=model.jacobian(cells, wrt="contact_impedance", **capacitive),
    complex_potentials=model.potentials(cells),
    complex_fine=fine.jacobian(admittive),
    complex_multigrid=multigrid.jacobian(cells, **capacitive),
    fit=fit.phantom.parameters,
    share=matrix.getValuesCSR()[2].size,
)
