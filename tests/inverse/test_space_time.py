"""The chains in time against the dense posterior of all frames at once."""

from dataclasses import replace

import numpy as np
import pytest

from eit_fenicsx.inverse.evidence import exactly
from eit_fenicsx.inverse.linear_posterior import LinearPosterior
from eit_fenicsx.inverse.noise.model import noise_with_covariance
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.priors.in_time import TimePrior
from eit_fenicsx.inverse.temporal.space_time import (
    CausalPosterior,
    DataModes,
    SpaceTimePosterior,
    split_noise,
)

TIMES = np.array([0.0, 0.1, 0.13, 0.5, 0.6, 2.9, 3.0])
N, K, FRESH = 5, 8, 0.7


def small_case():
    """A posterior of one frame, data for all, and the dense means and covariance of all."""
    rng = np.random.default_rng(0)
    J, (S, A) = rng.normal(size=(N, K)), (R @ R.T / N for R in rng.normal(size=(2, N, N)))
    noise = noise_with_covariance("rig", S, exactly(1)) + noise_with_covariance(
        "wall", A, exactly(1)
    )
    part = Gaussian(exactly(1.0)).linearise(np.zeros(K), J)
    single = LinearPosterior({"x": part}, noise, {"rig": 2.0, "wall": 0.1, "x": 0.5})
    data, in_time = rng.normal(size=(len(TIMES), N)), np.exp(-abs(TIMES[:, None] - TIMES) / 0.4)
    lasting = 0.5 * J @ J.T + 0.1 * A + (1 - FRESH) * 2 * S
    total = np.kron(in_time, lasting) + np.kron(np.eye(len(TIMES)), FRESH * 2 * S)
    cross = np.kron(in_time, 0.5 * J.T)
    mean = (cross @ np.linalg.solve(total, data.ravel())).reshape(-1, K)
    covariance = 0.5 * np.kron(in_time, np.eye(K)) - cross @ np.linalg.solve(total, cross.T)
    return replace(DataModes.of(single, ["rig"]), fresh=FRESH), data, mean, covariance, total


def test_means_and_errors_are_those_of_the_dense_posterior():
    modes, data, mean, covariance, total = small_case()
    found = SpaceTimePosterior(modes, TimePrior(TIMES, 0.4))
    np.testing.assert_allclose(found.smooth(data) @ modes.posterior.gain("x"), mean, atol=1e-9)
    np.testing.assert_allclose(found.weigh(data).ravel(), np.linalg.solve(total, data.ravel()))
    each = [found.single_frame(row).variance_of({"x": np.eye(K)}) for row in found.unexplained]
    np.testing.assert_allclose(np.ravel(each), np.diag(covariance))


def test_the_causal_form_ends_at_the_last_frame_of_the_dense_posterior():
    modes, data, mean, *_ = small_case()
    causal = CausalPosterior(modes, TimePrior(TIMES[:1], 0.4))
    *_, last = (causal.update(row, t) for row, t in zip(data @ modes.analysis, TIMES, strict=True))
    np.testing.assert_allclose(last @ modes.synthesis @ modes.posterior.gain("x"), mean[-1])


@pytest.mark.parametrize("order", [1, 2])
def test_the_chain_has_the_matern_covariance(order):
    prior, count = TimePrior(TIMES, 0.7, order), order * len(TIMES)
    covariance = prior.precision.solve(np.eye(count).reshape(-1, order, count)).reshape(count, -1)
    s = abs(TIMES[:, None] - TIMES) / 0.7
    expected = np.exp(-s) * (1 + s if order == 2 else 1)
    np.testing.assert_allclose(covariance[::order, ::order], expected, atol=1e-9)
    np.testing.assert_allclose(prior.precision.invert_diagonal() - np.eye(order), 0, atol=1e-9)
    assert prior.log_determinant == pytest.approx(-np.linalg.slogdet(covariance)[1])
    assert prior.precision.log_determinant == pytest.approx(prior.log_determinant)
    np.testing.assert_allclose(
        np.cov(prior.draw(np.random.default_rng(0), 20_000)), expected, atol=0.04
    )
    x = np.random.default_rng(0).normal(size=count)
    squares = np.sum(prior.whiten(x.reshape(-1, order)) ** 2)
    assert squares == pytest.approx(x @ np.linalg.solve(covariance, x))


def test_noise_is_split_by_how_long_it_lasts():
    rng, prior = np.random.default_rng(0), TimePrior(np.arange(200) / 20, 0.5)
    slow = np.linalg.cholesky(prior.correlate(prior.times[:, None] - prior.times))
    fresh, drawn = rng.normal(size=(2, 200, 100))
    found = split_noise(
        0.5**0.5 * fresh + 0.2**0.5 * slow @ drawn + 0.3**0.5 * rng.normal(size=100), prior
    )
    assert list(found) == pytest.approx([0.5, 0.2, 0.3], rel=0.25)
