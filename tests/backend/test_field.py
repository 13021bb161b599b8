"""A user's field on both backends, against closed forms, shapes and Taylor remainders."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import eit_fenicsx as eit
import jax_backend
from cases import CAN, SMALL, rectangle, relative, small_mesh, taylor_order
from eit_fenicsx.model.geometry import slide_electrodes


def layers(p, x):
    step = jax.nn.sigmoid((x[:, 1] - p["level"] - p["slope"] * x[:, 0]) / 0.03)
    return p["lower"] + (p["upper"] - p["lower"]) * step


def network(p, x):
    return jnp.exp(jnp.tanh(x @ p["w"] + p["b"]) @ p["out"])


def lossy_network(p, x):
    return network(p, x) + 0.3j * jnp.exp(p["b"][0] * x[:, 0])


def weights(dim, scale):
    draw = np.random.default_rng(0).normal
    return {"w": draw(size=(dim, 6)) / scale, "b": draw(size=6), "out": 0.3 * draw(size=6)}


LAYERS = eit.Field(layers, {"level": 0.02, "slope": 0.3, "upper": 0.2, "lower": 0.6})
FIELDS = {
    "few": LAYERS,
    "complex parameter": LAYERS.with_parameters([0.02, 0.3, 0.2 + 0.1j, 0.6]),
    "many": eit.Field(network, weights(2, 0.1)),
    "complex of real parameters": eit.Field(lossy_network, weights(2, 0.1)),
}
EACH = [pytest.param(k, marks=[pytest.mark.slow] * ("complex" in k)) for k in FIELDS]


@functools.cache
def small(backend):
    return eit.Model(SMALL, backend, mesh=small_mesh("default"))


@pytest.mark.parametrize("name", FIELDS)
def test_taylor_order(name):
    model, field = small(None), FIELDS[name]
    p = field.parameters
    step = p * np.random.default_rng(1).normal(size=len(p))
    step = step * np.where(p.imag, 0.6 + 0.8j, 1) if np.iscomplexobj(p) else step

    def voltages(h):
        return model.simulate(field.with_parameters(p + h * step))

    assert taylor_order(voltages, model.jacobian(field) @ step) > 1.95


def assert_backends_agree(models, field, wrts):
    one, other = models
    assert relative(one.simulate(field), other.simulate(field)) < 1e-9
    assert relative(one.potentials(field), other.potentials(field)) < 1e-9
    assert max(map(relative, one.jacobian(field).T, other.jacobian(field).T)) < 1e-9
    for wrt in wrts:
        assert relative(one.jacobian(field, wrt=wrt), other.jacobian(field, wrt=wrt)) < 1e-9


@pytest.mark.fenicsx
@pytest.mark.parametrize("name", EACH)
def test_backends_agree(name):
    wrts = "contact_impedance", "electrode_positions", "outline"
    assert_backends_agree((small("fenicsx"), small("jax")), FIELDS[name], wrts)


@pytest.mark.fenicsx
@pytest.mark.slow
def test_backends_agree_in_three_dimensions():
    mesh = eit.Mesh.generate(CAN, "paper", size=0.35)
    models = [eit.Model(CAN, name, mesh=mesh) for name in ("fenicsx", "jax")]
    assert_backends_agree(models, eit.Field(network, weights(3, 0.7)), ["electrode_positions"])


def test_the_field_stays_where_it_is_as_electrodes_slide(backend):
    model, slides = small(backend), 0.1 * np.random.default_rng(2).normal(size=8)
    slope = model.jacobian(LAYERS, wrt="electrode_positions") @ slides
    assert taylor_order(lambda h: slide_electrodes(model, h * slides).simulate(LAYERS), slope) > 1.9


@pytest.mark.fenicsx
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_error_falls_at_the_elements_rate(order):
    """Between the ends of a bar with σ = exp(2x), the resistance is ∫ dx/σ and two contacts."""
    field = eit.Field(lambda p, x: jnp.exp(p["rate"] * x[:, 0]), {"rate": 2.0})
    setup = eit.Setup(eit.Disk(1), eit.Electrodes(2, 1.0, 0.1), eit.Protocol([[1, -1]], [[1, -1]]))
    models = [eit.Model(setup, mesh=rectangle(1, 1, n, n), order=order) for n in (4, 8)]
    coarse, fine = (model.simulate(field)[0] - (1 - np.exp(-2)) / 2 - 0.2 for model in models)
    assert np.log2(coarse / fine) == pytest.approx(2 * order, abs=0.25)


def test_the_papers_circle_as_a_field_is_the_built_in_one(backend, models):
    def circle(p, x):
        inside = p["r"] ** 2 - (x[:, 0] - p["x"]) ** 2 - (x[:, 1] - p["y"]) ** 2
        step = jnp.arctan(inside / 0.01) / jnp.pi + 0.5
        return p["background"] + (p["sigma"] - p["background"]) * step

    phantom = eit.Phantom(0.7, [eit.Circle(0.3, 0.2, -0.4, 1.4)])
    field = eit.Field(circle, dict(zip(phantom.names, phantom.parameters, strict=True)))
    model = models("paper", backend, "paper")
    assert relative(model.simulate(field), model.simulate(phantom)) < 1e-11
    assert relative(model.jacobian(field), model.jacobian(phantom)) < 1e-10


@pytest.mark.slow
def test_as_a_jax_function():
    model, field = eit.Model(SMALL, mesh=eit.Mesh.generate(SMALL, "paper", 0.06), order=1), LAYERS
    voltages = jax_backend.voltage_function(model, field)
    weights = np.random.default_rng(3).normal(size=64)
    with jax.enable_x64(True):
        power = jax.jit(jax.value_and_grad(lambda p: (weights @ voltages(p)).real))
        value, gradient = power(field.parameters)
        assert np.isnan(voltages(field.parameters * np.inf)).all()
    assert float(value) == pytest.approx((weights @ model.simulate(field)).real, rel=1e-9)
    assert relative(gradient, (weights @ model.jacobian(field)).real) < 1e-9


def test_new_values_and_meshes_compile_nothing_and_leave_the_settings(backend):
    calls = []

    def counted(p, x):
        calls.append(x.dtype)
        return layers(p, x)

    settings, model = dict(jax.config.values), small(backend)
    model.jacobian(eit.Field(counted, LAYERS.values))
    traced = len(calls)
    other = eit.Field(counted, LAYERS.values | {"level": -0.05})
    model.jacobian(other)
    other.conductivity(np.zeros((5000, 2)))
    assert calls == traced * [np.float64]
    assert dict(jax.config.values) == settings
