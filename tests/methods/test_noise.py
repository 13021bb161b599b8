"""Every method discounts a noisy electrode, and uses the correlation between channels."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import INPUTS, relative, shared
from eit_fenicsx.problem.acquisition.patterns import touching

RIG = eit.Setup.load(INPUTS / "adjacent.toml")
WATER, ROD = eit.Phantom(0.2), eit.Phantom(0.2, [eit.Circle(0.02, 0.04, 0.02, 0.05)])


def add_noise(protocol, frame, seed):
    """Electrode 7 is a hundred times as noisy as the rest, which is returned as deviations too."""
    deviations = 2e-4 * frame.std() * np.where(touching(protocol, (7,)), 100, 1)
    return frame + deviations * np.random.default_rng(seed).normal(size=len(frame)), deviations


@pytest.mark.slow
@pytest.mark.parametrize("method", ["invert", "image", "calibrate"])
def test_a_noisy_electrode_counts_as_little_as_if_that_were_stated(method):
    model = eit.Model(RIG)
    empty = model.simulate(WATER)
    data, deviations = add_noise(
        RIG.protocol, empty if method == "calibrate" else model.simulate(ROD), 0
    )
    options = {} if method == "calibrate" else {"reference": empty}
    options |= {"image": {"linear": True}, "invert": {"start": ROD}}.get(method, {})
    found, stated, white = (
        getattr(eit, method)(model, data, noise=noise, **options)
        for noise in (None, deviations, np.full(len(data), np.sqrt(np.mean(deviations**2))))
    )
    answer = {
        "invert": lambda fit: fit.phantom.parameters,
        "image": lambda image: image.change,
        "calibrate": lambda rig: rig.predicted,
    }[method]
    assert found.status == "converged"
    assert any("electrode 7 " in note for note in found.warnings)
    assert relative(answer(found), answer(stated)) < relative(answer(white), answer(stated)) / 3


@pytest.mark.slow
def test_a_chest_discounts_a_noisy_electrode(models):
    file = np.load(shared("reference/thorax_breaths.npz"))
    model, empty, full = models(str(file["body"][0])), file["expiration"][0], file["inspiration"][0]
    clean = eit.image(model, full, reference=empty)
    noisy = eit.image(model, add_noise(model.setup.protocol, full, 0)[0], reference=empty)
    assert any("electrode 7 " in note for note in noisy.warnings)
    assert np.corrcoef(clean.change, noisy.change)[0, 1] > 0.97


@pytest.mark.slow
def test_a_fit_finds_a_common_mode_by_itself():
    eye = np.eye(16)
    drives = np.vstack([eye - np.roll(eye, k, axis=1) for k in (1, 3, 5, 7)])
    model = eit.Model(replace(RIG, protocol=eit.Protocol(1e-3 * drives, eye[:-1] - eye[1:])))
    clean, empty, rng = model.simulate(ROD), model.simulate(WATER), np.random.default_rng(0)
    size, mode, scores, ratios = 1e-3 * clean.std(), rng.normal(size=(3, 15)), [], []
    for _ in range(4):
        errors = rng.normal(size=(64, 3)) @ mode + rng.normal(0, 0.1, (64, 15))
        data = clean + size * errors.ravel()
        white, found = (
            eit.invert(model, data, reference=empty, start=ROD, noise=noise, fixed={"sigma": 0.05})
            for noise in (np.full(len(data), size * errors.std()), None)
        )
        scores.append((found.phantom.parameters - ROD.parameters)[:3] / found.std[:3])
        ratios.append([(fit.phantom.parameters - ROD.parameters)[:3] for fit in (found, white)])
    ours, theirs = np.sqrt(np.mean(np.square(ratios), axis=(0, 2)))
    assert ours < theirs / 2
    assert np.abs(scores).max() < 3
