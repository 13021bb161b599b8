from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import INPUTS
from eit_fenicsx.data.symmetry import Isometry, plane_map
from eit_fenicsx.methods.fits.assessment.alternatives import Rivals
from eit_fenicsx.methods.fits.fixed import Fixed

OPPOSITE = eit.Setup.load(INPUTS / "opposite.toml")
ROD = eit.Circle(0.02, 0.04, 0.02, 0.02)


@pytest.fixture(scope="module")
def model():
    return eit.Model(OPPOSITE, quality="paper")


def places(fit):
    """Of each phantom that fits, its shapes' centres in cm."""
    return sorted(
        sorted((round(100 * s.x), round(100 * s.y)) for s in phantom.shapes)
        for phantom in (fit.phantom, *fit.alternatives)
    )


def fit_of(model, shapes, noise=1e-3, **options):
    data = model.simulate(eit.Phantom(0.2, shapes), noise=noise, seed=1)
    return eit.invert(model, data, reference=model.simulate(eit.Phantom(0.2)), **options)


def test_both_mirror_images_are_given_kept_and_drawn(model, tmp_path):
    fit = eit.invert(model, eit.read(INPUTS / "mirror.csv"))
    assert (fit.status, places(fit)) == ("converged", [[(-4, -2)], [(4, 2)]])
    assert all(words in fit.warnings[-1] for words in ("mirror", "(0.04", "(-0.04"))
    assert "alternatives" in fit.message
    for name in ("fit.json", "fit.mat"):
        fit.save(tmp_path / name)
        assert eit.Fit.load(tmp_path / name).alternatives == fit.alternatives
    assert "alternative 1" in eit.plot(fit).axes[0].get_legend_handles_labels()[1]


def test_an_image_warns(model):
    assert "mirror" in " ".join(
        eit.image(model, eit.read(INPUTS / "mirror.csv"), linear=True).warnings
    )


def test_a_central_rod_or_a_fixed_place_has_no_alternative(model):
    central = [replace(ROD, x=0, y=0)]
    assert places(fit_of(model, central, 0.0, start=eit.Phantom(0.2, central))) == [[(0, 0)]]
    assert places(fit_of(model, [ROD], fixed={"x": 0.04})) == [[(4, 2)]]


def test_each_of_two_faint_rods_may_be_mirrored_alone(model):
    rods = [eit.Circle(0.015, 0.06, 0.02, 0.15), eit.Circle(0.015, -0.02, 0.06, 0.3)]
    fit = fit_of(model, rods, start=eit.Phantom(0.2, rods), fixed={"r": 0.015})
    every = [sorted([(6 * a, 2 * a), (-2 * b, 6 * b)]) for a in (1, -1) for b in (1, -1)]
    assert places(fit) == sorted(every)


@pytest.mark.slow
def test_a_near_symmetry_is_resolved_only_if_the_data_can():
    for sigma, expected in ((0.201, [[(-4, -2)], [(4, 2)]]), (2.0, [[(4, 2)]])):
        region = eit.Region("bar", sigma, eit.Circle(0.025, 0.02, 0.06, 1.0))
        model = eit.Model(replace(OPPOSITE, regions=[region], background=0.2), quality="paper")
        assert places(fit_of(model, [ROD])) == expected


@pytest.mark.parametrize("handedness", [1, -1])
def test_outlines_are_moved_whole(handedness):
    shapes = [
        eit.Ellipse(0.3, 0.1, 0.4, 0.2, 25, 2.0),
        eit.Fourier(0.2, -0.4, 0.1, 3.0, (0.2, 0.1), (-0.1, 0.2)),
    ]
    phantom, move = eit.Phantom(1.0, shapes), Isometry(plane_map(0.9, handedness, 2), np.zeros(2))
    (image,) = Rivals([move]).of(phantom, Fixed({}, {}, None))
    points = np.random.default_rng(0).uniform(-0.8, 0.8, (5000, 2))
    assert np.array_equal(image.conductivity(move(points)), phantom.conductivity(points))
