"""The core on a linear problem, whose posterior and evidence have closed forms."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from eit_fenicsx.inverse.evidence import Hyperprior, exactly
from eit_fenicsx.inverse.levenberg_marquardt import Settings
from eit_fenicsx.inverse.noise.correlation import factorise_correlation
from eit_fenicsx.inverse.noise.model import noise_along, noise_with_covariance, white_noise
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.problem import Block, Data, InverseProblem, Parameterisation, State
from eit_fenicsx.inverse.solve import solve

RNG = np.random.default_rng(0)
J, ERRORS, DATA = RNG.normal(size=(30, 6)), RNG.normal(size=(30, 2)), RNG.normal(size=30)
CORRELATION = 0.6 ** np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
NOISE = 0.09 * CORRELATION + 0.25 * ERRORS @ ERRORS.T


class Linear:
    def simulate(self, x, contact_impedance):
        return J @ x


@dataclass(frozen=True)
class Vector(Parameterisation):
    is_few: bool

    def apply(self, value, state):
        return replace(state, conductivity=value)

    def coordinates(self, value):
        return {"x": value}

    def jacobians(self, value, state, data):
        return {"x": data.select(J)}


@pytest.mark.parametrize("is_few", [True, False], ids=["dense", "data space"])
def test_both_steps_give_the_closed_form(is_few):
    noise = noise_along("errors", ERRORS, exactly(0.5)) + (
        white_noise(exactly(0.3), factorise_correlation(CORRELATION))
        if is_few
        else noise_with_covariance("white", CORRELATION, exactly(0.3))
    )
    block = Block(Vector(is_few), {"x": Gaussian(exactly(2.0))})
    problem = InverseProblem(State(Linear(), None, None), Data(DATA, np.asarray), [block], noise)
    found = solve(problem, (np.zeros(6),), Settings(precision=1e-14))

    covariance = np.linalg.inv(J.T @ np.linalg.solve(NOISE, J) + np.eye(6) / 4)
    gain = covariance @ J.T @ np.linalg.inv(NOISE)
    evidence = multivariate_normal(cov=NOISE + 4 * J @ J.T).logpdf(DATA) + 15 * np.log(2 * np.pi)
    assert found.status == "converged"
    assert found.estimate[0] == pytest.approx(gain @ DATA, abs=1e-6)
    assert found.covariance_root @ found.covariance_root.T == pytest.approx(covariance)
    assert found.propagate(ERRORS) == pytest.approx(gain @ ERRORS)
    assert found.log_evidence == pytest.approx(evidence)


def test_white_noise_plus_columns_has_the_variances_of_its_full_matrix():
    samples = 3 * RNG.normal(size=(1, 6)) @ J.T + RNG.normal(0, 0.2, (1, 30))
    free, columns = Hyperprior(1e-3, 0, start=1), noise_along("columns", J, Hyperprior(1.0, 0))
    small, full = (
        (white + columns).choose_variances(samples, {}, 100)
        for white in (white_noise(free), noise_with_covariance("white", np.eye(30), free))
    )
    assert small == pytest.approx(full)
