"""Each piece of linear algebra against its dense or closed form."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import SMALL, relative, small_mesh
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.inverse.evidence import Component, Hyperprior, maximise_evidence
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.readings import IndependentReadings
from eit_fenicsx.inverse.steps.data_space import DataSpaceStep


def readings_of(model, frame):
    return IndependentReadings.of(model, Observations.of(prepare(model, frame), frame[None], None))


def test_the_step_in_data_space_solves_the_normal_equations():
    rng = np.random.default_rng(0)
    J, x, error = rng.normal(size=(5, 12)), rng.normal(size=12), rng.normal(size=5)
    root = np.tril(rng.normal(size=(5, 5)), -1) + 2 * np.eye(5)
    prior, pieces = Gaussian(Hyperprior(1)), zip(np.s_[:4, 4:], [0.3, 2.0], strict=True)
    parts = [(prior.linearise(x[own], J[:, own]), variance, x[own]) for own, variance in pieces]
    step = DataSpaceStep(parts, error, root @ root.T)
    A = np.vstack([np.linalg.solve(root, J), np.diag(np.repeat([0.3, 2.0], [4, 8]) ** -0.5)])
    r = np.append(np.linalg.solve(root, error), A[5:] @ x)
    assert step(0.0)[0] == pytest.approx(-np.linalg.lstsq(A, r)[0])
    for damping in (0.0, 0.1, 30.0):
        change, fall = step(damping)
        assert fall == pytest.approx(r @ r - np.sum((r + A @ change) ** 2))


def test_variances_are_found_from_samples_of_their_sum():
    rng = np.random.default_rng(0)
    columns = {"few": rng.normal(size=(30, 5)), "all": np.eye(30)}
    data = 3 * rng.normal(size=(2000, 5)) @ columns["few"].T + rng.normal(0, 0.2, (2000, 30))
    components = {name: Component(Hyperprior(1.0, 0), columns=c) for name, c in columns.items()}
    assert maximise_evidence(components, data, {}, 30) == pytest.approx(
        {"few": 9, "all": 0.04}, rel=0.05
    )


@pytest.mark.parametrize(
    ("repeats", "include_driven", "independent"), [(1, True, 28), (1, False, 20), (7, False, 20)]
)
def test_a_frame_follows_from_its_independent_readings(repeats, include_driven, independent):
    once = eit.Protocol.standard(8, current=1e-3, include_driven=include_driven)
    protocol = eit.Protocol(once.drives, once.measures, np.tile(once.pairs, (repeats, 1)))
    model = eit.Model(replace(SMALL, protocol=protocol), mesh=small_mesh(), order=1)
    sigma = np.random.default_rng(0).uniform(0.5, 2, len(model.mesh.cells))
    frame = model.simulate(sigma)
    readings = readings_of(model, frame)
    few = readings.simulate(sigma, SMALL.electrodes.impedances)
    assert len(few) == independent  # L(L − 1)/2 and L(L − 3)/2
    assert relative(readings.expansion @ few, frame) < 1e-9
    assert relative(readings.reduce(frame), few) < 1e-6


def test_repeated_drives_reveal_a_common_mode_error():
    eye, rng = np.eye(8), np.random.default_rng(0)
    drives = [eye[j] - eye[k] for j in range(8) for k in range(j)]
    protocol = eit.Protocol(1e-3 * np.array(drives), eye[:-1] - eye[1:])
    model = eit.Model(replace(SMALL, protocol=protocol), mesh=small_mesh(), order=1)
    clean = model.simulate(np.ones(len(model.mesh.cells)))
    common = np.outer(rng.normal(size=28), rng.normal(size=7)).ravel()
    frame = clean + 1e-2 * clean.std() * (common + rng.normal(0, 1e-2, len(clean)))
    readings = readings_of(model, frame)
    error = readings.reduce(frame - clean)
    assert 0.3 < error @ np.linalg.solve(readings.noise, error) / len(error) < 3
    deviations = np.sqrt(np.linalg.eigvalsh(readings.noise))
    assert np.median(deviations) < 0.02 * deviations.max()
