"""Public measurements against what their authors, or their photographs, say was in the tank."""

import runpy

import numpy as np
import pytest
from scipy import ndimage
from scipy.io import loadmat

import eit_fenicsx as eit
from cases import ROOT, shared
from eit_fenicsx.cli.options.data import DifferenceOptions
from eit_fenicsx.problem.bodies.domain import pixel_centres

score = runpy.run_path(ROOT / "benchmarks/segments/ktc_score.py")["score"]


def truth(k):
    return loadmat(shared(f"data/ktc2023/true{k}.mat"))["truth"]


def test_the_score_has_its_check_values():
    assert score(truth(1), np.zeros((256, 256))) == pytest.approx(0.0107847536, abs=1e-10)
    assert score(truth(1), truth(2)) == pytest.approx(-0.0404580531, abs=1e-10)


@pytest.mark.slow
def test_ktc2023_at_the_hardest_level(models):
    at_level = runpy.run_path(ROOT / "benchmarks/segments/ktc_phantoms.py")["at_level"]
    data, empty = (eit.read(shared(f"data/ktc2023/{name}.mat")) for name in ("data2", "ref"))
    values = at_level(data.values, data.protocol, 7)
    assert np.isfinite(values).sum() == 513
    measured = eit.Measurement(values, data.protocol)
    image = eit.image(models("ktc2023"), measured, reference=empty, segment=True)
    assert image.status == "converged"
    assert score(truth(2), image.pixels()) > 0.85


@pytest.mark.slow
def test_kit4_objects_are_where_the_photograph_has_them(models):
    """The positions, in tank radii, are model-estimated."""
    data, empty = (eit.read(shared(f"data/kit4/datamat_{case}.mat")) for case in ("4_1", "1_0"))
    image = eit.image(models("kit4"), data, reference=empty, segment=True)
    labels, points = image.pixels(), pixel_centres(image.setup.domain, 256) / 0.14
    assert [ndimage.label(labels == k)[1] for k in (1, 2)] == [1, 1]
    assert points[labels == 1].mean(axis=0) == pytest.approx([0.28, -0.27], abs=0.05)
    assert points[labels == 2].mean(axis=0) == pytest.approx([-0.06, 0.64], abs=0.05)
    assert np.sqrt(4 * np.mean(labels == 2) / np.pi) == pytest.approx(0.17, abs=0.02)


@pytest.mark.slow
def test_act3_shows_a_heart_and_two_lungs():
    chest = runpy.run_path(ROOT / "benchmarks/accuracy/act3_chest.py")
    model = eit.Model(
        chest["SETUP"], mesh=eit.Mesh.generate(chest["SETUP"], "paper", 0.01), order=1
    )
    image = eit.image(model, eit.read(shared("data/act3/ACT2000r.txt")))
    ratios = [values.mean() for values in chest["organs"](image).values()]
    assert image.status == "converged"
    assert ratios == pytest.approx(np.array([0.75, 0.24, 0.24]) / 0.424, rel=0.25)


@pytest.mark.parametrize(
    ("name", "options", "every"),
    [
        ("goemf/vitro041005_ph3t1_001.get", {}, slice(200, 700, 2)),
        ("sciospec/adjacent", {"reference_frames": "1-20"}, slice(22, 36)),
    ],
)
def test_a_recording_shows_one_insulator_going_round(name, options, every):
    setup, data, reference = DifferenceOptions(shared(f"data/{name}"), **options).load()
    image = eit.image(eit.Model(setup, quality="paper"), data, reference=reference)
    changes, points = image.change[every], image.mesh.centroids @ [1, 1j]
    places = points[changes.argmin(axis=1)]
    deep = changes < changes.min(axis=1, keepdims=True) / 2
    reach = np.max(deep * np.abs(points - places[:, None]), axis=1)
    assert np.mean(reach < 0.45) > 0.95  # one spot
    assert np.ptp(np.unwrap(np.angle(places))) > 1.5 * np.pi
    assert np.median(np.abs(np.diff(places))) < 0.3
