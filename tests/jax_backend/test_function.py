"""The public function under each transformation, against closed forms and finite differences."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import eit_fenicsx as eit
from jax_backend import voltage_function

pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture(scope="module")
def resistance(bar):
    """Of the slices' conductivities, then the two contact impedances."""
    voltages = voltage_function(bar.model())
    return lambda q: voltages(q[:-2][bar.slice_of_cell], q[-2:])[0]


@pytest.mark.slow
def test_vmap_gives_each_resistance_and_keeps_a_breakdown_to_its_own_row(bar, resistance):
    batch = np.random.default_rng(0).uniform(0.1, 3, (5, bar.slices + 2))
    batch[2, 3], batch[3, -1], batch[4, 0] = -1.0, -50.0, np.nan
    found = jax.jit(jax.vmap(resistance))(batch)
    assert found.dtype == np.float64
    assert_allclose(found[:2], [bar.resistance(q[:-2], q[-2:]) for q in batch[:2]], rtol=1e-12)
    assert np.isnan(found[2:]).all()


@pytest.mark.slow
def test_grad_and_hessian_match_the_closed_form(bar, resistance):
    q, slab = np.r_[bar.sigma, bar.z], 2 / bar.slices / bar.section
    gradient, hessian = jax.jit(lambda q: (jax.grad(resistance)(q), jax.hessian(resistance)(q)))(q)
    assert_allclose(gradient, np.r_[-slab / bar.sigma**2, [1 / bar.section] * 2], rtol=1e-11)
    assert_allclose(hessian, np.diag(np.r_[2 * slab / bar.sigma**3, 0, 0]), atol=1e-10)


@pytest.mark.parametrize("transform", [jax.jacfwd, jax.jacrev])
@pytest.mark.slow
def test_shape_jacobian_matches_finite_differences(disk, phantom, differences, transform):
    found = jax.jit(transform(voltage_function(disk, phantom)))(phantom.parameters)
    expected = differences(lambda p: disk.simulate(phantom.with_parameters(p)), phantom.parameters)
    assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.slow
def test_a_fitted_mesh_follows_the_parameters_until_a_cell_folds(phantom):
    setup = eit.Setup(
        eit.Disk(1.0), eit.Electrodes(3, 0.4, 0.01), eit.Protocol([[1, -1, 0]], [[1, 0, -1]])
    )
    model = eit.Model(setup, "jax", quality="fine", order=1)
    voltages = voltage_function(model, phantom)
    moved = phantom.with_parameters(phantom.parameters + np.array([0.03, 0.02, 0, 0, 0]))
    change = voltages(moved.parameters) - voltages(phantom.parameters)
    # `simulate` meshes each phantom afresh, and the error of P1 differs from mesh to mesh.
    assert_allclose(change, model.simulate(moved) - model.simulate(phantom), rtol=0.1)
    assert np.isnan(voltages([0.35, 0.9, 0.2, 1.4, 0.7])).all()


def test_wrong_arguments_are_named(disk, phantom):
    voltages = voltage_function(disk, phantom)
    with pytest.raises(eit.InputError, match="Expected 5 values"):
        voltages(np.ones(4))
    with pytest.raises(eit.InputError, match="one contact impedance or 5"):
        voltages(phantom.parameters, np.ones(3))
    with jax.enable_x64(False), pytest.raises(eit.InputError, match="jax_enable_x64"):
        voltages(phantom.parameters)
    with pytest.raises(eit.InputError, match="needs a Model"):
        voltage_function(disk.setup)
    with pytest.raises(eit.InputError, match="must be a Phantom"):
        voltage_function(disk, phantom.parameters)


@pytest.mark.usefixtures("x64")
@pytest.mark.slow
def test_complex_values(disk, phantom):
    admittive, z = eit.Phantom(0.7 + 0.3j, phantom.shapes), 0.01 - 0.02j
    voltages, p = voltage_function(disk, phantom), admittive.parameters
    expected = disk.simulate(admittive, contact_impedance=z)
    np.testing.assert_allclose(voltages(p, z), expected, rtol=1e-10)
    J = disk.jacobian(admittive, contact_impedance=z)
    found = jax.jacfwd(voltages, holomorphic=True)(p, z)
    np.testing.assert_allclose(found, J, atol=1e-10 * abs(J).max())
    assert np.isnan(voltages(p - np.array([0, 0, 0, 0, 0.75]), z)).all()
