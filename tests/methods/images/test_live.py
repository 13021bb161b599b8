"""Frames that come one at a time give the images that a recording of them would."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit


def rig(measure="adjacent"):
    protocol = eit.Protocol.standard(16, "adjacent", measure, 1e-3)
    model = eit.Model(replace(eit.Setup.load("paper"), protocol=protocol), quality="paper")
    rods = [eit.Phantom(1.0, [eit.Circle(0.2, x, 0.3, 0.2)]) for x in (-0.4, 0.0, 0.4)]
    frames = np.array([model.simulate(rod, noise=1e-3, seed=k) for k, rod in enumerate(rods)])
    empty = np.array([model.simulate(eit.Phantom(1.0), noise=1e-3, seed=k) for k in range(3, 9)])
    return model, frames, empty


@pytest.mark.parametrize(
    ("measure", "method"), [("adjacent", "map"), ("adjacent", "greit"), ("electrodes", "map")]
)
def test_the_same_pixels_as_a_recording(measure, method):
    model, frames, empty = rig(measure)
    if measure == "electrodes":  # with an offset for each drive
        frames += np.random.default_rng(0).normal(size=(3, 16)).repeat(len(frames.T) // 16, axis=1)
    imager = eit.LiveImager(model, -frames, reference=-empty, method=method)
    expected = eit.image(model, -frames, reference=-empty, method=method).pixels(32)
    np.testing.assert_allclose([imager(-frame) for frame in frames], expected, atol=1e-9)


@pytest.mark.parametrize("count", [1, 6])
def test_prepared_on_an_empty_tank_it_shows_what_is_put_in(count):
    model, frames, empty = rig()
    imager = eit.LiveImager(model, empty[:count], pixels=40)
    whole = imager(frames[2])
    row, column = np.unravel_index(np.nanargmin(whole), whole.shape)
    assert ((column + 0.5) / 20 - 1, 1 - (row + 0.5) / 20) == pytest.approx((0.4, 0.3), abs=0.08)
    assert np.nanmin(whole) < -0.4
    assert np.nanmax(np.abs(imager(empty[-1]))) < 0.1
    frames[2, ::17] = np.nan
    np.testing.assert_allclose(imager(frames[2]), whole, atol=0.08)
    assert np.isnan(imager(np.where(np.arange(208) < 90, frames[0], np.nan))).all()
    with pytest.raises(eit.InputError, match="208 values, as the first ones did, not 207"):
        imager(frames[0, 1:])


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("preset", ["kit4", "paper"])
def test_prepared_on_one_frame_it_allows_for_noise(models, preset, noise):
    model = models(preset, quality="paper")
    r = model.setup.domain.scale
    rod = eit.Phantom(0.02, [eit.Circle(0.2 * r, 0.4 * r, 0.2 * r, 0.004)])
    empty = model.simulate(eit.Phantom(0.02), noise=noise, seed=0)
    frame = model.simulate(rod, noise=1e-3, seed=1)
    imager = eit.LiveImager(model, empty)
    live, whole = imager(frame), eit.image(model, frame, reference=empty, linear=True).pixels(32)
    assert np.nanmax(np.abs(live - whole)) < 0.5 * np.nanmax(np.abs(whole))
    assert any("several frames" in note for note in imager.image.warnings)
