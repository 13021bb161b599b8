import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import eit_fenicsx as eit
from cases import SMALL, TWO_CIRCLES, relative, small_mesh
from jax_backend import voltage_function

pyadjoint = pytest.importorskip("pyadjoint")
from eit_fenicsx.adjoint import Array, simulate  # noqa: E402
from eit_fenicsx.adjoint.operations import PARTIALS  # noqa: E402


@pytest.fixture(autouse=True)
def tape():
    with pyadjoint.set_working_tape(), jax.enable_x64(True):
        pyadjoint.continue_annotation()
        yield
        pyadjoint.pause_annotation()


@pytest.fixture(scope="module")
def model():
    return eit.Model(SMALL, "fenicsx", mesh=small_mesh("default"))


def functional(m, voltages):
    return m.sum(m.log(1 + 1e3 * voltages**2)) + voltages[3] * voltages[5]


def assert_as_jax(taped, pure, values):
    """The Taylor order, the gradient and the tangent of each control, away from the taped point."""
    controls = [Array(value) for value in values]
    J = pyadjoint.ReducedFunctional(taped(*controls), [pyadjoint.Control(c) for c in controls])
    rng = np.random.default_rng(0)
    at = [value * rng.uniform(1, 1.02, value.shape) for value in values]
    value, expected = jax.value_and_grad(pure, range(len(at)))(*at)
    for k in range(len(at)):
        h = [Array((j == k) * x * rng.uniform(0.1, 0.3, x.shape)) for j, x in enumerate(at)]
        assert pyadjoint.taylor_test(J, [Array(x) for x in at], h) >= 1.9
        assert J([Array(x) for x in at]) == pytest.approx(float(value), rel=1e-10)
        assert relative(J.derivative()[k].values, expected[k]) < 1e-8
        assert J.tlm(h) == pytest.approx(np.vdot(expected[k], h[k].values), rel=1e-8)


@pytest.mark.fenicsx
@pytest.mark.parametrize("template", [TWO_CIRCLES, None], ids=["shapes", "cells"])
@pytest.mark.slow
def test_each_control_against_jax(model, template):
    p = template.parameters if template else TWO_CIRCLES.conductivity(model.mesh.centroids)
    voltages = voltage_function(model, template)
    assert_as_jax(
        lambda p, z: functional(np, simulate(model, p, template, contact_impedance=z)),
        lambda p, z: functional(jnp, voltages(p, z)),
        [p, SMALL.electrodes.impedances],
    )


@pytest.mark.fenicsx
def test_a_gradient_needs_no_further_solve(model, monkeypatch):
    from eit_fenicsx.backend.fenicsx.solver import Solver

    sigma, z = Array(np.full(len(model.mesh.cells), 0.4)), pyadjoint.AdjFloat(0.01)
    voltages = simulate(model, sigma, contact_impedance=z)
    J = pyadjoint.ReducedFunctional(voltages @ voltages, [pyadjoint.Control(c) for c in (sigma, z)])
    monkeypatch.delattr(Solver, "solve")
    by_sigma, by_z = J.derivative()
    # Voltages are homogeneous of degree −1 in (σ, 1/z).
    scaling = by_sigma.values @ sigma.values - by_z * 0.01
    assert scaling == pytest.approx(-2 * voltages.values @ voltages.values, rel=1e-9)


@pytest.mark.slow
def test_every_operation_against_jax():
    def formula(m, a, b):
        terms = [getattr(m, f.__name__)(*(a, b)[: f.nin]) for f in PARTIALS]
        total = sum((k + 1) * term.sum() for k, term in enumerate(terms))
        total = total + m.linalg.norm(a[0] @ (a * b)[:, np.array([0, 0, 2])][np.array([0, 1, 1])])
        return total + m.dot(b, 2 / b - b[0] * b**2) + m.mean(abs(-(np.ones((4, 2)) @ a @ b)))

    a, b = np.array([[0.3, 1.2, 2.0], [1.5, 0.4, 0.9]]), np.array([0.7, 0.8, 1.4])
    assert_as_jax(lambda *x: formula(np, *x), lambda *x: formula(jnp, *x), [a, b])


def test_what_cannot_be_taped_is_refused():
    with pytest.raises(eit.InputError, match="cumsum"):
        np.cumsum(Array([1.0, 2.0]))
    with pyadjoint.stop_annotating():
        assert np.cumsum(Array([1.0, 2.0])).tolist() == [1, 3]


def test_importing_starts_no_tape():
    code = "import eit_fenicsx.adjoint, pyadjoint; assert not pyadjoint.annotate_tape()"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("given", [{"p": 1 + 1j}, {"p": 1.0, "contact_impedance": 0.01 - 0.01j}])
def test_complex_values_are_refused(models, given):
    with pytest.raises(eit.InputError, match=r"real values only.*voltage_function"):
        simulate(models("paper", "fenicsx", "paper"), **given)
