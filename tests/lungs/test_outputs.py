"""The command, its files, and results in a notebook."""

import base64
import csv
import json
import re
import struct
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import ROOT, assert_refused, run_eit
from eit_fenicsx.mesh.mesh import domain_of
from eit_fenicsx.problem.acquisition.measurement import NameNote
from files.samples import draeger

FORMATS = ROOT / "tests" / "formats"
HOSTILE = "</script><img src=x onerror=\"document.title='taken'\"> & $status"


def table(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


def frames_of(path):
    """As eitprocessing reads Dräger's layout: seconds, pixels, turn, event text and error flag."""
    records = list(struct.iter_unpack("<df4096sii30si208x", path.read_bytes()))
    days, _, pixels, turns, _, texts, errors = zip(*records, strict=True)
    images = np.frombuffer(b"".join(pixels), "<f4").reshape(-1, 32, 32)
    return 86400 * np.array(days), images, np.array(turns), texts[0].rstrip(b"\0 "), errors


@pytest.mark.slow
def test_the_command(made, lungs, tmp_path):
    np.save(data := tmp_path / "Doe <b onclick=x>Jane.npy", made.frames)
    names = ["report.html", "tidal.npy", "breaths.csv", "pixels.bin", "a.json", "a.svg"]
    outputs = [word for name in names for word in ("-o", name)]
    options = "--frame-rate", 20, "--direction", "counterclockwise", "--json"
    result = run_eit("lungs", data, *options, *outputs, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    answer = json.loads(result.stdout)
    assert answer == json.loads((tmp_path / "a.json").read_text())
    assert min(answer["left_share"], lungs.right_share) > 0.6  # the belt runs the other way
    assert any("the chest is an adult's" in note for note in answer["warnings"])
    assert answer["left_share"] + answer["right_share"] == pytest.approx(1)
    assert len(table(tmp_path / "breaths.csv")) == answer["breaths"] == lungs.breaths
    tidal = np.load(tmp_path / "tidal.npy")
    assert np.isnan(tidal[0, 0]) and np.nansum(tidal[:, 16:]) < np.nansum(tidal[:, :16]) < 0
    assert not any(b"Jane" in (tmp_path / name).read_bytes() for name in names)
    assert_refused(run_eit("lungs", data, "-o", data, cwd=tmp_path), "would replace")


@pytest.mark.slow
def test_a_note_that_names_a_file_is_left_out(models, made):
    data = eit.Measurement(made.frames[:40], notes=(NameNote("Doe_1.eit is frame 1."), "Kept."))
    notes = eit.ventilation(models("adult"), data).warnings
    assert "Kept." in notes and "Doe" not in " ".join(notes)


def test_the_pixel_series(lungs, tmp_path):
    replace(lungs, waveform=np.where(np.arange(600) == 9, np.nan, lungs.waveform)).save(
        tmp_path / "a.bin"
    )
    times, images, turns, _, errors = frames_of(tmp_path / "a.bin")
    assert times == pytest.approx(lungs.times) and np.flatnonzero(errors).tolist() == [9]
    expected = np.nan_to_num(lungs.pixels())[np.r_[:9, 8, 10:600]]
    assert np.allclose(images, expected, atol=1e-4)
    assert times[turns == 1] == pytest.approx(lungs.table["inspired_s"])


@pytest.mark.slow
def test_the_pixel_series_keeps_the_recordings_clock(models, made, tmp_path):
    (tmp_path / "a.eit").write_bytes(draeger(made.frames[:60], start=0.25))
    data = eit.read(tmp_path / "a.eit", frames="21-60")
    eit.ventilation(models("adult"), data).save(tmp_path / "a.bin")
    assert frames_of(tmp_path / "a.bin")[0] == pytest.approx(21601 + np.arange(40) / 20, abs=1e-5)
    texts = [
        text for (text,) in struct.iter_unpack("4116x30s212x", (tmp_path / "a.bin").read_bytes())
    ]
    assert [text.decode().rstrip() for text in texts[:2]] == ["eit-fenicsx pixels 1", ""]
    with pytest.raises(eit.InputError, match="finished images"):
        eit.read(tmp_path / "a.bin")


def test_files_hold_all_that_those_of_version_1_do(lungs, tmp_path):
    for ending in ("json", "csv", "bin", "html"):
        lungs.save(tmp_path / f"a.{ending}")
    old, new = (
        json.loads(p.read_text()) for p in (FORMATS / "ventilation-1.json", tmp_path / "a.json")
    )
    assert old.keys() <= new.keys() and (old["format"], old["version"]) == (new["format"], 1)
    old, new = table(FORMATS / "breaths-1.csv")[0], table(tmp_path / "a.csv")[0]
    assert old.keys() <= new.keys() and old["format_version"] == "1"
    assert frames_of(FORMATS / "pixels-1.bin")[3] == frames_of(tmp_path / "a.bin")[3] != b""


@pytest.mark.slow
def test_results_show_themselves_in_a_notebook(lungs):
    for result in (lungs, eit.Fit.load(FORMATS / "fit-1.json")):
        html = replace(result, warnings=(HOSTILE,))._repr_html_()
        assert html.count("<img") == 1 and "&lt;/script&gt;" in html and result.message in html
        assert base64.b64decode(re.search('base64,([^"]*)', html)[1]).startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_chest_on_a_users_mesh_is_plotted_within_its_wall(lungs):
    setup = replace(lungs.images.setup, domain=domain_of(lungs.images.mesh))
    figure = eit.plot(replace(lungs, images=replace(lungs.images, setup=setup)))
    (delay,) = (axes for axes in figure.axes if axes.get_title() == "Delay of filling")
    outline, chest = delay.patches[0].get_xy(), lungs.images.setup.domain
    assert np.abs(chest.distance(outline)).max() < 0.01 * chest.scale
