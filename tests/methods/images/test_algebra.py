"""Each piece of linear algebra against its dense or closed form."""

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import SMALL, relative
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.parameters.inclusions import LevelSetSpace
from eit_fenicsx.inverse.parameters.level_sets import LevelSets
from eit_fenicsx.inverse.priors.matern import Noser, Smoothness
from eit_fenicsx.inverse.priors.regularised import Regularised, TotalVariation
from eit_fenicsx.inverse.readings import IndependentReadings
from eit_fenicsx.inverse.reference_state import ReferenceState
from eit_fenicsx.methods.images.segments.curvature import curvature_rows


def readings_of(model, frame):
    return IndependentReadings.of(model, Observations.of(prepare(model, frame), frame[None], None))


@pytest.fixture(scope="module")
def state():
    model = eit.Model(SMALL, quality="paper", mesh=eit.Mesh.generate(SMALL, "paper", 0.012))
    readings = readings_of(model, model.simulate(np.ones(len(model.mesh.cells))))
    return ReferenceState(readings, 0.5, SMALL.electrodes.impedances, True)


@pytest.mark.parametrize(
    "make", [Smoothness, Noser, lambda state: Regularised(state, TotalVariation(state, 2.0))]
)
def test_a_priors_precision_gives_its_gradient(state, make):
    prior, rng = make(state), np.random.default_rng(0)
    x, pull = np.sin(3 * state.points[:, 0]), rng.normal(size=len(state.points))
    direction = prior.solve(x, pull[:, None])[:, 0]
    h = 1e-5 / np.abs(direction).max()
    slope = (prior.penalty(x + h * direction) - prior.penalty(x - h * direction)) / (2 * h)
    assert slope == pytest.approx(2 * x @ pull, rel=1e-4)


@pytest.mark.parametrize("angle", [0.0, 0.5, 1.0])
def test_the_total_variation_of_a_ramp_is_its_slope_times_the_area(state, angle):
    x = 1e3 * state.points @ [np.cos(angle), np.sin(angle)]
    variation = (
        TotalVariation(state, 1.0).penalty(state.model.mesh, x) - 0.1 * state.volumes @ x**2
    ) / 2
    assert variation == pytest.approx(1e3 * np.pi, rel=0.04)


def test_the_derivatives_of_objects_match_differences(state):
    space, rng = LevelSetSpace(state), np.random.default_rng(0)
    balls = [space.ball(s, np.array([0.3 * s, 0.1]), 0.3, 0.1) for s in (1, -1)]
    field, x = LevelSets.of(space, 0.1, balls)
    x, direction = x + rng.normal(0, 0.01, len(x)), 1e-7 * rng.normal(size=len(x))
    J = np.hstack(list(field.part_jacobians(x).values()))
    ahead, behind = (
        state.readings.simulate(field.conductivity(x + s * direction), state.z) for s in (1, -1)
    )
    assert relative(2 * J @ direction, ahead - behind) < 1e-5
    growth = field.overlap(x + direction) - field.overlap(x - direction)
    assert growth != 0
    assert 2 * field.overlap_gradient(x) @ direction == pytest.approx(growth, rel=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("block", [0, 3], ids=["leak", "fine field"])
def test_the_curvature_of_a_saturating_material_matches_second_differences(state, sign, block):
    space, rng = LevelSetSpace(state), np.random.default_rng(0)
    one = space.ball(sign, np.array([0.2, 0.1]), 0.3, 0.005)
    field, x = LevelSets.of(space, 0.0, [one])
    sigma = field.conductivity(x)
    J = state.readings.jacobian(sigma, state.z)
    pull = 1e3 * rng.normal(size=len(J)) / np.abs(J).max()
    pull *= np.sign(pull @ field.part_jacobians(x)[one.name, 0])  # so that the leak's is positive
    variances = {(one.name, k): 1.0 if k == 3 else 1e-30 for k in (1, 2, 3)}
    rows = curvature_rows(field, x, pull, variances)
    part = slice(1, 2) if block == 0 else slice(-len(one.fine), None)
    direction = np.zeros(len(x))
    direction[part] = rows[0 if block == 0 else -1, part]
    direction *= 1e-5 / np.abs(direction).max()

    def cost(x):
        """With readings that are linear in an insulator's σ, or in a conductor's 1/σ."""
        return -sign * pull @ J @ ((field.conductivity(x) / sigma) ** -sign - 1)

    second = cost(x + direction) + cost(x - direction)
    assert second > 0
    assert np.sum((rows @ direction) ** 2) == pytest.approx(second, rel=1e-3)
