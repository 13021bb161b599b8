"""The simulated data of `eit demo --data` hold what their descriptions say."""

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import assert_refused, run_eit
from eit_fenicsx.app.intake import EXAMPLES as OFFERED
from eit_fenicsx.backend.registry import default_backend
from eit_fenicsx.studies.examples import EXAMPLES


def write_example(name, folder):
    EXAMPLES[name](folder, default_backend(), 5e-4, 0)
    rig = folder / "rig.toml"
    setup = eit.Setup.load(rig if rig.exists() else "adult")
    return eit.Model(setup, quality="paper"), eit.read(folder / "data.csv")


def test_the_app_offers_each_and_an_unknown_one_is_refused(tmp_path):
    assert list(OFFERED) == list(EXAMPLES)
    assert_refused(run_eit("demo", "--data", "pail", cwd=tmp_path), "pail", "chest")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_rod_goes_round_once(tmp_path):
    model, data = write_example("recording", tmp_path)
    image = eit.image(model, data.values[10:], reference=data.values[:10].mean(axis=0))
    x, y = image.mesh.centroids[image.change.argmin(axis=1)].T
    assert np.abs(x + 1j * y - 0.05 * np.exp(2j * np.pi * np.arange(60) / 60)).max() < 0.018
    assert data.frame_rate == pytest.approx(20)


@pytest.mark.slow
def test_the_ball_is_where_it_was_put(tmp_path):
    model, data = write_example("3d", tmp_path)
    image = eit.image(model, data, reference=eit.read(tmp_path / "empty.csv"), linear=True)
    assert np.linalg.norm(image.mesh.centroids[image.change.argmin()] - [0.04, 0.02, 0.09]) < 0.03


@pytest.mark.slow
def test_the_chest_breathes_15_times_a_minute(tmp_path):
    data = write_example("chest", tmp_path)[1]
    level = data.values.sum(axis=1)
    strongest = np.abs(np.fft.rfft(level - level.mean())).argmax()
    assert 60 * np.fft.rfftfreq(len(level), 1 / data.frame_rate)[strongest] == pytest.approx(
        15, abs=2
    )
