from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import relative, shared
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.methods.fits.multipoles import Multipoles
from eit_fenicsx.problem.acquisition.patterns import touching

CAN = eit.Setup(
    eit.Cylinder(1.0, 1.3),
    eit.Electrodes(10, 0.4, 0.05, rings=[0.4, 0.9]),
    eit.Protocol.standard(10),
)
EMPTY, Z = eit.Phantom(0.5), CAN.electrodes.impedances


@pytest.fixture(scope="module")
def can():
    return eit.Model(CAN)


def zigzag(radius, height, lower, upper, width, slides=0.0):
    xy = radius * np.exp(1j * (np.arange(16) * np.pi / 8 + slides))
    places = np.c_[xy.real, xy.imag, np.resize([upper, lower], 16)]
    electrodes = eit.Electrodes(16, width, 1e-3, positions=places.tolist())
    return eit.Setup(eit.Cylinder(radius, height), electrodes, eit.Protocol.standard(16))


def centres(phantom):
    return np.array(sorted([[s.x, s.y, s.z] for s in phantom.shapes], key=lambda c: c[2]))


@pytest.mark.slow
def test_multipoles_agree_with_solves(can):
    multipoles, empty = Multipoles(can, (EMPTY, Z)), can.simulate(EMPTY)
    ball = eit.Phantom(0.5, [eit.Sphere(0.3, 0.35, -0.2, 0.6, 0.42)])
    change = can.simulate(ball) - empty
    assert relative(multipoles.simulate(ball, Z) - empty, change) < 0.02
    for step, column in zip(1e-6 * np.eye(6), multipoles.jacobian(ball, Z).T, strict=True):
        a, b = (
            multipoles.simulate(ball.with_parameters(ball.parameters + s), Z) for s in (step, -step)
        )
        assert relative(column, (a - b) / 2e-6) < 1e-3

    low, high = (
        eit.Model(replace(CAN, domain=eit.Cylinder(1.0, h))).simulate(EMPTY) for h in (1.25, 1.35)
    )
    assert relative(0.1 * multipoles.by_level(CAN.domain), high - low) < 0.15


@pytest.mark.slow
def test_a_sphere_smaller_than_a_cell_keeps_its_size(can):
    truth, fine = (
        eit.Phantom(0.5, [eit.Sphere(0.1, 0.3, 0.4, 0.6, 500)]),
        eit.Model(CAN, quality="fine"),
    )
    hidden = fine.simulate(truth.with_parameters([0.1, 0.3, 0.4, 0.6, 0.5, 0.5]))
    fit = eit.invert(can, fine.simulate(truth), reference=hidden, fixed={"sigma": 500})
    assert fit.status == "converged"
    assert fit.phantom.parameters[:4] == pytest.approx(truth.parameters[:4], abs=2e-3)


@pytest.mark.slow
def test_a_model_recovers_the_sphere_that_it_simulated(can):
    truth = eit.Phantom(0.5, [eit.Sphere(0.3, 0.3, -0.2, 0.6, 1.5)])
    fit = eit.invert(can, can.simulate(truth), reference=can.simulate(EMPTY), circles="auto")
    assert fit.status == "converged"
    assert fit.phantom.parameters == pytest.approx(truth.parameters, abs=1e-3)


def test_only_a_noisy_electrode_counts_for_less():
    protocol, rng = eit.Protocol.standard(16), np.random.default_rng(0)
    root = rng.normal(size=(16, 16))
    clean = (protocol.drives @ root @ root.T @ protocol.measures.T)[tuple(protocol.pairs.T)]
    through, noise = touching(protocol, (5,)), 1e-2 * rng.normal(size=len(clean))

    def weights(frame):
        data = Observations(
            protocol, frame[None], None, np.ones(len(frame)), None
        ).discount_noisy_electrodes()
        return data.weights / data.weights.max(), data.notes

    assert not weights(clean)[1]
    assert not weights(clean + noise)[1]
    found, (note,) = weights(clean + noise * np.where(through, 30, 1))
    assert "electrode 5 " in note
    assert found[~through] == pytest.approx(1)
    assert found[through] == pytest.approx(1 / 30, rel=0.4)


@pytest.mark.slow
def test_two_small_spheres_in_a_rough_tank():
    """The electrodes are not where the setup says, and the spheres raise the water."""
    slides = 0.04 * np.random.default_rng(0).normal(size=16)
    before, after = (eit.Model(zigzag(1.0, h, 0.45, 1.05, 0.3, slides)) for h in (1.5, 1.508))
    truth = eit.Phantom(1.0, [eit.Sphere(0.17, 0.1, 0.5, z, 0.2) for z in (0.45, 1.05)])
    data, reference = after.simulate(truth, noise=1e-4, seed=0), before.simulate(eit.Phantom(1.0))
    stated = eit.Model(zigzag(1.0, 1.5, 0.45, 1.05, 0.3))
    fit = eit.invert(stated, data, reference=reference, circles="auto")
    assert fit.status == "converged"
    assert centres(fit.phantom) == pytest.approx(centres(truth), abs=0.06)
    found = np.angle(
        np.array(fit.setup.electrodes.positions) @ [1, 1j, 0] / 1j ** (np.arange(16) / 4)
    )
    assert np.std(found - slides) < 0.2 * np.std(slides)


@pytest.mark.slow
def test_the_pail_with_a_bad_contact():
    data = eit.read(shared("data/goemf/avgdata_ph2t1.mat"), frames=2)
    fit = eit.invert(eit.Model(zigzag(0.15, 0.3, 0.1, 0.2, 0.01)), data, circles="auto")
    assert fit.status == "converged"
    errors = centres(fit.phantom) - [[0, 0.07, 0.1], [0, 0.07, 0.2]]
    assert np.linalg.norm(errors, axis=1).max() < 0.035


@pytest.mark.slow
@pytest.mark.parametrize(("has_driven", "r", "order"), [(True, 0.006, 2), (False, 0.025, 1)])
def test_a_fit_goes_on_to_the_noise_whatever_the_signals_size(has_driven, r, order):
    """Under a planar array, the smaller sphere changes the frame by under a ten-thousandth."""
    grid = 0.1 + 0.03 * (np.arange(4) - 1.5)
    electrodes = eit.Electrodes(
        16, 0.012, 1e-3, positions=[[x, y, 0.1] for y in grid for x in grid]
    )
    protocol = eit.Protocol.standard(16, current=1e-3, include_driven=has_driven)
    setup = eit.Setup(eit.Box((0.2, 0.2, 0.1)), electrodes, protocol)
    model = eit.Model(setup, mesh=eit.Mesh.generate(setup, "paper", 0.02), order=order)
    truth = eit.Phantom(0.2, [eit.Sphere(r, 0.12, 0.09, 0.06, 0.03)])
    empty, data = model.simulate(eit.Phantom(0.2)), model.simulate(truth)
    data += 0.005 * np.std(data - empty) * np.random.default_rng(0).normal(size=len(data))
    fit = eit.invert(model, data, reference=empty)
    assert (fit.status, fit.relative_residual < 0.0055) == ("converged", True)
    assert fit.phantom.shapes[0].sigma == pytest.approx(0.03, abs=0.01)
