"""The backend through `Model`: closed forms, breakdowns, refused options and reuse."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import eit_fenicsx as eit
from eit_fenicsx.backend.embedding import Fitted
from eit_fenicsx.model.model import discretisation
from jax_backend import backend, padding
from jax_backend.system import build_system


@pytest.mark.parametrize("z", [5e-10, 0.1])
def test_bar_has_its_resistance_and_jacobians_however_good_the_contact(bar, z):
    model, sigma = bar.model(order=2), bar.sigma[bar.slice_of_cell]
    at = {"conductivity": sigma, "contact_impedance": z}
    assert_allclose(model.simulate(**at), bar.resistance(bar.sigma, [z, z]), rtol=1e-11)
    assert_allclose(model.jacobian(**at, wrt="contact_impedance"), 1 / bar.section, rtol=1e-11)
    power = bar.mesh.areas * bar.setup.domain.depth / (bar.section * sigma) ** 2
    assert_allclose(model.jacobian(**at)[0], -power, rtol=1e-10)


def test_a_contrast_that_rounding_error_swamps_is_refused(bar):
    sigma = np.where(bar.slice_of_cell == 3, 1e14, 1.0)
    with pytest.raises(eit.SolverError):
        bar.model(order=2).simulate(sigma)


def test_jacobians_at_the_point_just_simulated_factor_nothing(bar, monkeypatch):
    calls, solve = [], backend.solve
    monkeypatch.setattr(backend, "solve", lambda *a: calls.append(1) or solve(*a))
    model, sigma = bar.model(order=2), bar.sigma[bar.slice_of_cell]
    model.simulate(sigma)
    model.jacobian(sigma)
    model.jacobian(sigma, wrt="contact_impedance")
    assert len(calls) == 1
    model.simulate(2 * sigma)
    assert len(calls) == 2


def test_new_models_and_kinds_of_phantom_reuse_the_solver(disk, phantom, caplog):
    disk.jacobian(phantom)
    other = eit.Model(disk.setup, "jax", quality="paper", mesh=disk.mesh)
    with jax.log_compiles():
        other.jacobian(eit.Phantom(0.7, [*phantom.shapes, eit.Ellipse(0.2, 0.1, -0.4, 0, 10, 2)]))
    compiled = [m for m in caplog.messages if m.startswith("Compiling")]
    assert len(compiled) == 2
    assert "cell_matrices" in compiled[0]
    assert "matrix_tangents" in compiled[1]


def test_a_fitted_mesh_takes_the_sizes_of_a_slightly_larger_one(disk, monkeypatch):
    monkeypatch.setattr(padding, "_granted", {})

    def sizes(size):
        mesh = eit.Mesh.generate(disk.setup, "paper", size)
        fitted = Fitted.on(mesh, eit.Phantom(1.0, [eit.Circle(0.3, 0, 0, 1)]), disk.setup.domain)
        system = build_system(replace(discretisation(disk).problem, mesh=mesh, embedding=fitted))
        return len(mesh.cells), [a.shape for a in jax.tree.leaves(system)]

    (more, first), (fewer, second) = sizes(0.1), sizes(0.105)
    assert more > fewer
    assert first == second


@pytest.mark.parametrize("option", [{"preconditioner": "gamg"}, {"petsc_options": {"a": 1}}])
def test_petsc_settings_are_refused(bar, option):
    with pytest.raises(eit.InputError, match="fenicsx"):
        bar.model(**option)
