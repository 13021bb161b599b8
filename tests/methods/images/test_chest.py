"""Chests under their preset, and bodies that are far from the model that images them."""

import runpy
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import ROOT, shared
from eit_fenicsx.anatomy.organs import own_organs
from eit_fenicsx.anatomy.recording import simulate_recording
from eit_fenicsx.lungs.images.organs import Organs
from eit_fenicsx.problem.bodies.domain import pixel_centres

scores = runpy.run_path(ROOT / "benchmarks/chests/lungs_scores.py")


@pytest.fixture(scope="module")
def breath(models):
    """Frames after breathing in and out, and the true change.

    Imaged on a disk, this subject is an easy one: others reach a wrong sign of 0.2.
    """
    made = simulate_recording(
        models("adult"), "adult", seconds=4, heart_rate=0, noise=2e-4, size=0.16, seed=4
    )
    return made.frames[made.filling.argmax()], made.frames[made.filling.argmin()], made.tidal


@pytest.mark.slow
def test_breaths_of_a_separate_code(models):
    file = np.load(shared("reference/thorax_breaths.npz"))
    found = [
        eit.image(models("adult"), file["inspiration"][k], reference=file["expiration"][k])
        for k in np.flatnonzero(file["body"] == "adult")
    ]
    truths = file["ventilation"][file["body"] == "adult"]
    assert {image.status for image in found} == {"converged"}
    assert (
        min(scores["correlation"](i.pixels(32), t) for i, t in zip(found, truths, strict=True))
        > 0.88
    )


@pytest.mark.slow
def test_a_breath_keeps_its_sign_its_times_and_its_anatomy(models, breath, tmp_path):
    full, empty, truth = breath
    gappy = np.where(np.arange(208) < 13, np.nan, full)
    data = eit.Measurement(
        np.array([full, gappy, 2 * empty - full]), frame_rate=2.0, times=np.arange(3) / 2
    )
    eit.image(models("adult"), data, reference=empty).save(tmp_path / "a.mat")
    image = eit.Image.load(tmp_path / "a.mat")
    assert (image.status, image.setup.anatomy, image.frame_rate, image[2].times) == (
        "converged",
        "adult",
        2.0,
        [1.0],
    )
    weights = image.mesh.areas / image.mesh.areas.sum()
    covariance = np.cov([truth, *image.change], aweights=weights)
    assert covariance[0, 1:] / np.sqrt(covariance[0, 0] * np.diag(covariance)[1:]) == pytest.approx(
        [1, 1, -1], abs=0.15
    )


@pytest.mark.parametrize("method", ["map", "greit"])
def test_an_object_outside_the_lungs_appears_where_it_is(models, method):
    model, rod = models("adult"), eit.Circle(0.015, 0.01, 0.08, 0.1)
    data, empty = (model.simulate(eit.Phantom(0.3, shapes)) for shapes in ([rod], []))
    image = eit.image(model, data, reference=empty, method=method)
    assert model.mesh.centroids[image.change.argmin()] == pytest.approx([rod.x, rod.y], abs=0.025)


def test_frames_of_no_chest_are_a_poor_fit(models, breath):
    order = np.random.default_rng(0).permutation(208)
    assert (
        eit.image(models("adult"), breath[0][order], reference=breath[1][order]).status
        == "poor_fit"
    )


def test_a_chest_on_a_disk_is_smoothed_and_the_preset_named(models, breath):
    image = eit.image(models(quality="paper"), breath[0], reference=breath[1])
    assert scores["wrong_sign"](image.pixels(32)) < 0.15
    assert 'Setup.load("adult")' in " ".join(image.warnings)


@pytest.mark.parametrize("linear", [False, True])
def test_a_deep_tank_with_drifting_contacts_has_no_artefacts_at_the_wall(models, linear):
    protocol = eit.Protocol.standard(16, "skip-2", "skip-2")
    setup = eit.Setup(eit.Cylinder(1.0, 1.5), eit.Electrodes(16, 0.15, 0.05), protocol)
    tank, rng = (
        eit.Model(setup, mesh=eit.Mesh.generate(setup, "paper", 0.2), order=1),
        np.random.default_rng(0),
    )
    rod = np.linalg.norm(tank.mesh.centroids[:, :2] - [0.3, 0.3], axis=1) < 0.2
    empty = tank.simulate(np.ones(len(rod)))
    data = tank.simulate(np.where(rod, 0.1, 1.0), contact_impedance=0.05 * rng.uniform(0.5, 2, 16))
    disk = eit.Model(replace(models().setup, protocol=protocol))
    image = eit.image(disk, data, reference=empty, linear=linear)
    size, points = np.abs(image.change), disk.mesh.centroids
    assert points[size.argmax()] == pytest.approx([0.3, 0.3], abs=0.15)
    assert size[np.linalg.norm(points, axis=1) > 0.85].max() < 0.35 * size.max()


def test_a_setups_regions_replace_the_organs(models):
    adult = models("adult").setup
    lung = eit.Region("left lung", 0.1, eit.Circle(0.05, 0.08, 0.0, 1.0))
    (own,), masks = (
        own_organs(setup := replace(adult, regions=[lung], background=0.4)),
        Organs.of(setup),
    )
    assert own.conductivity == pytest.approx(0.25)
    assert pixel_centres(adult.domain, 32)[masks.lungs].mean(axis=0) == pytest.approx(
        [0.08, 0], abs=0.005
    )
