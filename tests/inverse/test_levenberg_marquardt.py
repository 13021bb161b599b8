"""The loop and its step, on problems that have nothing to do with electrodes."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import eit_fenicsx as eit
from eit_fenicsx.inverse.levenberg_marquardt import Settings, levenberg_marquardt
from eit_fenicsx.inverse.steps.dense import DenseStep

START = np.array([-1.2, 1.0])


class Rosenbrock:
    def __init__(self, unit=1.0, slope=1.0):
        self.unit, self.slope = np.array([1.0, unit]), slope

    def residual(self, x):
        a, b = x / self.unit
        if b < -1:
            raise eit.SolverError("out of reach")
        return np.array([10 * (b - a**2), 1 - a])

    def linearise(self, x, residual):
        J = self.slope * np.array([[-20 * x[0], 10], [-1, 0]]) / self.unit
        solve = DenseStep(J, residual, np.zeros((0, 2)), np.zeros(0))
        return lambda damping: (x + solve(damping)[0], solve(damping)[1])


def test_it_descends_to_the_minimum_and_rejects_steps_on_the_way():
    outcome = levenberg_marquardt(Rosenbrock(), START, Settings())
    assert outcome.status == "converged"
    assert outcome.best.x == pytest.approx([1, 1])
    assert (np.diff([t.cost for t in outcome.trials if t.accepted]) < 0).all()
    assert not all(t.accepted for t in outcome.trials)


def test_the_path_does_not_depend_on_units():
    one, other = (levenberg_marquardt(Rosenbrock(u), START * [1, u], Settings()) for u in (1, 1e4))
    assert [t.cost for t in other.trials[:10]] == pytest.approx([t.cost for t in one.trials[:10]])


def test_the_status_admits_failure():
    assert levenberg_marquardt(Rosenbrock(), START, Settings(2)).status == "not_converged"
    assert levenberg_marquardt(Rosenbrock(slope=-1), START, Settings()).status == "stalled"


@pytest.mark.parametrize("seed", range(10))
def test_the_bounded_step_equals_scipys(seed):
    rng = np.random.default_rng(seed)
    J, r, damping = rng.normal(size=(30, 6)) * np.logspace(-2, 2, 6), rng.normal(size=30), 1e-2
    low, high = -rng.uniform(0, 0.2, 6), rng.uniform(0, 0.2, 6)
    step, fall = DenseStep(J, r, np.vstack([np.eye(6), -np.eye(6)]), np.r_[low, -high])(damping)
    damped = np.vstack([J, np.sqrt(damping) * np.diag(np.linalg.norm(J, axis=0))])
    expected = lsq_linear(damped, np.r_[-r, np.zeros(6)], (low, high), method="bvls").x
    assert step == pytest.approx(expected, abs=1e-8)
    assert fall == pytest.approx(r @ r - np.sum((J @ step + r) ** 2))
