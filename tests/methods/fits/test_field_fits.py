"""Fits of a user's `Field`, to data whose truth is known."""

import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import eit_fenicsx as eit
from cases import CAN, SMALL, relative, small_mesh

TRUTH = {"level": 0.04, "slope": 0.3, "upper": 0.2, "lower": 0.6}
START = {"level": 0.0, "slope": 0.0, "upper": 0.3, "lower": 0.4}
EXACT = np.array([*TRUTH.values()])
CONTACTS = 1.3 * SMALL.electrodes.impedances


def layers(p, x, width=0.01):
    step = jax.nn.sigmoid((x[:, -1] - p["level"] - p["slope"] * x[:, 0]) / width)
    return p["lower"] + (p["upper"] - p["lower"]) * step


def disk(p, x):
    distance = jnp.sqrt(jnp.sum((x - p["centre"]) ** 2, axis=1) + 1e-12)
    inside = jax.nn.sigmoid((p["r"] - distance) / 0.005)
    return jnp.exp(p["outer"] + (p["inner"] - p["outer"]) * inside)


@functools.cache
def small_model(backend=None):
    return eit.Model(SMALL, backend, mesh=small_mesh("default"))


@functools.cache
def finer_model():
    return eit.Model(SMALL, mesh=eit.Mesh.generate(SMALL, "fine", size=0.008), order=3)


def measure(body=None, noise=1e-3, seed=0, model=None):
    body = body or eit.Field(layers, TRUTH)
    model = model or small_model()
    return model.simulate(body, contact_impedance=CONTACTS, noise=noise, seed=seed)


def assert_found(fit, truth=EXACT, within=3.5):
    assert fit.status == "converged"
    errors, std = fit.phantom.parameters - truth, fit.std
    assert (np.abs(errors.real) <= within * std.real).all()
    assert (np.abs(errors.imag) <= within * std.imag).all()
    assert relative(fit.phantom.parameters, truth) < 0.05


@pytest.mark.parametrize(
    "backend",
    [
        pytest.param("fenicsx", marks=pytest.mark.fenicsx),
        pytest.param("jax", marks=pytest.mark.slow),
    ],
)
def test_exact_data_give_the_field_and_the_contacts(backend):
    model = small_model(backend)
    fit = eit.invert(model, measure(noise=0, model=model), start=eit.Field(layers, START))
    assert (fit.status, fit.warnings) == ("converged", ())
    assert fit.phantom.parameters == pytest.approx(EXACT, rel=1e-4)
    assert fit.contact_impedance == pytest.approx(CONTACTS, rel=1e-3)
    assert fit.history[0].phantom.values == START
    assert fit.history[-1].relative_residual < 1e-4 * fit.history[0].relative_residual


def test_the_covariance_is_that_of_least_squares():
    model, data = small_model(), measure(noise=1e-2)
    fixed, deviation = {"contact_impedance": CONTACTS}, 1e-2 * np.sqrt(np.mean(data**2))
    fit = eit.invert(model, data, start=eit.Field(layers, START), fixed=fixed, noise=1e-2)
    J = model.jacobian(fit.phantom, contact_impedance=CONTACTS) / deviation
    assert_found(fit)
    assert fit.std == pytest.approx(np.sqrt(np.diag(np.linalg.inv(J.T @ J))), rel=0.1)


@pytest.mark.parametrize(
    "values", [(0.3, 0.3), (0.3, 0.30001), (0.5, 0.2), (300, 400), (1e-4, 1e-4)]
)
def test_poor_starts(values):
    start = eit.Field(layers, START | dict(zip(("upper", "lower"), values, strict=True)))
    assert_found(eit.invert(small_model(), measure(), start=start))


@pytest.mark.parametrize("logs", [(-0.5, -1.0), (6.0, 6.0)])
def test_an_object_is_not_lost_from_a_start_with_the_wrong_contrast(logs):
    truth = eit.Field(disk, {"centre": [0.09, -0.04], "r": 0.05, "inner": -2.5, "outer": -0.7})
    start = truth.with_parameters([0, 0, 0.06, *logs])
    fit = eit.invert(small_model(), measure(truth, noise=1e-4), start=start)
    assert_found(fit, truth.parameters)


def bump(p, x):
    square = jnp.sum((x - p["centre"]) ** 2, axis=1)
    return p["background"] * jnp.exp(p["contrast"] * jnp.exp(-square / p["width"] ** 2))


@pytest.mark.slow
def test_an_insulator_opposite_a_conductor_is_not_passed_off_as_an_answer(models):
    """From this start the search can end in a false minimum, and the status must then say so."""
    values = {"centre": [0.06, 0.033], "width": 0.047, "contrast": 0.9, "background": 0.16}
    truth, model = eit.Field(bump, values, bounds={"width": (0.005, 0.2)}), models("kit4")
    start = truth.with_parameters([0, 0, 0.04, 0, 0.3])
    fit = eit.invert(model, model.simulate(truth, noise=1e-3, seed=0), start=start)
    is_found = fit.phantom.parameters == pytest.approx(truth.parameters, rel=0.2)
    assert fit.status == ("converged" if is_found else "poor_fit")


def test_a_reference_takes_out_the_channels_gains():
    gains = 1 + 0.02 * np.random.default_rng(0).standard_normal(len(SMALL.protocol))
    data, empty = gains * measure(noise=1e-4), gains * measure(eit.Phantom(0.6), 1e-4, seed=1)
    with_it, without = (
        eit.invert(small_model(), data, start=eit.Field(layers, START), reference=reference)
        for reference in (empty, None)
    )
    assert_found(with_it)
    assert relative(with_it.predicted, data) < 0.3 * relative(without.predicted, data)


def test_fixed_values_of_arrays_and_of_their_entries():
    truth = eit.Field(disk, {"centre": [0.09, -0.04], "r": 0.05, "inner": -2.5, "outer": -0.7})
    start, data = truth.with_parameters([0.05, 0, 0.06, -1, -0.5]), measure(truth, noise=1e-4)
    fit = eit.invert(small_model(), data, start=start, fixed={"centre[1]": -0.04, "Inner": -2.5})
    assert_found(fit, truth.parameters)
    assert (fit.std > 0).tolist() == [True, False, True, False, True]
    everything = eit.invert(small_model(), data, start=start, fixed=truth.values, samples=16)
    assert (everything.status, everything.std.any()) == ("converged", False)


def test_a_bound_holds_and_is_named():
    start = eit.Field(layers, START, bounds={"slope": (-1, 0.29), "upper": (1e-6, 1e6)})
    fit = eit.invert(small_model(), measure(noise=1e-4), start=start)
    assert 0.2899 < fit.phantom.values["slope"] <= 0.29
    assert any("bound of slope" in note for note in fit.warnings)


@pytest.mark.parametrize("values", ["all", "without reciprocal pairs"])
@pytest.mark.slow
def test_a_prior_is_weighed_against_the_noise(values):
    data = measure(noise=1e-2)
    if values != "all":  # so that only the misfit shows the noise
        data[np.tril(np.ones((8, 8), bool), -1).ravel()] = np.nan
    free = eit.invert(small_model(), data, start=eit.Field(layers, START))
    value, std = free.phantom.values["slope"], free.std[1]
    start = eit.Field(layers, START, priors={"slope": (value + 2 * std, std)})
    fit = eit.invert(small_model(), data, start=start)
    assert fit.phantom.values["slope"] == pytest.approx(value + std, abs=0.3 * std)
    assert fit.std[1] == pytest.approx(std / np.sqrt(2), rel=0.2)


def test_a_parameter_without_effect_is_named():
    fit = eit.invert(small_model(), measure(), start=eit.Field(layers, START | {"idle": 1.0}))
    assert fit.status == "converged"
    assert any("do not determine idle." in note for note in fit.warnings)


def test_a_wrong_field_is_a_poor_fit():
    two = eit.Phantom(0.5, [eit.Circle(0.05, 0.1, 0.05, 5.0), eit.Circle(0.05, -0.1, 0, 5.0)])
    fit = eit.invert(small_model(), measure(two), start=eit.Field(layers, START), samples=100)
    assert (fit.status, fit.samples) == ("poor_fit", None)
    assert fit.message.startswith("This field does not explain")


@pytest.mark.parametrize("iterations", [0, 1])
def test_too_few_iterations(iterations):
    start = eit.Field(layers, START)
    fit = eit.invert(small_model(), measure(), start=start, max_iterations=iterations)
    assert fit.status == "not_converged"


@pytest.mark.slow
@pytest.mark.parametrize("has_reference", [False, True])
def test_the_error_bars_hold_the_error_of_the_mesh(has_reference):
    sharp, model = functools.partial(layers, width=0.002), finer_model()
    data = measure(eit.Field(sharp, TRUTH), 1e-6, model=model)
    empty = measure(eit.Phantom(0.6), 1e-6, 1, model) if has_reference else None
    fit = eit.invert(small_model(), data, start=eit.Field(sharp, START), reference=empty)
    assert_found(fit)
    assert (fit.std < 0.03 * EXACT).all()


@pytest.mark.slow
def test_samples_agree_with_the_covariance_and_keep_to_the_bounds():
    data = measure()
    fit = eit.invert(small_model(), data, start=eit.Field(layers, START), samples=300)
    assert fit.samples.std(axis=0) == pytest.approx(fit.std, rel=0.25)
    assert (np.abs(fit.samples.mean(axis=0) - fit.phantom.parameters) < 0.4 * fit.std).all()
    assert eit.plot(fit, corner=True, truth=eit.Field(layers, TRUTH)).axes
    most = fit.phantom.values["slope"]
    start = eit.Field(layers, START, bounds={"slope": (None, most)})
    below = most - eit.invert(small_model(), data, start=start, samples=200).samples[:, 1]
    assert below.min() >= 0  # half of a normal distribution
    assert below.mean() == pytest.approx(np.sqrt(2 / np.pi) * fit.std[1], rel=0.35)


def with_real_parameters(p, x):
    return layers(p, x) * (1 + 1j * p["loss"])


@pytest.mark.slow
@pytest.mark.parametrize("parameters", ["complex", "real"])
def test_admittivities(parameters, tmp_path):
    if parameters == "complex":
        truth = eit.Field(layers, TRUTH | {"upper": 0.2 + 0.1j, "lower": 0.6 + 0.05j})
        start = eit.Field(layers, START | {"upper": 0.3 + 0j, "lower": 0.4 + 0j})
    else:
        truth = eit.Field(with_real_parameters, TRUTH | {"loss": 0.3})
        start = eit.Field(with_real_parameters, START | {"loss": 0.0})
    data = measure(truth)
    fit = eit.invert(small_model(), data, start=start, admittivity=True, samples=16)
    assert_found(fit, truth.parameters)
    fit.save(tmp_path / "fit.json")
    loaded, points = eit.Fit.load(tmp_path / "fit.json"), small_model().mesh.centroids
    for name in ("std", "data", "samples", "contact_impedance"):
        assert np.array_equal(getattr(loaded, name), getattr(fit, name))
    assert relative(loaded.phantom.conductivity(points), fit.phantom.conductivity(points)) < 1e-3
    with pytest.raises(eit.InputError, match="The field is real"):
        eit.invert(small_model(), data, start=eit.Field(layers, START), admittivity=True)


def fibres(p, x):
    along = jnp.array([jnp.cos(p["angle"]), jnp.sin(p["angle"])])
    tensor = p["across"] * jnp.eye(2) + (p["along"] - p["across"]) * jnp.outer(along, along)
    return jnp.broadcast_to(tensor, (len(x), 2, 2))


@pytest.mark.slow
def test_a_tensor(tmp_path):
    truth = eit.Field(fibres, {"angle": 0.5, "along": 0.6, "across": 0.3})
    fit = eit.invert(small_model(), measure(truth), start=truth.with_parameters([0.2, 50, 40]))
    assert_found(fit, truth.parameters)
    fit.save(tmp_path / "fit.mat")
    loaded = eit.Fit.load(tmp_path / "fit.mat")
    assert relative(loaded.phantom.conductivity([0, 0]), fit.phantom.conductivity([0, 0])) < 1e-4
    assert eit.plot(loaded).axes


@pytest.mark.slow
def test_a_layer_in_3d(tmp_path):
    soft = functools.partial(layers, width=0.1)
    truth, model = eit.Field(soft, TRUTH | {"level": 0.7}), eit.Model(CAN)
    data = model.simulate(truth, noise=1e-4, seed=0)
    fit = eit.invert(model, data, start=eit.Field(soft, START | {"level": 0.6}))
    assert_found(fit, truth.parameters)
    fit.save(tmp_path / "fit.json")
    loaded, points = eit.Fit.load(tmp_path / "fit.json"), model.mesh.centroids
    assert relative(loaded.phantom.conductivity(points), fit.phantom.conductivity(points)) < 1e-2
    assert eit.plot(loaded).axes


def network(p, x):
    return jnp.exp(p["level"] + jnp.tanh(x @ p["weights"] + p["biases"]) @ p["outputs"])


@pytest.mark.slow
def test_a_network_with_more_weights_than_data():
    rng, truth = np.random.default_rng(0), eit.Field(layers, TRUTH)
    values = {"weights": rng.normal(0, 8, (2, 24)), "biases": rng.normal(0, 1, 24)}
    values |= {"outputs": np.zeros(24), "level": 0.0}
    priors = {"weights": (0, 8), "biases": (0, 1), "outputs": (0, 0.3)}
    data, points = measure(noise=3e-3), rng.uniform(-0.14, 0.14, (500, 2))
    fit = eit.invert(small_model(), data, start=eit.Field(network, values, priors=priors))
    assert fit.status == "converged"
    assert relative(fit.phantom.conductivity(points), truth.conductivity(points)) < 0.15
    assert fit.noise == pytest.approx(3e-3 * np.sqrt(np.mean(data**2)), rel=0.35)
    with pytest.raises(eit.InputError, match="give them priors"):
        eit.invert(small_model(), data, start=eit.Field(network, values))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fixed": {"sigma": 1}}, "fixed parameter"),
        ({"fixed": {"slope": [1, 2]}}, "has 1 values"),
        ({"fixed": {"slope": np.inf}}, "finite"),
        ({"fixed": {"slope": 0, "SLOPE": 1}}, "twice"),
        ({"fixed": {"upper": 9}}, "outside its bounds"),
        ({"fixed": {"lower": -1}}, "must be positive"),
        ({"circles": 1}, "whole body"),
    ],
)
def test_refusals(options, words):
    start = eit.Field(layers, START, bounds={"upper": (0, 5)})
    with pytest.raises(eit.InputError, match=words):
        eit.invert(small_model(), measure(), start=start, **options)


def test_the_field_replaces_the_regions_of_the_setup():
    setup = replace(SMALL, regions=[eit.Region("core", 5.0, eit.Circle(0.05, 0, 0, 1))])
    model = eit.Model(setup, quality="paper")
    assert_found(eit.invert(model, measure(model=model), start=eit.Field(layers, START)))
