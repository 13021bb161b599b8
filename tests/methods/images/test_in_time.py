"""A recording's images under a prior in time."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import assert_refused, run_eit, shared
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.inverse.priors.in_time import TimePrior
from eit_fenicsx.inverse.temporal.space_time import SpaceTimePosterior
from eit_fenicsx.methods.images.image import DEFAULT, reconstruct
from eit_fenicsx.methods.images.in_time import read_data
from eit_fenicsx.result.images.cell_image import log_factors


@cache
def moving_rod(electrodes=16, count=40):
    """A model, the rods, and their frames with 2% of noise beside the empty one."""
    protocol = eit.Protocol.standard(electrodes, current=1e-3)
    setup = eit.Setup(eit.Disk(1.0), eit.Electrodes(electrodes, 0.2, 0.01), protocol)
    model, turns = eit.Model(setup, quality="paper"), np.exp(0.04j * np.arange(count)) / 2
    rods = [eit.Phantom(1.0, [eit.Circle(0.15, z.real, z.imag, 0.1)]) for z in turns]
    frames = np.array([model.simulate(rod, noise=0.02, seed=k) for k, rod in enumerate(rods)])
    return model, rods, frames, model.simulate(eit.Phantom(1.0))


def test_images_come_nearer_to_a_moving_rod():
    model, rods, frames, empty = moving_rod()
    truth = np.array([rod.conductivity(model.mesh.centroids) - 1 for rod in rods])
    recording = eit.Measurement(frames, frame_rate=20)
    plain, short, smooth = (
        eit.image(model, recording, reference=empty, correlation_time=s) for s in (None, 1e-3, 0.5)
    )
    before, after = (np.corrcoef(i.change.ravel(), truth.ravel())[0, 1] for i in (plain, smooth))
    assert after > before + 0.05
    assert smooth.status == "converged" and smooth.weight < plain.weight
    np.testing.assert_allclose(short.change, plain.change, atol=0.01 * np.abs(plain.change).max())


def test_gaps_and_missing_values_give_the_dense_posterior():
    model, _, frames, empty = moving_rod(8, 12)
    frames, times = frames.copy(), np.cumsum(np.random.default_rng(0).uniform(0.01, 0.2, 12))
    frames[3], frames[5, :9], frames[8, ::7], frames[9, ::7] = np.nan, np.nan, np.nan, np.nan
    recording, kept = eit.Measurement(frames, times=times), np.delete(np.arange(12), 3)
    image = eit.image(
        model, recording, reference=empty, correlation_time=0.5, weight=20, noise=0.02
    )
    assert np.isnan(image.change[3]).all()

    # The same model of one frame, put together densely over the values that are present.
    prepared = prepare(model, recording, empty)
    found = reconstruct(prepared, DEFAULT._replace(weight=20.0, noise=0.02))[1]
    one, prior = found.frame_model, TimePrior(times[kept], 0.5)
    data = read_data(found, prepared, kept)
    modes = SpaceTimePosterior.of(one.posterior, one.instrument, data, prior).modes
    shares, to_values = modes.fresh_variances, modes.synthesis @ one.to_values
    fresh, lasting = (to_values.T * v @ to_values for v in (shares, 1 - shares))
    fresh += np.trace(fresh) / len(shares) * (np.eye(40) - one.to_data @ one.to_values)
    in_time, present = np.exp(-abs(times[:, None] - times) / 0.5), np.isfinite(frames).ravel()
    total = (np.kron(in_time, lasting) + np.kron(np.eye(12), fresh))[np.ix_(present, present)]
    weights = np.zeros(frames.size)
    weights[present] = np.linalg.solve(total, (frames - empty).ravel()[present])
    covariance = modes.synthesis.T @ modes.synthesis
    logs = in_time @ weights.reshape(12, -1) @ one.to_values.T @ covariance @ found.basis
    ours = np.matmul(*log_factors(image))
    np.testing.assert_allclose(ours[kept], logs[kept], atol=1e-3 * np.abs(logs).max())


def test_error_bars_shrink_most_where_a_frame_has_neighbours(tmp_path):
    model, _, frames, empty = moving_rod()
    recording = eit.Measurement(frames, times=np.append(np.arange(39) / 20, 100))
    plain, smooth = (
        eit.image(model, recording, reference=empty, weight=30, correlation_time=s)
        for s in (None, 1)
    )
    ratios = (smooth.std / smooth.conductivity / (plain.std / plain.conductivity)).mean(axis=1)
    assert ratios[20] < ratios[0] < 0.98
    assert ratios[-1] == pytest.approx(1, abs=0.015)  # too far from all others to gain
    smooth.save(tmp_path / "image.mat")
    again = eit.Image.load(tmp_path / "image.mat")
    np.testing.assert_allclose(again.std, smooth.std)
    np.testing.assert_allclose([again[-1].std, next(iter(again)).std], smooth.std[[-1, 0]])
    assert again.options["correlation_time"] == 1


@pytest.mark.slow
def test_admittivities():
    model, rods, _, _ = moving_rod(8, 12)
    rod = replace(rods[0].shapes[0], r=0.3, sigma=0.5 + 0.4j)
    clean, empty = (model.simulate(eit.Phantom(1 + 0.1j, shapes)) for shapes in ([rod], []))
    noise = np.random.default_rng(0).normal(size=(30, 40, 2)) @ [1, 1j]
    frames = clean + 0.05 * np.abs(empty).mean() * noise
    frames[4, :3] = np.nan
    options = {"reference": empty, "admittivity": True, "weight": 20}
    plain, smooth = (
        eit.image(model, eit.Measurement(frames, frame_rate=20), correlation_time=s, **options)
        for s in (None, 2.0)
    )
    for part in (np.real, np.imag):
        assert part(smooth.change).std(axis=0).mean() < 0.7 * part(plain.change).std(axis=0).mean()
        assert part(smooth.std).mean() < part(plain.std).mean()


@pytest.mark.slow
def test_a_chest_has_less_noise_and_a_matrix():
    breaths = np.load(shared("reference/thorax_breaths.npz"))
    rest, full = breaths["expiration"][0], breaths["inspiration"][0]
    model, depth = (
        eit.Model(eit.Setup.load(str(breaths["body"][0]))),
        np.sin(np.arange(80) / 25) ** 2,
    )
    clean = rest + depth[:, None] * (full - rest)
    frames = clean * (1 + 0.02 * np.random.default_rng(0).normal(size=clean.shape))
    frames[10, :20] = np.nan
    exact, plain, smooth = (
        eit.image(model, eit.Measurement(values, frame_rate=20), reference=rest, correlation_time=s)
        for values, s in ((clean, None), (frames, None), (frames, 0.5))
    )
    before, after = (np.linalg.norm(image.change - exact.change) for image in (plain, smooth))
    assert after < 0.85 * before
    assert smooth.std.mean() == pytest.approx(plain.std.mean(), rel=0.2)  # which is mostly blur
    imager = eit.LiveImager(model, frames, reference=rest, correlation_time=0.5, frame_rate=20)
    first = imager(rest + 0.1 * (full - rest))
    linear = imager.matrix @ (0.1 * (full - rest))
    np.testing.assert_allclose(linear, np.nan_to_num(first).ravel(), atol=1e-9)


def test_what_has_no_time_is_refused():
    model, _, frames, empty = moving_rod(8, 12)
    timed = eit.Measurement(frames, frame_rate=20)
    for data, options, words in [
        (frames, {}, "no frame rate. Give `frame_rate=`"),
        (frames[0], {}, "needs a recording"),
        (timed, {"method": "greit"}, "has no prior in time"),
        (timed, {"correlation_time": 0}, "correlation time must be"),
    ]:
        with pytest.raises(eit.InputError, match=words):
            eit.image(model, data, reference=empty, **{"correlation_time": 1, **options})


@pytest.mark.slow
def test_the_command(tmp_path):
    _, _, frames, empty = moving_rod()
    np.savetxt(tmp_path / "rod.csv", [empty, *frames], delimiter=",")
    command = "image rod.csv --reference-frames 1 --correlation-time 0.5 --json -o a.npy --pixels 8"
    assert_refused(run_eit(*command.split(), cwd=tmp_path), "--frame-rate")
    done = run_eit(*command.split(), "--frame-rate", "20", cwd=tmp_path)
    assert json.loads(done.stdout)["options"]["correlation_time"] == 0.5
