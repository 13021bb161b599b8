"""Frames that come one at a time give the images that a recording of them would."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.problem.acquisition.channels import distortion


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


def assert_first_order(imager, frame):
    """The matrix gives the slope of the image, on the way from the reference to a frame."""
    change = frame - imager.reference
    slope = imager(imager.reference + 1e-5 * change) / 1e-5
    linear = (imager.matrix @ np.nan_to_num(change)).reshape(slope.shape)
    np.testing.assert_allclose(linear, np.nan_to_num(slope), atol=1e-3 * np.abs(linear).max())
    assert (imager.inside == np.isfinite(slope)).all() and linear.any()


@pytest.mark.parametrize(
    ("measure", "method"), [("adjacent", "map"), ("adjacent", "greit"), ("electrodes", "map")]
)
def test_the_matrix_takes_frames_as_the_user_has_them(measure, method):
    model, frames, empty = rig(measure)
    frames, empty = -1e3 * frames, -1e3 * empty
    if measure == "electrodes":
        frames, empty = (
            values + np.arange(16).repeat(len(frames.T) // 16) for values in (frames, empty)
        )
    else:
        frames[:, 5] = empty[:, 5] = np.nan
    imager = eit.LiveImager(model, frames, reference=empty, method=method, pixels=12)
    assert imager.matrix.shape == (144, frames.shape[1])
    assert measure == "electrodes" or not imager.matrix[:, 5].any()
    np.testing.assert_allclose(imager.reference, np.nan_to_num(empty.mean(axis=0)), atol=1e-9)
    assert_first_order(imager, frames[0])


def test_later_frames_pass_through_the_calibrated_channels():
    model, frames, empty = rig()
    rng = np.random.default_rng(0)
    channels = eit.Channels(reading_gains=rng.uniform(0.8, 1.2, 16).tolist())
    gains, _ = distortion(channels, model.setup.protocol)
    model = eit.Model(replace(model.setup, channels=channels), quality="paper")
    imager = eit.LiveImager(model, gains * frames, reference=gains * empty)
    np.testing.assert_allclose(imager(gains * frames[1]), imager.image[1].pixels(32), atol=1e-9)
    np.testing.assert_allclose(imager.reference, gains * empty.mean(axis=0))
    assert_first_order(imager, gains * frames[1])


def test_a_prior_in_time_lowers_the_noise_and_lost_frames_only_let_time_pass():
    model, frames, empty = rig()
    rng, size = np.random.default_rng(0), 0.02 * np.sqrt(np.mean(empty**2))
    first, later = (v + size * rng.normal(size=(30, 208)) for v in (empty[0], frames[2]))
    plain = eit.LiveImager(model, first)
    counted, timed = (
        eit.LiveImager(model, first, correlation_time=2.0, frame_rate=rate) for rate in (20, None)
    )
    with pytest.raises(eit.InputError, match="`frame_rate=`, or each call its frame's time"):
        timed(later[0])
    later[10:14] = np.nan
    images = np.array([counted(frame) for frame in later])
    for k in [*range(10), *range(14, 30)]:
        np.testing.assert_allclose(timed(later[k], time=100 + k / 20), images[k], atol=1e-9)
    assert np.isnan(images[10:14]).all()
    single = np.array([plain(frame) for frame in later])[:, plain.inside]
    np.testing.assert_allclose(images[0][plain.inside], single[0], atol=1e-9)
    assert images[20:, plain.inside].std(axis=0).mean() < 0.6 * single[20:].std(axis=0).mean()
    np.testing.assert_allclose(timed(later[0], time=0.0), images[0], atol=1e-9)  # a new clock
