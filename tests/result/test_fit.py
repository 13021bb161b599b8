import dataclasses
import json

import numpy as np
import pytest
from scipy.io import loadmat

import eit_fenicsx as eit
from cases import SMALL, small_mesh

TRUTH = eit.Phantom(0.5, [eit.Circle(0.06, 0.07, 0.05, 1.5)])


@pytest.fixture(scope="module")
def fit():
    model = eit.Model(SMALL, quality="paper", mesh=small_mesh())
    data = model.simulate(TRUTH, noise=1e-4, seed=0)
    data[5] = np.nan
    return eit.invert(model, data, reference=model.simulate(eit.Phantom(0.5)))


def test_matlab_gets_the_parameters_by_name(fit, tmp_path):
    fit.save(tmp_path / "fit.mat")
    saved = loadmat(tmp_path / "fit.mat", squeeze_me=True)
    found = dict(zip(saved["names"], saved["parameters"], strict=True))
    assert [found["x"], found["y"]] == pytest.approx([0.07, 0.05], abs=2e-3)
    assert saved["status"] == "converged"


@pytest.mark.parametrize("name", ["fit.json", "fit.mat"])
def test_a_saved_fit_opens_whole(fit, tmp_path, name):
    fit.save(tmp_path / name)
    loaded = eit.Fit.load(tmp_path / name)
    for field in dataclasses.fields(fit):
        ours, theirs = getattr(fit, field.name), getattr(loaded, field.name)
        assert (
            np.array_equal(ours, theirs, True) if isinstance(ours, np.ndarray) else ours == theirs
        )


def test_damaged_and_newer_files(fit, tmp_path):
    path = tmp_path / "fit.json"
    fit.save(path)
    text = path.read_text()
    for content, cause in [
        (text[:500], "truncated"),
        (json.dumps(json.loads(text) | {"version": 99}), "Upgrade"),
        (json.dumps(json.loads(text) | {"data": [1.0]}), "damaged"),
    ]:
        path.write_text(content)
        with pytest.raises(eit.InputError, match=cause):
            eit.Fit.load(path)


def test_a_circles_area_error_follows_from_its_radius(fit):
    assert fit.size_std == pytest.approx([2 * np.pi * fit.phantom.shapes[0].r * fit.std[0]])
    assert fit.size_contrast_correlation == pytest.approx([fit.correlation[0, 3]])


def test_the_figure_numbers_the_electrodes_where_they_are(fit):
    labels = {text.get_text(): text.get_position() for text in eit.plot(fit).axes[0].texts}
    angles = [np.degrees(np.arctan2(*labels[number][::-1])) for number in "23"]
    assert angles == pytest.approx([-25, -70])
