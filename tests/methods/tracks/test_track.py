"""Tracks of objects whose paths are known, and of recordings that hold none."""

import csv
import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import assert_refused, run_eit, shared
from eit_fenicsx.problem.acquisition.measurement import select_frames

FORMATS = Path(__file__).parents[2] / "formats"
RIG = eit.Setup(
    eit.Disk(0.1), eit.Electrodes(16, 0.02, 1e-3), eit.Protocol.standard(16, current=1e-3)
)
TURNS = 0.05 * np.exp(0.08j * np.arange(40))
TRUTH = np.array([[0.018, z.real, z.imag, 0.02] for z in TURNS])


@cache
def rig():
    """The model to invert with, and the frames and the empty frame from a finer mesh."""
    model, finer = eit.Model(RIG), eit.Model(RIG, mesh=eit.Mesh.generate(RIG, size=0.0025))
    frames = np.array([finer.simulate(eit.Phantom(0.2, [eit.Circle(*row)])) for row in TRUTH])
    return model, frames, finer.simulate(eit.Phantom(0.2))


def add_noise(values, level=0.02, seed=0):
    size = level * np.sqrt(np.mean(rig()[2] ** 2))
    return values + size * np.random.default_rng(seed).normal(size=values.shape)


def coverage(track, truth):
    return np.mean(np.abs(track.parameters - truth) < 1.645 * track.std, axis=0)


@pytest.mark.slow
def test_intervals_hold_a_moving_rod_with_an_exact_or_a_noisy_reference():
    model, frames, empty = rig()
    covered = []
    for seed in range(6):
        reference = add_noise(empty, 0.02 * (seed % 2), 100 + seed)
        recording = eit.Measurement(add_noise(frames, seed=seed), frame_rate=20)
        track = eit.track(model, recording, reference=reference)
        assert track.status == "converged" and track.names == ("r", "x", "y", "sigma")
        assert track.std[:, 1:3].mean() < 0.001
        covered.append(coverage(track, TRUTH))
    r, x, y, sigma = np.mean(covered, axis=0)
    assert 0.8 < (x + y) / 2 < 0.97 and min(r, sigma) > 0.8


@pytest.mark.slow
def test_frames_without_the_object_are_not_found_and_gaps_do_no_harm():
    model, frames, empty = rig()
    values, is_there = frames.copy(), np.ones(40, bool)
    is_there[[0, 1, 2, 3, 20, 21, 22, 39]] = False
    values = add_noise(np.where(is_there[:, None], values, empty), 0.01)
    values[8], values[12, :13], values[30:34, 5::9] = np.nan, np.nan, np.nan
    values[15, 26:39], values[26, 40:44] = 1e9, values[26, 40:44] + 0.3 * empty.max()
    is_there[[8, 15, 26]] = False
    track = eit.track(model, values, reference=add_noise(empty, 0.01, 1))
    assert track.status == "converged" and track.times is None
    np.testing.assert_array_equal(track.found, is_there)
    assert np.isnan(track.std[~is_there]).all() and "8 frames show no object." in track.warnings
    assert (np.abs(track.parameters - TRUTH) < 4 * track.std)[is_there].all()


@pytest.mark.parametrize("seed", [0, 1])
def test_noise_alone_is_no_object(seed):
    model = eit.Model(RIG, quality="paper")
    empty = model.simulate(eit.Phantom(0.2))
    values = empty + 1e-2 * empty.std() * np.random.default_rng(seed).normal(size=(31, 208))
    track = eit.track(model, values[1:], reference=values[0])
    assert track.status == "no_anomaly" and not track.found.any()
    assert track.parameters.shape == (30, 4) and eit.plot(track).axes


@pytest.mark.slow
@pytest.mark.parametrize(("r", "distance", "sigma"), [(0.012, 0.086, 0.002), (0.06, 0.02, 2.0)])
def test_objects_whose_echo_from_the_wall_is_loud(r, distance, sigma):
    model, _, _ = rig()
    truth = np.array([[r, z.real, z.imag, sigma] for z in distance / 0.05 * TURNS[:8]])
    frames = np.array([model.simulate(eit.Phantom(0.2, [eit.Circle(*row)])) for row in truth])
    track = eit.track(model, add_noise(frames, 0.005), reference=model.simulate(eit.Phantom(0.2)))
    assert track.status == "converged"
    assert (np.abs(track.parameters - truth) < 4 * track.std).all()
    np.testing.assert_allclose(track.parameters[:, :3], truth[:, :3], atol=5e-4)


@pytest.mark.slow
def test_two_objects_are_a_poor_fit():
    model, frames, empty = rig()
    both = frames[:10] + frames[30:] - empty
    assert eit.track(model, add_noise(both, 0.002), reference=empty).status == "poor_fit"


@pytest.mark.slow
def test_a_sphere():
    xy = np.exp(1j * np.pi * np.arange(16) / 8)
    places = np.c_[xy.real, xy.imag, np.resize([0.4, 0.9], 16)].tolist()
    electrodes = eit.Electrodes(16, 0.2, 1e-3, positions=places)
    model = eit.Model(eit.Setup(eit.Cylinder(1.0, 1.3), electrodes, RIG.protocol))
    truth = np.array([[0.3, 0.4 - 0.1 * k, 0.2, 0.55 + 0.03 * k, 0.3] for k in range(6)])
    frames = [
        model.simulate(eit.Phantom(1.0, [eit.Sphere(*row)]), noise=1e-3, seed=k)
        for k, row in enumerate(truth)
    ]
    track = eit.track(model, frames, reference=model.simulate(eit.Phantom(1.0)))
    assert track.status == "converged" and track.names == ("r", "x", "y", "z", "sigma")
    np.testing.assert_allclose(track.parameters[:, 1:4], truth[:, 1:4], atol=0.03)
    assert (np.abs(track.parameters - truth) < 4 * track.std).all() and eit.plot(track).axes


@pytest.mark.slow
def test_the_real_cup_goes_smoothly_round_the_tank():
    recording = eit.read(shared("data/sciospec/adjacent"))
    track = eit.track(None, recording, reference=select_frames(recording, "1-20"))
    assert track.status == "converged" and track.found[21:37].all() and not track.found[:20].any()
    z = track.parameters[21:37, 1:3] @ [1, 1j]
    turns = np.diff(np.unwrap(np.angle(z)))
    assert turns.min() > -0.1 and turns.max() < 1.2 and turns.sum() > 5
    assert np.abs(np.diff(z[:7])).max() < 0.06  # while it is held still
    early, late = (select_frames(recording, frames) for frames in ("1-10", "11-20"))
    assert eit.track(None, late, reference=early).status == "no_anomaly"


def test_what_cannot_be_tracked_is_refused():
    model = eit.Model(RIG, quality="paper")
    empty = model.simulate(eit.Phantom(0.2))
    with pytest.raises(eit.InputError, match="needs a recording"):
        eit.track(model, empty, reference=empty)
    with pytest.raises(eit.InputError, match="Give a `reference=`"):
        eit.track(model, [empty, 1.01 * empty])


@pytest.mark.parametrize("name", ["track-1.json", "track-1.mat"])
def test_files_open_whole(tmp_path, name):
    track = eit.Track.load(FORMATS / name)
    assert track.found.tolist() == [False] + 5 * [True] and track.times[-1] == pytest.approx(0.25)
    np.testing.assert_allclose(track.parameters[1:, 1:3], TRUTH[1:6, 1:3], atol=1e-3)
    for path in (tmp_path / "a.json", tmp_path / "a.mat"):
        replace(track, times=None).save(path)
        again = eit.Track.load(path)
        np.testing.assert_array_equal([again.parameters, again.std], [track.parameters, track.std])
        assert (again.setup, again.times, again.warnings) == (track.setup, None, track.warnings)
    track.save(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == (FORMATS / "track-1.csv").read_text()
    with pytest.raises(eit.InputError, match="not a saved track"):
        eit.Track.load(tmp_path / "a.csv")


@pytest.mark.slow
def test_the_command(tmp_path):
    _, frames, empty = rig()
    np.savetxt(
        tmp_path / "rod.csv", add_noise(np.vstack([empty, frames[:8]]), 0.002), delimiter=","
    )
    assert_refused(run_eit("track", "rod.csv", cwd=tmp_path), "--reference")
    command = ["track", "rod.csv", "--reference-frames", "1", "-o", "a.json"]
    done = run_eit(*command, "-o", "a.png", "-o", "a.csv", cwd=tmp_path)
    assert done.returncode == 0 and "in 8 of 9 frames" in done.stdout, done.stderr
    assert json.loads((tmp_path / "a.json").read_text())["parameters"][0] == 4 * [None]
    rows = [line for line in (tmp_path / "a.csv").read_text().splitlines() if line[0] != "#"]
    assert float(list(csv.DictReader(rows))[1]["x"]) == pytest.approx(0.5, abs=0.03)
    assert (tmp_path / "a.png").stat().st_size
