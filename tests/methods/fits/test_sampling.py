"""Samples of a fit's posterior, against quadrature and closed forms."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.signal import lfilter

import eit_fenicsx as eit
from cases import SMALL, small_mesh
from eit_fenicsx.cli.commands.invert import finish
from eit_fenicsx.inverse.sampling import sample
from eit_fenicsx.methods.fits import invert
from eit_fenicsx.result.fits import chains

TRUTH = eit.Phantom(0.5, [eit.Circle(0.04, 0.07, 0.05, 1.0)])


@pytest.fixture(scope="module")
def model():
    return eit.Model(SMALL, quality="paper", mesh=small_mesh())


def fitted(model, truth=TRUTH, noise=2e-3, **options):
    data = model.simulate(truth, noise=noise, seed=0)
    reference = model.simulate(eit.Phantom(truth.background))
    return eit.invert(model, data, reference=reference, noise=noise, **options)


@pytest.fixture(scope="module")
def fit(model):
    return fitted(model, samples=41, fixed={"y": 0.05})


def assert_follow(values, grid, density):
    """Kolmogorov's distance, within what chance gives 99 times in 100."""
    shares = cumulative_trapezoid(density, grid, initial=0)
    found = np.mean(values[:, None] <= grid, axis=0)
    size = chains.effective_sample_size(values[:, None])[0]
    assert size > len(values) / 5
    assert np.abs(found - shares / shares[-1]).max() < 1.63 / size**0.5


@pytest.mark.slow
def test_the_ridge_of_size_and_contrast_against_quadrature(model, monkeypatch):
    """The grid is in r and μ, where a prior that is uniform in area goes as r."""
    ends, original = [], invert.add_samples
    monkeypatch.setattr(invert, "add_samples", lambda *a: ends.append(a[1]) or original(*a))
    known = {"x": 0.07, "y": 0.05, "background": 0.5}
    known["contact_impedance"] = SMALL.electrodes.impedances
    fit = fitted(model, noise=6e-3, samples=500, fixed=known)
    objective, x, variance = ends[0][:3]
    r, sigma = fit.samples[:, [0, 3]].T
    mu = (sigma - 0.5) / (sigma + 0.5)
    radii, moments = np.linspace(0.7 * r.min(), 1.2 * r.max(), 24), r**2 * mu
    moments = np.linspace(moments.min() - moments.std(), moments.max() + moments.std(), 20)

    def density(r, moment):
        if abs(mu := moment / r**2) >= 1:
            return 0.0
        phantom = eit.Phantom(0.5, [eit.Circle(r, 0.07, 0.05, 0.5 * (1 + mu) / (1 - mu))])
        misfit = objective.misfit(objective.residual(x._replace(phantom=phantom)))
        return np.exp(-(misfit - least) / variance / 2) * r / r**2

    least = objective.misfit(objective.residual(x))
    table = np.array([[density(a, b) for b in moments] for a in radii])
    assert_follow(r, radii, table.sum(axis=1))
    assert_follow(r**2 * mu, moments, table.sum(axis=0))
    low, high = fit.interval(0.9)[3] - np.median(sigma)
    assert high > -1.5 * low  # which no symmetric error bar could say


def test_the_correction_makes_up_for_what_no_polynomial_follows():
    def residual(x):
        return np.array([x[0], 1.5 * np.sin(4 * x[0]) ** 2, x[1] - x[0] ** 2])

    J, rng = np.array([[1.0, 0], [0, 0], [0, 1]]), np.random.default_rng(0)
    x = np.concatenate(sample(residual, J, lambda x: 0 * x[:, 0], (300, 4), rng))[:, 0]
    grid = np.linspace(-5, 5, 2001)
    density = np.exp(-(grid**2 + (1.5 * np.sin(4 * grid) ** 2) ** 2) / 2)
    expected = np.average(np.cos(8 * grid), weights=density)  # 0.25, and 0 without the ripple
    assert np.cos(8 * x).mean() == pytest.approx(expected, abs=0.08)


@pytest.mark.slow
def test_a_narrow_posterior_is_the_linearised_one(backend):
    model = eit.Model(SMALL, backend, mesh=small_mesh(), order=1)
    sigma = 1.0 if backend == "jax" else 1.0 + 0.3j
    truth = eit.Phantom(0.5, [eit.Circle(0.06, 0.07, 0.05, sigma)])
    fit = fitted(model, truth, 1e-5, samples=160, admittivity=bool(sigma.imag))
    assert fit.samples.shape == (160, 5)
    assert fit.samples.real.std(axis=0) == pytest.approx(fit.std.real, rel=0.3)
    assert fit.samples.imag.std(axis=0) == pytest.approx(fit.std.imag, rel=0.3)
    linear = replace(fit, samples=None).interval(0.5)
    assert (0.5 * np.abs(fit.std) > np.abs(fit.interval(0.5) - linear).T).all()


def test_diagnostics_of_an_autoregression():
    noise = np.random.default_rng(0).standard_normal((5000, 4))
    x = lfilter([1], [1, -0.6], noise, axis=0)
    columns = np.c_[x.ravel(), (x + np.array([0, 0, 0, 2])).ravel(), np.ones(x.size)]
    assert chains.effective_sample_size(columns)[0] == pytest.approx(x.size * 0.4 / 1.6, rel=0.1)
    assert chains.r_hat(columns)[[0, 2]] == pytest.approx([1, 1], abs=0.01)
    assert not chains.mixing_notes(columns[:, :1], ["a"])
    assert "not mixed" in chains.mixing_notes(columns[:, :2], ["a", "b"])[0]
    assert "not mixed" in chains.mixing_notes(columns[:, 2:], ["c"])[0]


@pytest.mark.slow
def test_few_samples_say_so_and_repeat_with_their_seed(model, fit):
    assert any("not mixed" in note for note in fit.warnings)
    assert fit.samples.shape == (41, 5) and (fit.samples[:, 2] == 0.05).all()
    assert np.array_equal(fitted(model, samples=41, fixed={"y": 0.05}).samples, fit.samples)


def test_what_the_command_writes(fit, tmp_path, capsys):
    finish(fit, tmp_path, as_json=False)
    assert "95% interval" in capsys.readouterr().out
    assert (tmp_path / "corner.png").read_bytes().startswith(b"\x89PNG")
    assert np.array_equal(eit.Fit.load(tmp_path / "fit.json").samples, fit.samples)
    with h5py.File(tmp_path / "samples.nc") as file:
        assert np.array_equal(file["posterior/r"][1], fit.samples[1:40:4, 0])
        assert [d[0].name for d in file["posterior/r"].dims] == [
            "/posterior/chain",
            "/posterior/draw",
        ]


def test_refusals(model, fit):
    nothing = fitted(model, eit.Phantom(0.5), samples=100)
    assert nothing.samples is None and "No samples" in nothing.warnings[-1]
    with pytest.raises(eit.InputError, match="has no samples"):
        eit.plot(nothing, corner=True)
    with pytest.raises(eit.InputError, match="between 0 and 1"):
        fit.interval(95)
    with pytest.raises(eit.InputError, match="Fewer than 16"):
        fitted(model, samples=5)
