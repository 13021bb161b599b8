"""Derivatives by the rig's geometry, and meshes that move."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import CAN, SMALL, TWO_CIRCLES, rectangle, relative, small_mesh
from eit_fenicsx.model.discretisation import GEOMETRY
from eit_fenicsx.model.geometry import FoldedMeshError, slide_electrodes, slide_setup

RANDOM = np.random.default_rng(0).normal(size=8)
BOX = eit.Polygon([(-0.25, -0.2), (0.25, -0.2), (0.25, 0.2), (-0.25, 0.2)], 0.05)


def remade(setups, phantom, quality="fine"):
    """Half the difference of the voltages of two setups, each on its own mesh."""
    one, other = (eit.Model(setup, quality=quality).simulate(phantom) for setup in setups)
    return (one - other) / 2


@pytest.mark.fenicsx
@pytest.mark.parametrize("kind", ["shapes", "complex cells"])
def test_the_backends_agree(kind):
    models = [eit.Model(SMALL, name, mesh=small_mesh("default")) for name in ("fenicsx", "jax")]
    sigma = TWO_CIRCLES
    if kind != "shapes":
        sigma = sigma.conductivity(models[0].mesh.centroids) + 0.2j
    for wrt in GEOMETRY:
        assert relative(*(model.jacobian(sigma, wrt=wrt) for model in models)) < 1e-9


def test_a_moved_model_has_the_jacobian_as_its_slope(backend):
    model, step = eit.Model(SMALL, backend, mesh=small_mesh("default")), 4e-4 * RANDOM
    base, J = model.simulate(TWO_CIRCLES), model.jacobian(TWO_CIRCLES, wrt="electrode_positions")
    assert J.shape == (len(base), 8)
    far, near = (
        np.linalg.norm(
            slide_electrodes(model, h * step).simulate(TWO_CIRCLES) - base - h * J @ step
        )
        for h in (1, 0.5)
    )
    assert 1.9 < np.log2(far / near) < 2.1


def test_turning_all_electrodes_is_turning_the_phantom_back():
    model, x, y = eit.Model(SMALL), 0.13, 0.05
    phantom = eit.Phantom(1.0, [eit.Circle(0.04, x, y, 3.0)])
    turned = 0.2 * model.jacobian(phantom, wrt="electrode_positions").sum(axis=1)
    assert relative(turned, model.jacobian(phantom)[:, 1:3] @ [y, -x]) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    "domain", [SMALL.domain, eit.Oval(0.25, 0.17, 0.05), BOX], ids=lambda d: d.kind
)
def test_positions_and_widths_against_remade_meshes(domain):
    setup = replace(SMALL, domain=domain, electrodes=replace(SMALL.electrodes, width=0.04))
    model, step = eit.Model(setup), 5e-4 * RANDOM
    wider = (replace(setup.electrodes, width=0.04 + h * step) for h in (1, -1))
    for wrt, setups in (
        ("electrode_positions", [slide_setup(setup, h * step) for h in (1, -1)]),
        ("electrode_widths", [replace(setup, electrodes=each) for each in wider]),
    ):
        found = model.jacobian(TWO_CIRCLES, wrt=wrt) @ step
        assert relative(found, remade(setups, TWO_CIRCLES)) < 0.02


@pytest.mark.slow
def test_the_outline_against_an_ellipse():
    """To first order an ellipse's radius is R + a·cos 2θ."""
    ovals = [replace(SMALL, domain=eit.Oval(0.2 + a, 0.2 - a, 0.05)) for a in (1e-3, -1e-3)]
    J = eit.Model(SMALL, quality="fine").jacobian(TWO_CIRCLES, wrt="outline")
    assert relative(1e-3 * J[:, 0], remade(ovals, TWO_CIRCLES)) < 0.002


@pytest.mark.slow
def test_a_known_region_stays_where_it_is():
    setup = replace(SMALL, regions=[eit.Region("pipe", 10.0, eit.Circle(0.04, 0.14, 0.03, 1.0))])
    step, water = 5e-4 * RANDOM, eit.Phantom(1.0)
    found = eit.Model(setup).jacobian(water, wrt="electrode_positions") @ step
    assert relative(found, remade([slide_setup(setup, h * step) for h in (1, -1)], water)) < 0.02


@pytest.mark.slow
def test_positions_on_a_cylinder_against_remade_meshes():
    step, water = 0.04 * np.resize(RANDOM, (2, 6)), eit.Phantom(1.0)
    angles, z = np.radians([0, 120, 240] * 2), np.repeat([0.4, 0.9], 3)

    def at(round_, up):
        points = np.c_[np.cos(angles + round_), np.sin(angles + round_), z + up]
        return replace(CAN, electrodes=replace(CAN.electrodes, rings=None, positions=points))

    drives = eit.Protocol.standard(6, include_driven=False)
    setups = [replace(at(*h * step), protocol=drives) for h in (1, -1, 0)]
    found = eit.Model(setups[2]).jacobian(water, wrt="electrode_positions") @ step.ravel()
    assert relative(found, remade(setups[:2], water, "default")) < 0.1


def test_a_far_move_gives_the_mesh_of_its_setup():
    far = slide_electrodes(eit.Model(SMALL), 0.015 * np.sign(RANDOM))
    assert np.ptp(np.linalg.norm(far.mesh.points[np.vstack(far.mesh.electrodes)], axis=2)) < 1e-12
    assert relative(far.simulate(TWO_CIRCLES), eit.Model(far.setup).simulate(TWO_CIRCLES)) < 1e-3


def test_what_cannot_move_is_refused():
    with pytest.raises(FoldedMeshError):
        slide_electrodes(eit.Model(SMALL), 0.042 * (-1) ** np.arange(8))
    bar = eit.Setup(BOX, eit.Electrodes(2, 0.1, 0.01), eit.Protocol([[1, -1]], [[1, -1]]))
    with pytest.raises(eit.InputError, match="Electrode 1 ends on a corner"):
        eit.Model(bar, mesh=rectangle(2, 1, 4, 3)).jacobian(np.ones(24), wrt="electrode_positions")
    with pytest.raises(eit.InputError, match="2D"):
        eit.Model(CAN, quality="paper").jacobian(eit.Phantom(1.0), wrt="outline")
