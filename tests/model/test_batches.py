"""A batch against a loop over the same conductivities, and against a closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eit_fenicsx as eit
from cases import CAN, SMALL, TWO_CIRCLES, rectangle, relative, small_mesh

FENICSX, SLOW = pytest.mark.fenicsx, pytest.mark.slow
RNG = np.random.default_rng(0)
BAR = eit.Setup(
    eit.Disk(1.0, 0.5), eit.Electrodes(2, 1.0, 0.02), eit.Protocol([[1.0, -1.0]], [[1.0, -1.0]])
)
LONG = replace(SMALL, domain=eit.Disk(0.2, height=math.inf))


@pytest.fixture(params=[pytest.param("fenicsx", marks=FENICSX), pytest.param("jax", marks=SLOW)])
def backend(request):
    return request.param


@pytest.fixture(scope="module")
def made():
    return {}


@pytest.fixture
def model(made, backend):
    if backend not in made:
        made[backend] = eit.Model(SMALL, backend, quality="paper", mesh=small_mesh())
    return made[backend]


def draw(model, *shape):
    return np.random.default_rng(len(shape)).lognormal(0, 1, (*shape, len(model.mesh.cells)))


def assert_like_a_loop(model, batch, tolerance=1e-10, **options):
    found = model.simulate(batch, **options)
    assert found.shape == (len(batch), len(model.setup.protocol))
    for row, conductivity in zip(found, batch, strict=True):
        assert relative(row, model.simulate(conductivity, **options)) < tolerance


def test_each_bar_has_the_resistance_of_its_slices_and_contacts(backend):
    model = eit.Model(BAR, backend, mesh=rectangle(2.0, 1.0, 8, 3), order=1)
    rng = np.random.default_rng(1)
    slices, z = rng.uniform(0.1, 3, (11, 8)), rng.uniform(0.01, 1, (11, 2))
    sigma = slices[:, (4 * model.mesh.centroids[:, 0]).astype(int)]
    expected = (np.sum(0.25 / slices, axis=1) + z.sum(axis=1)) / 0.5
    assert_allclose(model.simulate(sigma, contact_impedance=z), expected[:, None], rtol=1e-11)


def test_arrays_and_lists(model):
    assert_like_a_loop(model, draw(model, 11))
    assert_like_a_loop(model, draw(model, 1).tolist())
    assert_like_a_loop(model, (TWO_CIRCLES, draw(model), eit.Phantom(2.0), 0.3, TWO_CIRCLES))
    for empty in ([], draw(model, 0)):
        assert model.simulate(empty).shape == (0, len(SMALL.protocol))


def test_a_batch_leaves_no_trace_in_the_next_jacobian(model):
    other = TWO_CIRCLES.with_parameters(0.8 * TWO_CIRCLES.parameters)
    for wrt in ("conductivity", "electrode_widths")[: 1 + (model.backend == "fenicsx")]:
        before = model.jacobian(TWO_CIRCLES, wrt=wrt)
        model.simulate([other, draw(model)])
        assert relative(model.jacobian(TWO_CIRCLES, wrt=wrt), before) < 1e-12


def test_no_bit_of_a_frame_depends_on_the_others(model):
    sigma = draw(model, 11)
    whole = model.simulate(sigma)
    assert_array_equal(model.simulate(sigma[::-1])[::-1], whole)
    assert_array_equal(model.simulate(sigma[6:7]), whole[6:7])


@pytest.mark.parametrize("z", [1e-10, 1e-6, 1e2])
def test_extreme_contacts_and_contrasts_lose_no_digits(model, z):
    sigma = np.where(draw(model, 5) > 4, [[1], [1e-6], [1e6], [1e3], [1e-3]], 1.0)
    assert_like_a_loop(model, sigma, 1e-7, contact_impedance=z)


@pytest.mark.slow
def test_complex_values_and_tensors(model):
    sigma = draw(model, 3)
    admittive = sigma * np.exp(1j * RNG.uniform(-1.3, 1.3, sigma.shape))
    assert_like_a_loop(model, admittive)
    assert_like_a_loop(model, [sigma[0], admittive[1], sigma[2]])
    assert_like_a_loop(model, sigma, contact_impedance=0.01 - 0.02j)
    assert_like_a_loop(model, sigma[..., None, None] * np.array([[2, 0.5], [0.5, 1]]))


@pytest.mark.slow
def test_fields_and_long_bodies(model, backend):
    ramp = eit.Field(lambda p, x: 1 + p["slope"] * x[:, 0], {"slope": 1.0})
    assert_like_a_loop(model, [ramp, ramp.with_parameters([-2.0])])
    long = eit.Model(LONG, backend, quality="paper", mesh=small_mesh())
    assert_like_a_loop(long, draw(long, 3), 1e-8)


@pytest.mark.fenicsx
def test_solids():
    solid = eit.Model(CAN, "fenicsx", mesh=eit.Mesh.generate(CAN, "paper", 0.35), order=1)
    assert_like_a_loop(solid, draw(solid, 3))
    assert_like_a_loop(solid, draw(solid, 2), contact_impedance=0.1 - 0.3j)


@pytest.mark.slow
@pytest.mark.fenicsx
def test_other_solvers_and_meshes_along_outlines():
    iterated = eit.Model(SMALL, "fenicsx", mesh=small_mesh(), preconditioner="gamg")
    assert_like_a_loop(iterated, draw(iterated, 2))
    options = {"pc_type": "none", "ksp_max_it": 1}
    starved = eit.Model(SMALL, "fenicsx", mesh=small_mesh(), petsc_options=options)
    with pytest.raises(eit.SolverError, match="did not converge"):
        starved.simulate(draw(starved, 2))
    long = eit.Model(LONG, "fenicsx", quality="paper", mesh=small_mesh())
    assert_like_a_loop(long, draw(long, 3) * (1 + 0.5j), 1e-8)
    one = eit.Phantom(0.5, TWO_CIRCLES.shapes[:1])
    fine = eit.Model(SMALL, "fenicsx", quality="fine", order=1)
    assert_like_a_loop(fine, [one, eit.Phantom(1.0), TWO_CIRCLES, one])


def test_noise_is_that_of_a_loop_with_one_generator(model):
    sigma, rng = draw(model, 6) * np.logspace(-1, 1, 6)[:, None], np.random.default_rng(5)
    noisy = model.simulate(sigma, noise=0.01, seed=5)
    for row, each in zip(noisy, sigma, strict=True):
        assert relative(row, model.simulate(each, noise=0.01, seed=rng)) < 1e-10
        assert relative(row, model.simulate(each)) == pytest.approx(0.01, rel=0.3)


def test_what_was_one_conductivity_still_is():
    model = eit.Model(BAR, mesh=rectangle(2.0, 1.0, 1, 1), order=1)  # as many cells as dimensions
    along = (2 / 4 + 0.04) / 0.5
    for one in ([4.0, 4.0], [[4.0, 0], [0, 1]], np.diag([4.0, 1]), [np.diag([4.0, 1])] * 2):
        assert_allclose(model.simulate(one), [along], rtol=1e-11)
    assert_allclose(model.simulate([np.array([4.0, 4.0])] * 3), [[along]] * 3, rtol=1e-11)


def test_a_refusal_names_the_frame(model):
    sigma = draw(model, 7)
    sigma[5, 2] = -1
    with pytest.raises(eit.InputError, match=r"index 5 of the batch.*cell 3 must be positive"):
        model.simulate(sigma)
    with pytest.raises(eit.InputError, match=r"index 1 of the batch.*outside"):
        model.simulate([TWO_CIRCLES, eit.Phantom(1.0, [eit.Circle(0.1, 0.15, 0, 2)])])
    with pytest.raises(eit.InputError, match=r"\(7, 8\) for each frame and electrode"):
        model.simulate(sigma, contact_impedance=np.ones((6, 8)))
    with pytest.raises(eit.InputError, match=r"has shape.*batch"):
        model.simulate(sigma.T)
    with pytest.raises(eit.InputError, match="needs about"):
        model.simulate(np.broadcast_to(1.0, (10**11, sigma.shape[1])))
    with pytest.raises(eit.InputError, match="one conductivity"):
        model.jacobian([TWO_CIRCLES, TWO_CIRCLES])
