"""What any correct discretisation of the electrode model satisfies."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import SMALL, TWO_CIRCLES, rectangle, relative, small_mesh, with_contacts


@pytest.mark.parametrize("order", [1, 2, 3])
def test_reciprocity(backend, order):
    """Driving a and reading b equals driving b and reading a, from separate solves.

    One solve's transfer matrix is symmetric by construction. Renumbered, the second model has
    another ground, other currents and another factor.
    """
    rng, mesh = np.random.default_rng(order), small_mesh()
    a, b = (p - p.mean() for p in rng.normal(size=(2, 1, 8)))
    sigma = rng.uniform(0.1, 2, len(mesh.cells))

    def reading(drive, measure, k):
        setup = replace(SMALL, protocol=eit.Protocol(drive[:, k], measure[:, k]))
        renumbered = eit.Mesh(mesh.points, mesh.cells, [mesh.electrodes[i] for i in k])
        model = eit.Model(setup, backend, mesh=renumbered, order=order)
        return model.simulate(sigma, contact_impedance=SMALL.electrodes.impedances[k])

    forth, back = reading(a, b, np.arange(8)), reading(b, a, np.roll(np.arange(8), 3))
    assert forth == pytest.approx(back, rel=1e-10)


def test_reciprocity_of_the_fields(backend):
    """Each drive's own potential, read through Robin's condition and not from a transfer matrix."""
    rng, mesh = np.random.default_rng(0), small_mesh()
    currents = rng.normal(size=(3, 8))
    currents -= currents.mean(axis=1, keepdims=True)
    setup = replace(SMALL, protocol=eit.Protocol(currents, currents))
    model = eit.Model(setup, backend, mesh=mesh, order=1)
    sigma = rng.uniform(0.1, 2, len(mesh.cells))
    u, U = model.potentials(sigma), np.empty_like(currents)
    for k, (edges, z) in enumerate(zip(mesh.electrodes, SMALL.electrodes.impedances, strict=True)):
        areas = SMALL.domain.depth * np.hypot(*np.diff(mesh.points[edges], axis=1)[:, 0].T)
        U[:, k] = (u[:, edges].mean(axis=2) @ areas + z * currents[:, k]) / areas.sum()
    readings = U @ currents.T
    assert relative(readings, readings.T) < 1e-10
    assert relative(readings.ravel(), model.simulate(sigma)) < 1e-10


def test_scaling_every_resistance_scales_every_voltage(backend):
    mesh = small_mesh()
    model, sigma = eit.Model(SMALL, backend, mesh=mesh, order=1), 1 + mesh.centroids[:, 0]
    tripled = model.simulate(sigma / 3, contact_impedance=3 * SMALL.electrodes.impedances)
    assert relative(tripled, 3 * model.simulate(sigma)) < 1e-11


def test_cell_arrays_follow_the_meshs_order(backend):
    mesh = small_mesh()
    order = np.random.default_rng(0).permutation(len(mesh.cells))
    shuffled = eit.Mesh(mesh.points, mesh.cells[order][:, ::-1], mesh.electrodes)
    sigma = 1 + 4 * mesh.centroids[:, 1]
    one, other = (eit.Model(SMALL, backend, mesh=m, order=1) for m in (mesh, shuffled))
    assert relative(other.simulate(sigma[order]), one.simulate(sigma)) < 1e-11
    assert relative(other.jacobian(sigma[order]), one.jacobian(sigma)[:, order]) < 1e-10


@pytest.mark.parametrize(("order", "cells"), [(1, (8, 16)), (2, (4, 8)), (3, (8, 16))])
def test_convergence_rate(backend, order, cells):
    """A resistance is an energy, so its error falls as h^2p.

    The body is a quarter annulus with electrodes on its arcs, where u is logarithmic in the radius.
    """
    from eit_fenicsx.mesh.nodes import lattice

    z, sigma = 0.1, 2.0
    exact = (np.log(3) / sigma + z / 1 + z / 3) / (np.pi / 2)
    setup = eit.Setup(eit.Disk(1.0), eit.Electrodes(2, 1.0, z), eit.Protocol([[1, -1]], [[1, -1]]))

    def bent(xy):
        return (1 + xy[..., :1]) * np.stack([np.cos(xy[..., 1]), np.sin(xy[..., 1])], axis=-1)

    errors = []
    for n in cells:
        flat = rectangle(2, np.pi / 2, n, 4 * n)
        nodes = bent(lattice(2, order) / order @ flat.nodes)
        mesh = eit.Mesh(bent(flat.points), flat.cells, flat.electrodes, nodes)
        model = eit.Model(setup, backend, mesh=mesh, order=order)
        errors.append(abs(model.simulate(np.full(len(mesh.cells), sigma))[0] - exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * order, abs=0.3)


def taylor_order(function, x, jacobian, step):
    direction = step * np.abs(x) * np.random.default_rng(0).uniform(-1, 1, len(x))
    base = function(x)
    far, near = (
        np.linalg.norm(function(x + h * direction) - base - h * jacobian @ direction)
        for h in (1, 0.5)
    )
    return np.log2(far / near)


MIXED = eit.Phantom(
    0.5,
    [
        eit.Ellipse(0.07, 0.04, 0.07, 0.05, 30.0, 1.5),
        eit.Fourier(0.06, -0.08, -0.04, 0.1, cos=[0.1, -0.05], sin=[0.05, 0.1]),
    ],
)


@pytest.mark.parametrize(
    ("quality", "phantom"),
    [("paper", TWO_CIRCLES), ("default", TWO_CIRCLES), ("default", MIXED)],
    ids=["paper", "default", "mixed"],
)
def test_taylor_remainder_of_the_shape_jacobian(backend, quality, phantom):
    model = eit.Model(SMALL, backend, quality=quality, mesh=small_mesh(quality))

    def simulate(p):
        return model.simulate(phantom.with_parameters(p))

    order = taylor_order(simulate, phantom.parameters, model.jacobian(phantom), 1e-3)
    assert order == pytest.approx(2, abs=0.1)


@pytest.mark.slow
def test_shape_jacobian_on_a_fitted_mesh_against_remeshing(backend):
    model = eit.Model(SMALL, backend, quality="fine")
    p = MIXED.parameters
    step = 2e-3 * p * np.random.default_rng(0).uniform(-1, 1, len(p))
    ahead, behind = (model.simulate(MIXED.with_parameters(p + s)) for s in (step, -step))
    assert relative(model.jacobian(MIXED) @ step, (ahead - behind) / 2) < 5e-3


@pytest.mark.parametrize("order", [1, 2, 3])
def test_taylor_remainders_of_the_cell_and_contact_jacobians(backend, order):
    model = eit.Model(SMALL, backend, mesh=small_mesh(), order=order)
    sigma, z = TWO_CIRCLES.conductivity(model.mesh.centroids), SMALL.electrodes.impedances
    by_cells = taylor_order(model.simulate, sigma, model.jacobian(sigma), 1e-2)
    by_contacts = taylor_order(
        lambda z: model.simulate(sigma, contact_impedance=z),
        z,
        model.jacobian(sigma, wrt="contact_impedance"),
        1e-2,
    )
    assert (by_cells, by_contacts) == pytest.approx((2, 2), abs=0.05)


def test_a_changed_contact_impedance_equals_a_setup_that_has_it(backend):
    z, mesh = np.linspace(0.3, 0.1, 8), small_mesh()
    model = eit.Model(SMALL, backend, quality="paper", mesh=mesh)
    before = model.simulate(TWO_CIRCLES)
    other = eit.Model(with_contacts(SMALL, z), backend, quality="paper", mesh=mesh)
    assert (
        relative(model.simulate(TWO_CIRCLES, contact_impedance=z), other.simulate(TWO_CIRCLES))
        < 1e-12
    )
    assert relative(model.simulate(TWO_CIRCLES), before) < 1e-12
