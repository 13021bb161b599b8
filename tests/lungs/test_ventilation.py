"""Whole recordings: simulated in 3D, spoiled in the ways of the bedside, and real."""

import runpy
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import ROOT, shared
from eit_fenicsx.problem.acquisition.patterns import touching

scores = runpy.run_path(ROOT / "benchmarks/chests/lungs_scores.py")


def noise(frame, count):
    return np.random.default_rng(0).normal(0, 1e-3 * np.median(abs(frame)), (count, len(frame)))


def test_a_simulated_chest(models, made, lungs):
    assert (lungs.status, lungs.warnings, lungs.breaths) == ("converged", (), 6)
    assert lungs.breaths_per_minute == pytest.approx(15, rel=0.05)
    assert lungs.heart_rate == pytest.approx(70, abs=1)
    assert made.filling[np.rint(20 * lungs.table["inspired_s"]).astype(int)].min() > 0.85
    assert np.corrcoef(lungs.waveform, made.filling)[0, 1] > 0.98
    assert np.corrcoef(lungs.tidal.change, made.tidal)[0, 1] > 0.8
    assert np.corrcoef(lungs.pulse.change, made.pulse)[0, 1] > 0.6
    mesh = models("adult").mesh
    air, (x, y) = mesh.areas * made.tidal / (mesh.areas @ made.tidal), mesh.centroids.T
    back, front = models("adult").setup.domain.bounds[:, 1]
    assert lungs.left_share == pytest.approx(air[x > 0].sum(), abs=0.05)
    assert lungs.centre_of_ventilation == pytest.approx(
        air @ (front - y) / (front - back), abs=0.04
    )
    assert abs(lungs.left_share - air[x > 0].sum()) < 2 * lungs.std["left_share"] < 0.12
    assert lungs.std["left_share"] == pytest.approx(lungs.std["right_share"])
    assert lungs.left_share == pytest.approx(scores["left_share"](lungs.tidal.pixels(32)))
    assert lungs.table["left_share"] == pytest.approx(lungs.left_share, abs=0.02)
    assert np.nanmean(lungs.pixels(), axis=(1, 2)) == pytest.approx(lungs.waveform)


@pytest.mark.slow
def test_a_loose_electrode_lost_frames_and_a_rising_level(models, made, parts, lungs):
    model = models("adult")
    frames = made.frames + np.outer(made.times / 10, parts[1])
    off = touching(model.setup.protocol, (6,))
    frames[240:, off] *= np.random.default_rng(0).normal(0, 5, (360, off.sum()))
    frames[100:102], frames[400] = np.nan, 0
    frames[[50, 170], [3, 150]] *= 1e3
    given = frames.copy()
    found = eit.ventilation(model, frames, frame_rate=20)
    assert (found.status, found.loose_electrodes) == ("converged", (6,))
    assert "Electrode 6 " in found.warnings[0] and "from 11.8 s on" in found.warnings[0]
    assert np.flatnonzero(np.isnan(found.waveform)).tolist() == [100, 101, 400]
    assert found.breaths_per_minute == pytest.approx(lungs.breaths_per_minute, rel=0.02)
    assert found.heart_rate == pytest.approx(70, abs=1)
    assert found.table["left_share"] == pytest.approx(lungs.left_share, abs=0.04)
    slope = np.polyfit(found.table["end_s"], found.table["end_expiratory_level"], 1)[0]
    assert slope == pytest.approx(found.table["tidal_variation"].mean() / 10, rel=0.2)
    assert np.array_equal(frames, given, equal_nan=True)


@pytest.mark.parametrize(
    ("frames", "factor", "words"),
    [(slice(150), 6, "from 0.0 s to 7.7 s"), (slice(100, None), 0, "most or all")],
)
@pytest.mark.slow
def test_an_electrode_that_is_fixed_late_or_silent_early(models, made, frames, factor, words):
    values = made.frames.copy()
    values[frames, touching(models("adult").setup.protocol, (11,))] *= factor
    found = eit.ventilation(models("adult"), values, frame_rate=20)
    assert (found.breaths, found.loose_electrodes) == (6, (11,)) and words in found.warnings[0]


@pytest.mark.slow
def test_without_a_frame_rate_time_is_in_frames(models, made, lungs, tmp_path):
    found = eit.ventilation(models("adult"), made.frames)
    assert (found.status, found.breaths_per_minute, found.heart_rate) == ("converged", None, None)
    assert found.table["inspired_frame"] == pytest.approx(1 + 20 * lungs.table["inspired_s"], abs=2)
    assert "frame rate is unknown" in found.warnings[0]
    with pytest.raises(eit.InputError, match="frame_rate"):
        found.save(tmp_path / "pixels.bin")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_part_of_a_breath_at_a_low_frame_rate(models, made, lungs):
    found = eit.ventilation(models("adult"), made.frames[10:70:5], frame_rate=4)
    assert (found.status, found.breaths, found.breaths_per_minute) == ("partial_breath", 0, None)
    assert found.left_share == pytest.approx(lungs.left_share, abs=0.04)
    assert found.pulse is None and "a pulse needs" in found.warnings[0]


@pytest.mark.slow
def test_a_strong_pulse_in_an_apnoea(models, made, parts):
    filling = made.filling * (made.times < 8.3)
    frames = np.c_[made.times**0, filling, 3 * made.beat] @ parts + noise(parts[0], len(filling))
    found = eit.ventilation(models("adult"), np.roll(frames, 60, axis=0), frame_rate=20)
    assert (found.status, found.breaths) == ("converged", 2) and "apnoea" in found.warnings[0]


@pytest.mark.parametrize("kind", ["noise", "current", "pulse", "constant"])
@pytest.mark.slow
def test_what_does_not_breathe(models, made, parts, kind):
    changes = {
        "current": np.outer(made.filling, 0.03 * parts[0]),
        "pulse": np.outer(made.beat, parts[2]),
    }
    frames = parts[0] + changes.get(kind, 0) + (kind != "constant") * noise(parts[0], 600)
    found = eit.ventilation(models("adult"), frames, frame_rate=20)
    assert (found.status, found.breaths, found.tidal, found.left_share) == (
        "no_breaths",
        0,
        None,
        None,
    )
    assert found.heart_rate == (pytest.approx(70, abs=1) if kind == "pulse" else None)


@pytest.mark.slow
def test_a_rod_that_circles_in_a_tank(models):
    tank = eit.Model(replace(eit.Setup.load("paper"), protocol=models("adult").setup.protocol))
    angles = np.linspace(0, 2 * np.pi, 30, endpoint=False)
    J, points = tank.jacobian(np.ones(len(tank.mesh.cells))), tank.mesh.centroids @ [1, 1j]
    rods = np.abs(points - 0.55 * np.exp(1j * angles)[:, None]) < 0.2
    frames = np.tile(tank.simulate(eit.Phantom(1.0, [])) - rods @ J.T, (8, 1))
    found = eit.ventilation(models("adult"), frames + noise(frames[0], 240), frame_rate=8)
    assert found.status in ("not_a_chest", "no_breaths")
    assert (found.breaths, found.heart_rate) == (0, None)
    assert any("round tank" in note for note in found.warnings)


def test_bad_input(models, made):
    with pytest.raises(eit.InputError, match="model of a chest"):
        eit.ventilation(models("paper"), made.frames)
    with pytest.raises(eit.InputError, match="at least 4 frames"):
        eit.ventilation(models("adult"), made.frames[0])
    with pytest.raises(eit.InputError, match="frame_rate"):
        eit.ventilation(models("adult"), made.frames, frame_rate=0)


@pytest.mark.slow
def test_a_real_adult_and_a_real_tank(models):
    setup = models("adult").setup
    setup = replace(setup, electrodes=replace(setup.electrodes, direction="counterclockwise"))
    adult = eit.ventilation(
        eit.Model(setup), eit.read(shared("data/thorax/vivo150905_t1_001.get")), frame_rate=13
    )
    assert adult.breaths_per_minute == pytest.approx(19.4, rel=0.07)
    assert adult.heart_rate == pytest.approx(58, abs=6)
    pulse = adult.pulse.pixels(32)
    assert pulse[4:9, 15:20].mean() < 0 < pulse[14:20, 8:24].mean()  # heart, then lungs
    assert scores["wrong_sign"](adult.tidal.pixels(32)) < 0.05
    tank = eit.ventilation(
        models("adult"), eit.read(shared("data/goemf/vitro041005_ph3t1_001.get")), frame_rate=13
    )
    assert (tank.breaths, tank.tidal, tank.heart_rate) == (0, None, None)
