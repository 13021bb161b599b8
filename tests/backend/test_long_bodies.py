"""Long bodies, against the series for an endless cylinder, a tall 3D model and each other."""

import functools
import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import eit_fenicsx as eit
import jax_backend
from cases import INPUTS, SMALL, TWO_CIRCLES, relative, small_mesh, taylor_order
from eit_fenicsx.model.geometry import slide_electrodes
from eit_fenicsx.model.unit_transfer import unit_transfer
from eit_fenicsx.model.variants import with_order
from eit_fenicsx.studies.cross_check import _simulate_reciprocal_pair

LONG = replace(
    SMALL,
    domain=eit.Disk(0.2, height=math.inf),
    electrodes=replace(SMALL.electrodes, height=0.05),
)
LOSSY = eit.Phantom(0.5 + 0.5j, [eit.Circle(0.06, 0.07, 0.05, 1.5 + 0.2j)])
# Enough parameters for the sensitivities at the quadrature points to be the cheaper way.
WAVES = eit.Field(
    lambda p, x: jnp.exp(jnp.sin(x @ p["k"]).mean(axis=1)),
    {"k": np.random.default_rng(0).normal(size=(2, 9)) / 0.1},
)


@functools.cache
def small(backend):
    return eit.Model(LONG, backend, mesh=small_mesh("default"))


def ring(domain, width, z, height=None):
    return eit.Setup(domain, eit.Electrodes(16, width, z, height=height), eit.Protocol.standard(16))


def series(protocol, width, height):
    """The readings of an endless unit cylinder at 1 S/m, under uniform current densities.

    The wall answers the current cos nθ cos kz with the potential I_n(k) / (k I_n′(k)) times that.
    """
    x, weights = np.polynomial.legendre.leggauss(24)
    edges = np.r_[0, np.geomspace(0.5, 16, 6), np.arange(32, 400, 16)]
    k = (edges[:-1, None] + np.diff(edges)[:, None] * (x + 1) / 2).ravel()
    dk = (np.diff(edges)[:, None] * weights / 2).ravel()
    n, ratios = np.arange(2000), np.zeros((2001, len(k)))  # I_(n+1) / I_n, by recurrence from above
    for order in n[::-1]:
        ratios[order] = 1 / (2 * (order + 1) / k + ratios[order + 1])
    assert ratios[3] == pytest.approx(special.ive(4, k) / special.ive(3, k))
    along_z = 1 / (n[:, None] + k * ratios[:-1]) @ (np.sinc(k * height / 2 / np.pi) ** 2 * dk)
    terms = along_z * np.sinc(n * width / 2 / np.pi) ** 2 * np.where(n, 2, 1) / (2 * np.pi**2)
    apart = np.arange(16)[:, None] - np.arange(16)
    R = np.cos(2 * np.pi / 16 * apart[..., None] * n) @ terms
    return (protocol.drives @ R @ protocol.measures.T)[tuple(protocol.pairs.T)]


@pytest.mark.fenicsx
@pytest.mark.parametrize(
    ("width", "height"), [pytest.param(0.05, 0.05, marks=pytest.mark.slow), (0.2, 0.6)]
)
def test_against_the_series_of_an_endless_cylinder(width, height):
    """Behind poor contacts the current density is uniform."""
    setup = ring(eit.Disk(1.0, height=math.inf), width, 1e3, height)
    model = eit.Model(setup, mesh=eit.Mesh.generate(setup, size=0.15))
    expected = series(setup.protocol, width, height)
    assert model.simulate(eit.Phantom(1.0)) == pytest.approx(expected, rel=2e-3)


@pytest.mark.fenicsx
@pytest.mark.slow
def test_against_a_tall_body_with_wide_good_contacts_and_an_off_centre_core():
    field = eit.Field(
        lambda p, x: jnp.exp(-p["depth"] * jnp.exp(-((x[:, 0] - 0.3) ** 2 + x[:, 1] ** 2) / 0.3)),
        {"depth": 1.5},
    )
    electrodes, protocol = eit.Electrodes(8, 0.35, 0.03), eit.Protocol.standard(8)
    long, tall = (
        eit.Model(eit.Setup(domain, electrodes, protocol)).simulate(field)
        for domain in (eit.Disk(1.0, height=math.inf), eit.Cylinder(1.0, 5.0))
    )
    assert long == pytest.approx(tall, rel=0.01)


def conductivity(name, model):
    cells = TWO_CIRCLES.conductivity(model.mesh.centroids)
    return {"cells": cells, "shapes": TWO_CIRCLES, "complex": LOSSY, "field": WAVES}[name]


KINDS = [
    "cells",
    *(pytest.param(k, marks=pytest.mark.slow) for k in ("shapes", "field")),
]


@pytest.mark.fenicsx
@pytest.mark.slow
@pytest.mark.parametrize("name", ["cells", "complex", "field"])
def test_backends_agree(name):
    one, other = small("fenicsx"), small("jax")
    sigma = conductivity(name, one)
    assert relative(one.simulate(sigma), other.simulate(sigma)) < 1e-9
    assert relative(one.potentials(sigma), other.potentials(sigma)) < 1e-9
    for wrt in ("conductivity", "contact_impedance", "electrode_positions", "electrode_widths"):
        assert relative(one.jacobian(sigma, wrt=wrt), other.jacobian(sigma, wrt=wrt)) < 1e-9


@pytest.mark.fenicsx
@pytest.mark.parametrize("name", KINDS)
@pytest.mark.slow
def test_taylor_order(name):
    model, rng = small("fenicsx"), np.random.default_rng(1)
    sigma, z = conductivity(name, model), LONG.electrodes.impedances
    p = getattr(sigma, "parameters", sigma)
    step, dz, slides = (
        0.3 * p * rng.normal(size=len(p)),
        z * rng.normal(size=8),
        rng.normal(size=8) / 30,
    )
    rebuild = getattr(sigma, "with_parameters", np.asarray)
    for function, wrt, direction in (
        (lambda h: model.simulate(rebuild(p + h * step)), "conductivity", step),
        (lambda h: model.simulate(sigma, contact_impedance=z + h * dz), "contact_impedance", dz),
        (
            lambda h: slide_electrodes(model, h * slides).simulate(sigma),
            "electrode_positions",
            slides,
        ),
    ):
        assert taylor_order(function, model.jacobian(sigma, wrt=wrt) @ direction) > 1.9


@pytest.mark.fenicsx
def test_the_derivative_by_the_widths_is_that_of_new_meshes():
    def voltages(width):
        setup = replace(LONG, electrodes=replace(LONG.electrodes, width=width))
        return eit.Model(setup, mesh=eit.Mesh.generate(setup, size=0.025)).simulate(eit.Phantom(1))

    slope = small("fenicsx").jacobian(eit.Phantom(1), wrt="electrode_widths").sum(axis=1)
    assert relative(slope, (voltages(0.072) - voltages(0.068)) / 0.004) < 0.02


@pytest.mark.fenicsx
def test_the_potential_beside_good_contacts_is_their_voltage():
    setup = replace(LONG, protocol=eit.Protocol.standard(8, measure="electrodes"))
    model = eit.Model(setup, mesh=small_mesh("default"))
    given = {"conductivity": TWO_CIRCLES, "contact_impedance": 1e-6}
    u, U = model.potentials(**given), model.simulate(**given).reshape(-1, 8)
    under = np.array([np.median(u[:, np.unique(own)], axis=1) for own in model.mesh.electrodes])
    assert relative(under.T, U) < 0.03


@pytest.mark.slow
def test_as_a_jax_function():
    model = eit.Model(LONG, mesh=eit.Mesh.generate(LONG, "paper", 0.06), order=1)
    sigma, weights = conductivity("cells", model), np.random.default_rng(2).normal(size=64)
    voltages, z = jax_backend.voltage_function(model), LONG.electrodes.impedances
    with jax.enable_x64(True):
        gradients = jax.jit(jax.grad(lambda s, z: weights @ voltages(s, z), (0, 1)))(sigma, z)
        assert np.isnan(voltages(-sigma)).all()
    for gradient, wrt in zip(gradients, ("conductivity", "contact_impedance"), strict=True):
        assert relative(gradient, weights @ model.jacobian(sigma, wrt=wrt)) < 1e-9


@pytest.mark.fenicsx
def test_reciprocity_with_the_electrodes_numbered_backwards():
    model = small("fenicsx")
    pair = _simulate_reciprocal_pair(
        model, conductivity("cells", model), LONG.electrodes.impedances, 0
    )
    assert relative(*pair) < 1e-10


@pytest.mark.fenicsx
def test_another_order_on_the_same_mesh():
    model = small("fenicsx")
    linear = eit.Model(LONG, mesh=model.mesh, order=1).simulate(
        TWO_CIRCLES.conductivity(model.mesh.centroids)
    )
    changed = with_order(model, 1).simulate(TWO_CIRCLES.conductivity(model.mesh.centroids))
    assert relative(changed, linear) < 1e-12


@pytest.mark.fenicsx
def test_a_slab_on_the_same_mesh_does_not_share_the_kept_transfer():
    long = small("fenicsx")
    slab = eit.Model(replace(SMALL, domain=eit.Disk(0.2)), mesh=long.mesh)
    assert unit_transfer(long)[0, 0] > 3 * unit_transfer(slab)[0, 0]


@pytest.mark.fenicsx
@pytest.mark.slow
def test_a_tall_trunks_resistive_core_is_imaged():
    """The data are of a 3D cylinder four radii high."""
    setup = ring(eit.Disk(0.2, height=math.inf), 0.015, 1e-2)
    model = eit.Model(setup, mesh=eit.Mesh.generate(setup, size=0.03))
    image = eit.image(model, np.loadtxt(INPUTS / "trunk.csv"))
    radii = np.linalg.norm(model.mesh.centroids, axis=1)
    core, bark = (np.median(image.conductivity[part]) for part in (radii < 0.06, radii > 0.15))
    assert image.status == "converged"
    assert core < 0.7 * bark


@pytest.mark.fenicsx
@pytest.mark.slow
def test_calibration_and_a_fit_to_data_from_another_mesh():
    angles = 20 - 45 * np.arange(8) + np.array([0, 0, 3, 0, 0, -2, 0, 0])
    slipped = eit.Electrodes(8, 0.07, 0.01, positions=angles, height=0.05)
    truth = eit.Phantom(0.5, TWO_CIRCLES.shapes[:1])
    rig = eit.Model(replace(LONG, electrodes=slipped))
    empty, data = (rig.simulate(body, noise=1e-5, seed=0) for body in (eit.Phantom(0.5), truth))
    found = eit.calibrate(small("fenicsx"), empty)
    errors = (np.array(found.setup.electrodes.positions) - angles + 180) % 360 - 180
    assert np.std(errors) < 0.3
    model = eit.Model(found.setup, mesh=eit.Mesh.generate(found.setup, size=0.025))
    fit = eit.invert(model, data, reference=empty, fixed={"sigma": 1.5})
    assert fit.status == "converged"
    assert fit.phantom.parameters == pytest.approx(truth.parameters, abs=0.003)
