"""The bordered chain against the dense posterior of a path."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from eit_fenicsx.inverse.priors.in_time import TimePrior
from eit_fenicsx.inverse.temporal.path_posterior import FrameErrors, PathPosterior, PathPrior


def test_means_variances_and_evidence_are_the_dense_ones():
    rng, times, (n, p) = np.random.default_rng(0), np.array([0, 0.2, 0.3, 1.5, 1.6, 1.9]), (5, 2)
    unknown = np.linalg.qr(rng.normal(size=(n, 2)))[0]
    errors, s = FrameErrors(0.7, [(np.array([1, 4]), unknown)]), abs(times[:, None] - times)
    J = np.stack([errors.drop_gaps(c) for c in rng.normal(size=(p, len(times), n))], axis=2)
    data = errors.drop_gaps(rng.normal(size=(len(times), n)))
    seen = np.vstack([np.eye(n) - (t in (1, 4)) * unknown @ unknown.T for t in range(len(times))])
    A, y, evidences = block_diag(*J), data.ravel(), []
    for seconds, amplitudes in [(0.5, np.array([0.3, 2.0])), (2.0, np.array([1.0, 0.1]))]:
        found = PathPosterior(J, PathPrior(TimePrior(times, seconds, 2), amplitudes), errors)
        C = np.kron((1 + s / seconds) * np.exp(-s / seconds), np.diag(amplitudes**2))
        C += np.kron(np.ones_like(s), np.eye(p))
        total = A @ C @ A.T + 0.7**2 * seen @ seen.T + np.eye(len(y))
        gain = C @ A.T @ np.linalg.inv(total)
        np.testing.assert_allclose(found.estimate(data).values.ravel(), gain @ y)
        np.testing.assert_allclose(found.variances.ravel(), np.diag(C - gain @ A @ C))
        dense = -(y @ np.linalg.solve(total, y) + np.linalg.slogdet(total)[1]) / 2
        evidences.append(found.log_evidence(data) - dense)
    assert evidences[0] == pytest.approx(evidences[1], abs=1e-8)


def test_the_evidence_finds_how_smooth_a_path_is():
    rng, truth = np.random.default_rng(0), TimePrior(np.arange(600) / 10, 1.0, 2)
    data = 20 * 0.3 * truth.draw(rng, 2) + rng.normal(size=(600, 2))
    rough = PathPrior(TimePrior(truth.times, 0.2, 2), np.ones(2))
    start = PathPosterior(np.tile(20 * np.eye(2), (600, 1, 1)), rough, FrameErrors(0.0))
    found = start.choose_smoothness(data, [0, 0]).prior
    assert (found.in_time.correlation_time, found.amplitudes[0]) == pytest.approx((1, 0.3), rel=0.3)
