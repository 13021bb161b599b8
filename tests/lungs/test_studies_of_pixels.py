"""Timing, comparison and titration on a device's images, which no reconstruction has blurred."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.io

import eit_fenicsx as eit
from cases import ROOT
from eit_fenicsx.mesh.mesh import domain_of
from eit_fenicsx.result.chest.belt import measure_rotations, wrap_degrees
from lungs.pixel_lungs import (
    BACK,
    CROSSING,
    FRONT,
    HEART,
    IS_BACK,
    IS_LEFT,
    LUNGS,
    PEEP,
    RATE,
    beat,
    fill,
    make_times,
    make_trial,
    write_bin,
)

FORMATS = ROOT / "tests" / "formats"
T = make_times(36)


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture(scope="module")
def adult(models):
    return models("adult")


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    return write_bin(tmp_path_factory.mktemp("trial") / "a.bin", make_trial()[0])


@pytest.fixture(scope="module")
def titration(adult, tmp_path_factory):
    pixels, pressure = make_trial(driving=[12, 12, 15, 10, 12])
    path = tmp_path_factory.mktemp("titration") / "a.bin"
    return eit.titrate(adult, write_bin(path, pixels, pressure, {420: "=PEEP 17"}, size=4382))


def test_time_constants_and_delays_have_their_closed_forms(adult, tmp_path):
    taus, lags = np.where(IS_LEFT, 0.6, 0.25), 0.4 * IS_BACK
    found = eit.ventilation(adult, write_bin(tmp_path / "a.bin", LUNGS * fill(T - lags, taus)))
    assert (found.status, found.unit, len(found.periods)) == ("converged", "a.u.", 1)
    is_lung = LUNGS > 0
    assert np.array_equal(np.isfinite(found.maps["delay"]), is_lung)
    assert found.maps["time_constant"][is_lung] == pytest.approx(taus[is_lung], rel=0.06)
    delays = lags - taus * np.log(1 - 0.4 * (1 - np.exp(-1 / taus)))
    assert found.maps["delay"][is_lung] == pytest.approx(delays[is_lung], abs=0.04)
    assert found.delay_inhomogeneity == pytest.approx(delays[is_lung].std() / 1.0, rel=0.3)


@pytest.mark.parametrize("angle", [0, np.pi / 3, np.pi / 2])
def test_pendelluft_of_two_sines(adult, tmp_path, angle):
    pixels = LUNGS * np.sin(2 * np.pi * T / 3 - angle * IS_LEFT)
    found = eit.ventilation(adult, write_bin(tmp_path / "a.bin", pixels))
    assert found.pendelluft == pytest.approx(1 / np.cos(angle / 2) - 1, abs=0.01)


def test_regions_and_the_pulse_apart_from_the_breath(adult, tmp_path):
    path = write_bin(tmp_path / "a.bin", LUNGS * (1 + 2 * IS_LEFT) * fill(T))
    found = eit.ventilation(adult, path, regions={"heart": HEART, "left": IS_LEFT})
    assert found.region_shares == pytest.approx({"heart": 0, "left": 0.75}, abs=0.005)
    waves, count = found.waveforms(), np.isfinite(found.maps["tidal"]).sum()
    assert waves["global"] == pytest.approx(found.waveform)
    assert waves["left"] + waves["right"] == pytest.approx(found.waveform)
    pulse = 0.3 * HEART.sum() / count * (beat(T.ravel()) - 0.5)
    inner = slice(2 * RATE, -2 * RATE)  # the beat's phase is unsure at the ends
    assert np.std((waves["region_heart_pulse"] - pulse)[inner]) < 0.1 * pulse.std()
    assert np.std(waves["region_heart_breath"][inner]) < 0.1 * pulse.std()


@pytest.mark.parametrize("name", ["a.npy", "stack.npy", "a.npz", "a.mat", "a.csv"])
def test_regions_from_files(tmp_path, name):
    from eit_fenicsx.lungs.images.regions import check_regions

    path, masks = tmp_path / name, {"1": ~IS_LEFT & IS_BACK, "2": IS_LEFT}
    numbered = masks["1"] + 2 * masks["2"]
    {
        "a.npy": lambda: np.save(path, numbered),
        "stack.npy": lambda: np.save(path, [*masks.values()]),
        "a.npz": lambda: np.savez(path, **masks),
        "a.mat": lambda: scipy.io.savemat(path, {"roi": np.dstack([*masks.values()])}),
        "a.csv": lambda: np.savetxt(path, numbered, "%d", ";"),
    }[name]()
    assert np.array_equal([*check_regions(path).values()], [*masks.values()])
    for bad in (np.ones((16, 16)), np.zeros((32, 32)), 0.5 * numbered, {"a": "b"}, {}):
        with pytest.raises(eit.InputError, match="region"):
            check_regions(bad)


def test_a_titration_by_its_airway_pressure(titration):
    assert titration.status == "converged"
    assert titration.peep.tolist() == PEEP.tolist()
    assert titration.driving_pressure.tolist() == [12, 12, 15, 10, 12]
    assert titration.collapse == pytest.approx((1 - BACK) / 2, abs=0.01)
    assert titration.overdistension == pytest.approx((1 - FRONT) / 2, abs=0.01)
    assert titration.best_peep == pytest.approx(CROSSING, abs=0.15)
    assert np.array_equal(titration.maps["best_peep"][LUNGS > 0], (8 + 12 * IS_BACK)[LUNGS > 0])
    assert titration.maps["collapse"][-1, 20, 8] == pytest.approx(1 - BACK[-1], abs=0.02)


def test_a_titration_by_its_level_and_by_its_files(adult, trial, tmp_path):
    files = [
        write_bin(tmp_path / f"{k}.bin", make_trial(slice(k, k + 1), breaths=4)[0])
        for k in range(len(PEEP))
    ]
    for recordings, tolerance in ((trial, 0.15), (files, 0.3)):  # of 6 breaths a step, and of 3
        found = eit.titrate(adult, recordings, peep=PEEP, driving_pressure=12)
        assert found.best_peep == pytest.approx(CROSSING, abs=tolerance)


def test_steps_that_do_not_bracket_the_crossing(adult, tmp_path):
    t = make_times(63)
    step = t // 21
    path = write_bin(tmp_path / "a.bin", LUNGS * (fill(t) * (1 - 0.2 * step) - 0.3 * step))
    found = eit.titrate(adult, path, peep=[10, 8, 6])
    assert (found.status, found.best_peep, found.best_peep_std) == ("not_bracketed", None, None)
    assert "higher PEEP" in found.warnings[0]
    assert found.collapse == pytest.approx([0, 0.2, 0.4], abs=0.01)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "PEEP is unknown"),
        ({"peep": [20, 14, 8]}, "3 values, but 5 steps"),
        ({"peep": [20, 18, 16, 14, 12, 10, 8]}, "7 values, but 5 steps"),
        ({"peep": [8, 8]}, "different PEEP"),
        ({"peep": [-1, 8]}, "from 0 to 100"),
        ({"peep": PEEP, "driving_pressure": [12, 12]}, "5 steps and 2 values"),
        ({"peep": PEEP, "driving_pressure": 0}, "above 0"),
        ({"pressure": np.ones(7)}, "one value per frame"),
    ],
)
def test_a_titration_that_is_wrongly_described(adult, trial, options, words):
    with pytest.raises(eit.InputError, match=words):
        eit.titrate(adult, trial, **options)


def test_unlike_states_are_not_averaged(adult, trial):
    found = eit.ventilation(adult, trial)
    assert (
        len(found.periods) == 5
        and "5 unlike" in found.message
        and "not steady" in found.warnings[0]
    )
    main = max(found.periods, key=lambda period: period.breaths)
    assert found.centre_of_ventilation == main.centre_of_ventilation
    is_moving = found.table["period"] == 0
    assert set(np.floor((found.table["inspired_s"][is_moving]) / 3)) >= {7, 14, 21, 28}
    assert found.table["tidal_variation"].max() < 1.1 * max(
        p.tidal_variation for p in found.periods
    )


def test_a_comparison_of_stretches(adult, trial):
    found = eit.compare(adult, trial, periods="0-20,86-105,10-50,3-4")
    first, last, mixed, empty = found.periods
    share = LUNGS.sum() / np.isfinite(first.maps["tidal"]).sum()
    assert first.end_expiratory_level == pytest.approx(0, abs=1e-9)
    assert last.end_expiratory_level == pytest.approx(-share, rel=0.02)
    ratio = (FRONT + BACK)[-1] / (FRONT + BACK)[0]
    assert last.tidal_variation / first.tidal_variation == pytest.approx(ratio, rel=0.02)
    change = found.difference(1)["tidal"] / first.maps["tidal"][20, 8]
    assert change[[12, 20], 8] == pytest.approx([0.48, -0.72], abs=0.02)
    assert last.change["dorsal_share"] == last.dorsal_share - first.dorsal_share
    assert (last.is_steady, mixed.is_steady, empty.tidal_variation) == (True, False, None)
    assert found.status == "empty_period" and "Period 3 is not steady" in found.warnings[1]
    with pytest.raises(eit.InputError, match="outside the recording"):
        eit.compare(adult, trial, periods=[(0, 20), (200, 210)])


@pytest.mark.parametrize(("start", "early"), [(0.0, 0.0), (0.0, 7.35), (35990.0, 11.2)])
def test_a_ventilator_with_another_clock_and_rate(adult, trial, tmp_path, start, early):
    """The log starts `early` by so many seconds, and at `start` by its own clock."""
    pressure, t = make_trial()[1], np.arange(0, 105 + early, 0.02)
    frame = np.floor((t - early) * RATE + 0.5).astype(int)
    logged = pressure[np.where(frame < 0, frame % 60, frame).clip(max=len(pressure) - 1)]
    table = np.c_[1000 * (start + t), logged / 1.01972]
    np.savetxt(tmp_path / "a.csv", table, "%.4f", ";", header="Time (ms);Paw [mbar]", comments="")
    found = eit.titrate(adult, trial, pressure=tmp_path / "a.csv")
    assert found.peep.tolist() == PEEP.tolist()
    assert np.mean(np.abs(found.ventilation.pressure - pressure) < 0.01) > 0.95
    assert any("is moved by" in note for note in found.warnings) == bool(early)


def test_events_pressure_and_clock_survive_our_own_bin(adult, titration, tmp_path):
    titration.ventilation.save(tmp_path / "b.bin")
    again = eit.ventilation(adult, tmp_path / "b.bin")
    assert again.events == ((21.0, "=PEEP 17"),) and again.unit == "a.u."
    assert again.clock[[0, 420]] == pytest.approx([36000, 36021])
    assert again.pressure == pytest.approx(titration.ventilation.pressure, rel=1e-6)
    assert np.ptp(again.waveform - titration.ventilation.waveform) < 1e-5


def test_files_hold_all_that_the_stored_ones_do(adult, titration, trial, tmp_path):
    compared, whole = eit.compare(adult, trial), titration.ventilation
    results = {"titration-1.json": titration, "steps-1.csv": titration}
    results |= {"comparison-1.json": compared, "periods-1.csv": compared}
    for name, result in (results | {"ventilation-2.json": whole, "breaths-2.csv": whole}).items():
        result.save(tmp_path / name)
    whole.save_waveforms(tmp_path / "waveforms-1.csv")
    for path in tmp_path.iterdir():
        if path.suffix == ".json":
            old, new = (json.loads(p.read_text()) for p in (FORMATS / path.name, path))
            assert (old["format"], old["version"]) == (new["format"], new["version"])
            assert old["periods"][0].keys() <= new["periods"][0].keys()
        else:
            old, new = (read_rows(p)[0] for p in (FORMATS / path.name, path))
            assert old["format_version"] == new["format_version"]
        assert old.keys() <= new.keys()
    steps = read_rows(tmp_path / "steps-1.csv")
    assert [float(row["collapse"]) for row in steps] == pytest.approx(titration.collapse)
    row = read_rows(tmp_path / "waveforms-1.csv")[420]
    assert (row["clock"], row["event"], float(row["time_s"])) == ("10:00:21.000", "'=PEEP 17", 21)


@pytest.mark.parametrize("kind", ["still", "noise", "cut"])
def test_images_without_breaths(adult, tmp_path, kind):
    path = write_bin(
        tmp_path / "a.bin",
        0 * T + np.random.default_rng(0).normal(size=(len(T), 32, 32)) * (kind == "noise"),
    )
    if kind == "cut":
        path.write_bytes(path.read_bytes()[: 2 * 4358 + 9])
        with pytest.raises(eit.InputError, match="at least 4 frames"):
            eit.ventilation(adult, path)
    else:
        found = eit.titrate(adult, path, peep=[10, 8])
        assert (found.status, found.best_peep, len(found.peep)) == ("no_breaths", None, 0)


@pytest.mark.slow
def test_figures(adult, titration, trial, tmp_path):
    for result in (titration, eit.compare(adult, trial, periods="0-20,3-4"), titration.ventilation):
        figure = eit.plot(result, tmp_path / "a.png")
        assert sum(len(axes.images) for axes in figure.axes) >= 2


def test_a_chest_on_a_users_mesh_takes_a_devices_images(adult, tmp_path):
    path = write_bin(tmp_path / "a.bin", LUNGS * fill(T))
    on_mesh = eit.Model(replace(adult.setup, domain=domain_of(adult.mesh)))
    found, expected = (eit.ventilation(model, path) for model in (on_mesh, adult))
    assert found.status == "converged"
    assert np.allclose(found.maps["tidal"], expected.maps["tidal"], equal_nan=True)
    ours, theirs = (measure_rotations(one.images.setup) for one in (found, expected))
    assert np.abs(wrap_degrees(ours - theirs)).max() < 2


def test_a_devices_image_says_why_it_has_no_error_bars(titration):
    with pytest.raises(eit.InputError, match="device's own images have no error bars"):
        _ = titration.ventilation.tidal.std
