"""Two finite element codes, differentiated in two ways, on the same mesh."""

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import SMALL, TWO_CIRCLES, assert_backends_agree, small_mesh
from eit_fenicsx.model.model import discretisation, model_of

pytestmark = pytest.mark.fenicsx


@pytest.mark.parametrize(("quality", "order"), [("paper", 1), ("default", 2), ("default", 3)])
def test_each_order_with_two_circles_and_unequal_contacts(quality, order):
    assert_backends_agree(SMALL, TWO_CIRCLES, mesh=small_mesh(quality), order=order)


@pytest.mark.slow
def test_other_shapes_on_a_fitted_mesh():
    shapes = [
        eit.Ellipse(0.07, 0.04, 0.07, 0.05, 30, 1.5),
        eit.Fourier(0.05, -0.08, -0.04, 0.1, [0.1], [-0.05]),
    ]
    assert_backends_agree(SMALL, eit.Phantom(0.5, shapes), quality="fine")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_random_setups(seed):
    rng = np.random.default_rng(seed)
    count, radius, background = int(rng.integers(3, 8)), *10 ** rng.uniform(-2, 1, 2)
    width = rng.uniform(0.2, 0.8) * 2 * np.pi * radius / count
    z = 10 ** rng.uniform(-4, 0, count) * width / background
    drives = rng.normal(size=(3, count))
    setup = eit.Setup(
        eit.Disk(radius, rng.uniform(0.1, 2)),
        eit.Electrodes(count, width, z.tolist(), rng.uniform(0, 360)),
        eit.Protocol(drives - drives.mean(axis=1, keepdims=True), rng.normal(size=(4, count))),
    )
    circle = eit.Circle(*radius * rng.uniform(0.2, 0.4, 3), background * 10 ** rng.uniform(-1, 1))
    mesh = eit.Mesh.generate(setup, size=0.2 * radius)
    assert_backends_agree(setup, eit.Phantom(background, [circle]), mesh=mesh, order=1 + seed)


def test_inversions_end_at_the_same_point():
    models = [eit.Model(SMALL, name, mesh=small_mesh("default")) for name in ("fenicsx", "jax")]
    data = models[0].simulate(TWO_CIRCLES, noise=1e-4, seed=0)
    one, other = (eit.invert(model, data, circles=2) for model in models)
    assert (one.status, other.status) == ("converged", "converged")
    assert np.abs(one.phantom.parameters - other.phantom.parameters).max() < 1e-6


def test_cells_after_a_phantom_on_a_fitted_mesh():
    """The phantom moves the mesh's nodes, which must not stay moved."""
    anchor = eit.Phantom(0.5, TWO_CIRCLES.shapes[:1])
    model = model_of(discretisation(eit.Model(SMALL, "fenicsx", quality="fine")).choose_for(anchor))
    sigma = anchor.conductivity(model.mesh.centroids)
    before = model.simulate(sigma)
    model.simulate(anchor.with_parameters(anchor.parameters * 1.05))
    assert model.simulate(sigma) == pytest.approx(before, rel=1e-12)
