"""Each compiled program is made slightly wrong in turn, and the backend must notice."""

import jax
import numpy as np
import pytest

import eit_fenicsx as eit
from jax_backend import backend, fields, function, programs, verification, voltage_function

REFUSAL = r"miscomputed.*another version of jax"


@pytest.fixture
def model(disk, monkeypatch):
    """As in a new process, with nothing solved and nothing verified."""
    monkeypatch.setattr(verification, "_verified", set())
    return eit.Model(disk.setup, "jax", quality="paper", mesh=disk.mesh)


def spoil(monkeypatch, module, name):
    right = getattr(module, name)

    def wrong(*arguments):
        return jax.tree.map(lambda values: values * (1 + 1e-5), right(*arguments))

    monkeypatch.setattr(module, name, wrong)


@pytest.mark.parametrize(
    ("module", "name"), [(programs, "cell_matrices"), (backend, "solve"), (programs, "read")]
)
def test_wrong_voltages_are_refused_every_time(model, phantom, monkeypatch, module, name):
    spoil(monkeypatch, module, name)
    for call in (model.simulate, model.simulate, model.potentials):
        with pytest.raises(eit.SolverError, match=REFUSAL):
            call(phantom)


@pytest.mark.parametrize(
    "name", ["matrix_tangents", "data_tangent", "cell_jacobian", "contact_jacobian"]
)
def test_a_wrong_jacobian_is_refused(model, phantom, monkeypatch, name):
    sigma = phantom.conductivity(model.mesh.centroids) if name == "cell_jacobian" else phantom
    wrt = "contact_impedance" if name == "contact_jacobian" else "conductivity"
    spoil(monkeypatch, programs, name)
    with pytest.raises(eit.SolverError, match=REFUSAL):
        model.jacobian(sigma, wrt=wrt)


def test_a_wrong_voltage_function_is_refused_even_under_jit(model, phantom, monkeypatch):
    spoil(monkeypatch, function, "_solve_for_data")
    with pytest.raises(eit.SolverError, match=REFUSAL):
        jax.jit(lambda p: voltage_function(model, phantom)(p))(phantom.parameters)


def test_an_invisible_shape_proves_nothing(model, phantom, monkeypatch):
    model.simulate(eit.Phantom(1.4, phantom.shapes))
    spoil(monkeypatch, programs, "cell_matrices")
    with pytest.raises(eit.SolverError, match=REFUSAL):
        model.simulate(phantom)


def test_a_program_is_checked_once(model, phantom, monkeypatch):
    calls, check = [], verification._CHECKS["voltages"]
    monkeypatch.setitem(verification._CHECKS, "voltages", lambda *a: calls.append(1) or check(*a))
    for scale in (1.0, 0.9):
        model.simulate(phantom.with_parameters(scale * phantom.parameters))
    assert len(calls) == 1


@pytest.mark.parametrize(("sigma", "z"), [(1e-12, 1e-10), (1e8, 1e-10), (1e6, 2e4)])
def test_extreme_values_raise_no_false_alarm(model, sigma, z):
    phantom = eit.Phantom(1.0, [eit.Circle(0.35, 0.3, 0.2, sigma)])
    for wrt in ("conductivity", "contact_impedance"):
        assert np.isfinite(model.jacobian(phantom, contact_impedance=z, wrt=wrt)).all()


@pytest.mark.usefixtures("x64")
def test_arctan_on_enough_values_to_be_vectorised():
    x = np.r_[-np.logspace(-12, 12, 99), 0, np.logspace(-12, 12, 99)]
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(fields._arctan)))(x)
    np.testing.assert_allclose([value, slope], [np.arctan(x), 1 / (1 + x**2)], rtol=1e-14)


@pytest.mark.parametrize("name", ["cell_matrices", "matrix_tangents"])
def test_an_error_in_the_imaginary_part_alone_is_refused(model, phantom, monkeypatch, name):
    model.jacobian(phantom)  # which proves nothing of the complex programs
    right = getattr(programs, name)
    monkeypatch.setattr(
        programs, name, lambda *a: jax.tree.map(lambda v: v + 1e-5j * v.imag, right(*a))
    )
    with pytest.raises(eit.SolverError, match=REFUSAL):
        model.jacobian(eit.Phantom(0.7 + 0.3j, phantom.shapes))
