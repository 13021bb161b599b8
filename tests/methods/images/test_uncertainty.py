"""Error bars of images, against dense algebra and against known truths."""

import copy
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import ROOT
from eit_fenicsx.anatomy.recording import simulate_recording
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.inverse.error_draws import ErrorDraws
from eit_fenicsx.inverse.priors.matern import Noser, Smoothness
from eit_fenicsx.inverse.priors.regularised import Regularised, TotalVariation
from eit_fenicsx.methods.images.changes import Changes

CIRCLE = eit.Phantom(1.0, [eit.Circle(0.3, 0.4, 0.2, 0.2)])


def score(errors, std, image):
    return np.average((errors / std) ** 2, weights=image.mesh.areas) ** 0.5


@pytest.fixture(scope="module")
def flat(model):
    return model.simulate(np.ones(len(model.mesh.cells)))


@pytest.fixture(scope="module")
def state(model, flat):
    return Changes.of(prepare(model, flat, flat, False), 1e-3).state


@pytest.fixture(scope="module")
def circle(source):
    return source.simulate(CIRCLE, noise=1e-3, seed=0)


def test_draws_give_the_posterior_of_dense_algebra():
    rng = np.random.default_rng(0)
    J, forcing = rng.normal(size=(6, 20)), rng.normal(size=(20, 20))
    prior, noise = 0.04 + 0.25 * forcing @ forcing.T / 4, np.diag(rng.uniform(1, 9, 6))
    posterior = np.linalg.inv(np.linalg.inv(prior) + J.T @ np.linalg.inv(noise) @ J)
    gain = posterior @ J.T @ np.linalg.inv(noise)

    def draw_truths(rng, count):
        truths = 0.2 * rng.normal(size=count) + forcing @ rng.normal(size=(20, count)) / 4
        return truths, J @ truths

    found = ErrorDraws(draw_truths, gain.dot, noise, True)
    assert found() == pytest.approx(np.diag(posterior) ** 0.5, rel=0.1)


def test_each_priors_draws_have_its_covariance(state):
    x, columns = state.points[:, 0] ** 2, state.points * state.volumes[:, None]
    for prior in (Smoothness(state), Noser(state), Regularised(state, TotalVariation(state, 1.0))):
        sums = columns.T @ prior.sampler(x)(np.random.default_rng(0), 800)
        expected = np.diag(columns.T @ prior.solve(x, columns))
        assert np.mean(sums**2, axis=1) == pytest.approx(expected, rel=3 * (2 / 800) ** 0.5)


@pytest.mark.parametrize("options", [{}, {"linear": True}, {"prior": "tv"}, {"method": "greit"}])
def test_errors_of_a_body_drawn_from_the_prior(model, flat, state, options):
    x = 0.3 * Smoothness(state).sampler(state.volumes)(np.random.default_rng(0), 1)[:, 0]
    data = model.simulate(np.exp(x), noise=1e-3, seed=0)
    image = eit.image(model, data, reference=flat, **options)
    assert 0.5 < score(image.change - np.expm1(x), image.std, image) < 1.5


@pytest.mark.parametrize("method", ["map", "greit"])
def test_each_part_of_an_admittivity_has_its_own(model, state, method):
    draws = Smoothness(state).sampler(state.volumes)(np.random.default_rng(1), 2)
    before = np.full(len(draws), 2 + 0.1j)
    after = before * np.exp(draws @ [0.2, 0.04j])
    data, reference = model.simulate(after, noise=2e-4, seed=0), model.simulate(before)
    options = {"admittivity": True, "linear": True, "method": method}
    image = eit.image(model, data, reference=reference, **options)
    for part in (np.real, np.imag):
        assert 0.5 < score(part(image.change - after + before), part(image.std), image) < 1.5


def test_a_chest(models):
    model = models("adult")
    made = simulate_recording(model, "adult", seconds=2, heart_rate=0, size=0.16)
    k = made.filling.argmax()
    image = eit.image(model, made.frames[k], reference=made.frames[0])
    truth = image.background * np.expm1(made.filling[k] * made.tidal)
    assert 0.4 < score(image.change - truth, image.std, image) < 2


@pytest.mark.slow
def test_a_recording_keeps_them_in_its_file(model, circle, empty, tmp_path):
    image = eit.image(model, [circle, np.nan * circle, empty], reference=empty)
    assert np.array_equal(copy.deepcopy(image).std, image.std, equal_nan=True)
    image.save(tmp_path / "image.mat")
    std = eit.Image.load(tmp_path / "image.mat").std
    assert np.array_equal(std, image.std, equal_nan=True)
    assert np.isnan(std[1]).all() and (std[[0, 2]] > 0).all()
    assert next(iter(image)).std == pytest.approx(std[0])
    eit.plot(image, tmp_path / "faded.gif", fade=True)
    assert (tmp_path / "faded.gif").read_bytes().startswith(b"GIF")


def test_a_released_file_says_that_it_has_none():
    with pytest.raises(eit.InputError, match="saved without error bars"):
        eit.plot(eit.Image.load(ROOT / "tests/formats/image-1.mat"), fade=True)


def test_fading_leaves_the_object(model, circle, empty):
    figure = eit.plot(eit.image(model, circle, reference=empty), fade=True)
    alpha = next(c.get_alpha() for c in figure.axes[0].collections if np.ndim(c.get_alpha()))
    away = np.linalg.norm(model.mesh.centroids - [0.4, 0.2], axis=1)
    assert alpha[away < 0.15].min() > 0.9 and alpha[away > 0.6].mean() < 0.2


def test_segments_are_labelled_by_their_probabilities(model, circle, empty, tmp_path):
    eit.image(model, circle, reference=empty, segment=True).save(tmp_path / "image.mat")
    image = eit.Image.load(tmp_path / "image.mat")
    pairs = (image.probabilities, image.segments), (image.pixel_probabilities(), image.pixels())
    for chances, labels in pairs:
        assert chances.min() >= 0 and np.allclose(chances.sum(axis=0), 1)
        assert np.array_equal((chances[1:] > image.options["threshold"]).T @ [1, 2], labels.T)
    away = np.linalg.norm(model.mesh.centroids - [0.4, 0.2], axis=1)
    resistive = image.probabilities[1]
    assert resistive[away < 0.2].min() > 0.99 and resistive[away > 0.4].max() < 0.01
    errors = image.conductivity - CIRCLE.conductivity(model.mesh.centroids)
    assert np.average(np.abs(errors) < 3 * image.std, weights=model.mesh.areas) > 0.9
    with pytest.raises(eit.InputError, match="saved without probabilities"):
        replace(image, _margin_std=None).pixel_probabilities()
