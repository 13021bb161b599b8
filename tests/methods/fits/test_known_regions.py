"""Fits in a tank with two large known regions, to data from a mesh along every outline."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.methods.calibration.homogeneous import fit_homogeneous
from two_regions import BESIDE, INSIDE, PLAIN, TANK, frame, model_of


def miss(fit, truth):
    (found,) = fit.phantom.shapes
    return np.hypot(found.x - truth.x, found.y - truth.y)


@pytest.mark.slow
def test_the_calibration_does_not_read_regions_as_gains():
    def calibrated(setup):
        frames = prepare(model_of(setup), frame(INSIDE), frame())
        return fit_homogeneous(
            frames.model, Observations.of(frames, frames.values, None), eit.Phantom
        )

    found, blind = calibrated(TANK), calibrated(PLAIN)
    assert found.background == pytest.approx(0.5, rel=2e-3)
    assert np.abs(found.gains - 1).max() < 0.005 < 0.2 < np.abs(blind.gains - 1).max()


@pytest.mark.parametrize(("truth", "has_reference"), [(INSIDE, True), (BESIDE, False)])
@pytest.mark.slow
def test_an_object_is_found_inside_or_beside_a_region(truth, has_reference, tmp_path):
    fit = eit.invert(model_of(TANK), frame(truth), reference=frame() if has_reference else None)
    assert (fit.status, fit.setup.regions) == ("converged", TANK.regions)
    assert miss(fit, truth) < 0.01
    assert fit.phantom.shapes[0].r == pytest.approx(truth.r, rel=0.15)
    assert fit.phantom.background == pytest.approx(0.5, rel=5e-3)
    fit.save(tmp_path / "fit.json")
    assert eit.Fit.load(tmp_path / "fit.json").setup.regions == TANK.regions


def test_without_the_regions_the_fit_is_poor():
    fit = eit.invert(model_of(PLAIN), frame(INSIDE), reference=frame())
    assert fit.status == "poor_fit"
    assert fit.phantom.shapes[0].r > 1.5 * INSIDE.r


@pytest.mark.parametrize("background", [None, 0.5])
def test_regions_keep_their_ratios_where_the_data_are_at_another_level(background):
    model = model_of(replace(TANK, background=background))
    fit = eit.invert(model, frame(INSIDE) / 3, reference=frame() / 3)
    assert miss(fit, INSIDE) < 0.01
    sigmas = [fit.phantom.background, *(region.conductivity for region in fit.setup.regions)]
    assert sigmas == pytest.approx([1.5, 0.3, 6], rel=0.02)
    assert any("times the conductivities stated" in note for note in fit.warnings)


def test_regions_keep_their_ratios_where_the_unit_is_unknown():
    data, empty = (eit.Measurement(4e5 * f, unknown=("unit",)) for f in (frame(BESIDE), frame()))
    fit = eit.invert(model_of(TANK), data, reference=empty)
    assert miss(fit, BESIDE) < 0.01
    assert fit.setup.regions[0].conductivity / fit.phantom.background == pytest.approx(0.2, 0.02)
