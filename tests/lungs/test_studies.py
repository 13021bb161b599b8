"""Comparison and titration from voltages, and their commands."""

import csv
import json

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import ROOT, assert_refused, run_eit, shared
from eit_fenicsx.anatomy.recording import simulate_recording
from lungs.pixel_lungs import LUNGS, PEEP, beat, fill, make_times, make_trial, write_bin

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def halves(models):
    """Two recordings of one subject, who breathes with the right lung and with the left."""
    return [
        simulate_recording(
            models("adult"), "adult", ventilation=lambda p, s=s: s * p[:, 0] > 0, size=0.16, noise=0
        )
        for s in (-1, 1)
    ]


@pytest.fixture(scope="module")
def sides(halves):
    """The frame at rest, and what the right lung, the left lung and a beat add to it."""
    right, left = (
        np.linalg.lstsq(np.c_[m.times**0, m.filling, m.beat], m.frames)[0] for m in halves
    )
    return np.array([right[0], right[1], left[1], right[2]])


def record(sides, right, left):
    t = np.arange(len(right)) / 20
    frames = np.c_[t**0, right, left, beat(t)] @ sides
    return frames + np.random.default_rng(1).normal(
        0, 5e-4 * np.median(np.abs(sides[0])), frames.shape
    )


def test_a_late_and_slow_lung(models, sides):
    t = np.arange(800) / 20
    found = eit.ventilation(
        models("adult"), record(sides, fill(t, 0.4, 4), fill(t - 0.4, 0.4, 4)), frame_rate=20
    )
    right, left = (np.nanmedian(half) for half in np.hsplit(found.maps["delay"], 2))
    assert left - right == pytest.approx(0.4, abs=0.08)
    found = eit.ventilation(
        models("adult"), record(sides, fill(t, 0.3, 4), fill(t, 0.6, 4)), frame_rate=20
    )
    taus = [np.nanmedian(half) for half in np.hsplit(found.maps["time_constant"], 2)]
    assert taus == pytest.approx([0.3, 0.6], rel=0.15)


def test_files_are_on_one_scale_and_their_errors_are_paired(models, sides):
    air = fill(np.arange(500) / 20)
    files = [
        record(sides, air, air),
        record(sides, 0.5 + air / 2, 0.5 + air / 2),
        record(sides, air, air / 2),
    ]
    found = eit.compare(models("adult"), files, frame_rate=20)
    first, raised, uneven = found.periods
    assert (found.status, raised.recording, first.pendelluft < 0.02) == ("converged", 2, True)
    assert raised.tidal_variation == pytest.approx(first.tidal_variation / 2, rel=0.02)
    assert raised.end_expiratory_level == pytest.approx(first.tidal_variation / 2, rel=0.1)
    assert raised.change_std["left_share"] < first.std["left_share"] / 4
    assert abs(raised.change["left_share"]) < 3 * raised.change_std["left_share"]
    halved = first.left_share / (2 - first.left_share) - first.left_share
    assert uneven.change["left_share"] == pytest.approx(halved, abs=0.05)
    assert uneven.change["left_share"] < -3 * uneven.change_std["left_share"]
    with pytest.raises(eit.InputError, match="104"):
        eit.compare(models("adult"), [files[0], files[1][:, :104]], frame_rate=20)


def test_files_out_of_the_peeps_order_give_no_answer(models, sides):
    air, peep = fill(np.arange(300) / 20), [16, 12, 8, 4]
    files = [record(sides, p / 16 + air, p / 16 + air) for p in sorted(peep, key=str)]
    with pytest.raises(eit.InputError, match=r"against the PEEP into step 2, 4\..*force"):
        eit.titrate(models("adult"), files, frame_rate=20, peep=peep)
    forced = eit.titrate(models("adult"), files, frame_rate=20, peep=peep, force=True)
    assert any("against the PEEP" in note for note in forced.warnings)


def test_frames_may_be_columns(models, made, lungs):
    found = eit.ventilation(models("adult"), made.frames.T, frame_rate=20)
    assert found.waveform == pytest.approx(lungs.waveform, abs=1e-4)


def test_the_command_titrates_by_a_column_of_pressure(models, halves, sides, tmp_path):
    pixels, pressure = make_trial(breaths=5)
    frames = record(sides, pixels[:, 12, 8], pixels[:, 20, 8])
    header = ",".join(["time", "pressure", *(f"v{k + 1}" for k in range(208))])
    table = np.c_[np.arange(len(frames)) / 20, pressure, frames]
    np.savetxt(tmp_path / "a.csv", table, "%.7g", ",", header=header, comments="")
    done = run_eit("titrate", "a.csv", "--setup", "adult", "--json", cwd=tmp_path)
    found = json.loads(done.stdout)
    assert (done.returncode, found["status"], found["peep"]) == (0, "converged", PEEP.tolist())
    right, left = (made.tidal @ models("adult").mesh.areas for made in halves)
    crossing = np.average([8, 20], weights=[0.04 * right, 0.06 * left])
    assert found["best_peep"] == pytest.approx(crossing, abs=2) and 0 < found["best_peep_std"] < 2
    assert (tmp_path / "eit-titrate.html").exists()
    assert_refused(run_eit("titrate", "a.csv", "--peep", "20;8", cwd=tmp_path), "--peep")


def test_a_cohort_goes_on_past_bad_files(tmp_path):
    (folder := tmp_path / "study").mkdir()
    for name, depth in (("a", 1.0), ("b", 0.5)):
        write_bin(folder / f"{name}.bin", depth * LUNGS * fill(make_times(24)))
    (folder / "Jane Doe.bin").write_bytes(b"no recording")
    rows = "=1,a.bin,before,\n=1,Jane Doe.bin,during,\n=1,b.bin,after,\n2,gone.bin,before,\n"
    rows += '2,a.bin,after,\n3,a.bin,,"0-12,12-24"\n'
    (folder / "cohort.csv").write_text("Subject,File,Condition,Periods\n" + rows)
    done = run_eit("compare", "study/cohort.csv", "--setup", "adult", "-o", "a.csv", cwd=tmp_path)
    text = (tmp_path / "a.csv").read_text("utf-8")
    found = list(csv.DictReader(text.splitlines()))
    assert done.returncode == 1 and "Jane" not in text
    assert [(row["subject"], row["condition"], row["status"]) for row in found] == [
        ("'=1", "before", "converged"),
        ("'=1", "during", "failed"),
        ("'=1", "after", "converged"),
        ("2", "before", "failed"),
        ("2", "after", "converged"),
        *2 * [("3", "", "converged")],
    ]
    change = float(found[2]["tidal_variation_change"])
    assert change == pytest.approx(-float(found[0]["tidal_variation"]) / 2, rel=0.03)
    assert found[4]["end_expiratory_level"] == "" and found[6]["start"] == "12"
    stored = (ROOT / "tests" / "formats" / "cohort-1.csv").read_text("utf-8")
    assert set(stored.split("\n")[0].split(",")) <= found[0].keys()


def test_the_real_pig_has_thirteen_steps(models):
    """Its PEEP goes up in six steps and down in six."""
    found = eit.compare(models("pig"), shared("data/thorax/p1130122.get"))
    levels = [period.end_expiratory_level for period in found.periods]
    assert np.sign(np.diff(levels)).tolist() == 6 * [1] + 6 * [-1]
    centres = [period.centre_of_ventilation for period in found.periods]
    assert centres[6] > max(centres[0], centres[-1]) + 0.05


def test_the_real_child_gives_curves(models):
    files = [
        shared(f"data/thorax/1007_{name}.get") for name in ("c1", "c2", "c3", "c4", "d1", "d2")
    ]
    peep, driving = [15, 20, 25, 30, 20, 18], [15, 15, 15, 15, 17, 15]
    found = eit.titrate(models("adult"), files, peep=peep, driving_pressure=driving, frame_rate=13)
    assert (found.collapse.argmax(), found.overdistension.argmax()) == (0, 3)
    assert any("does not fall" in note for note in found.warnings)


def test_a_titration_without_curves_is_saved_as_a_table(models, made, tmp_path):
    still = made.frames[[0] * 9]
    eit.titrate(models("adult"), [still, still], peep=[10, 5]).save(path := tmp_path / "steps.csv")
    rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    cells = [(row["step"], row["status"], row["collapse"], row["best_peep"]) for row in rows]
    assert cells == [("1", "no_breaths", "", ""), ("2", "no_breaths", "", "")]
