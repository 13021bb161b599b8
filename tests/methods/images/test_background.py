"""Images about a setup's regions, and about a given background."""

import numpy as np
import pytest
from typer.testing import CliRunner

import eit_fenicsx as eit
from cases import ROOT, relative
from eit_fenicsx.cli.dispatch import app
from two_regions import BODY, INSIDE, PLAIN, TANK, frame, model_of

FORMATS = ROOT / "tests" / "formats"


def linear(setup, level=1, **options):
    data, empty = frame(INSIDE) / level, frame() / level
    return eit.image(model_of(setup), data, reference=empty, linear=True, **options)


def likeness(image):
    """The correlation of its change with the object, over the area."""
    inside = eit.Phantom(1.0, [INSIDE]).conductivity(image.mesh.centroids) != 1
    (a, b), (_, c) = np.cov(image.change, inside, aweights=image.mesh.areas)
    return b / np.sqrt(a * c)


@pytest.fixture(scope="module")
def with_regions():
    return linear(TANK)


@pytest.mark.slow
def test_an_object_is_clearer_with_the_regions():
    aware, blind = (eit.image(model_of(s), frame(INSIDE), reference=frame()) for s in (TANK, PLAIN))
    assert likeness(aware) > likeness(blind) + 0.1


def test_greit_finds_an_object_inside_a_region():
    image = linear(TANK, method="greit")
    assert image.mesh.centroids[image.change.argmax()] == pytest.approx([-0.4, 0.15], abs=0.1)


def test_the_conductivity_includes_the_regions(with_regions):
    image = with_regions
    assert (image.status, image.background) == ("converged", pytest.approx(0.5, rel=2e-3))
    assert image.mesh.centroids[image.change.argmax()] == pytest.approx([-0.4, 0.15], abs=0.06)
    known = BODY.conductivity(image.mesh.centroids)
    assert image.conductivity - image.change == pytest.approx(known, rel=2e-3)


def test_a_phantom_an_array_or_an_image_as_the_background(with_regions):
    sigma = BODY.conductivity(with_regions.mesh.centroids)
    image = linear(TANK, background=sigma)
    assert image.conductivity - image.change == pytest.approx(sigma, rel=1e-12)
    assert relative(image.change, with_regions.change) < 0.01
    for background in (BODY, with_regions):  # on a mesh that does not follow the outlines
        other = linear(PLAIN, background=background)
        known = other.conductivity - other.change
        assert np.median(known[BODY.conductivity(other.mesh.centroids) == 2]) == pytest.approx(
            2, rel=0.02
        )
        assert likeness(other) > likeness(with_regions) - 0.15


def test_a_background_replaces_the_regions():
    image = linear(TANK, background=np.full(len(model_of(TANK).mesh.cells), 0.45))
    assert np.ptp(image.conductivity - image.change) < 1e-12


def test_a_background_at_another_level_is_scaled():
    sigma = BODY.conductivity(model_of(TANK).mesh.centroids)
    image = linear(TANK, level=2, background=sigma)
    assert image.conductivity - image.change == pytest.approx(2 * sigma, rel=0.01)
    assert any("times the conductivities stated" in note for note in image.warnings)


def test_a_saved_image_keeps_its_background(with_regions, tmp_path):
    with_regions.save(tmp_path / "a.mat", pixels=8)
    again = eit.Image.load(tmp_path / "a.mat")
    assert again.setup.regions == TANK.regions
    assert np.array_equal(again.conductivity, with_regions.conductivity)
    assert np.array_equal(again.change, with_regions.change)


def test_a_stored_image_with_a_background():
    image = eit.Image.load(FORMATS / "image-2.mat")
    known = image.conductivity - image.change
    assert (known.min(), known.max()) == pytest.approx((0.3, 3), rel=0.02)
    assert image.mesh.centroids[image.change.argmax()] == pytest.approx([0.4, 0.2], abs=0.25)


def test_the_command_takes_a_saved_image_or_an_array(tmp_path):
    def run(background):
        rig = "--setup", FORMATS / "setup-1.toml", "--mesh", FORMATS / "mesh.msh"
        options = "--linear", "--background", background, "-o", tmp_path / "a.mat"
        arguments = "image", FORMATS / "voltages-1.csv", *rig, *options
        CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        return eit.Image.load(tmp_path / "a.mat")

    centroids = eit.Mesh.load(FORMATS / "mesh.msh").centroids
    truth = eit.Phantom(1.0, [eit.Circle(0.3, 0.4, 0.2, 2.0)]).conductivity(centroids)
    np.save(tmp_path / "truth.npy", truth)
    first = run(tmp_path / "truth.npy")
    assert first.conductivity - first.change == pytest.approx(truth)
    assert np.abs(first.change).max() < 0.15
    second = run(tmp_path / "a.mat")
    assert second.conductivity - second.change == pytest.approx(first.conductivity)


@pytest.mark.parametrize(
    ("background", "words"),
    [(np.ones(5), "one value per cell"), (-1.0, "must be positive"), ("a.mat", "must be numbers")],
)
def test_a_bad_background_is_refused(background, words):
    with pytest.raises(eit.InputError, match=words):
        linear(PLAIN, background=background)
