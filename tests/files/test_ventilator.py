"""A ventilator's signals and events in tables, and a cohort's table."""

import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.files.cohort import is_cohort, read_cohort
from eit_fenicsx.files.ventilator import read_ventilator
from files.samples import swisstom_4


def write(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def test_a_recording_keeps_its_pressure_flow_and_events(tmp_path):
    values = np.random.default_rng(0).uniform(0.1, 1, (600, 208)).round(4)
    header = ["time (s)", "Paw (kPa)", *(f"v{k + 1}" for k in range(208)), "flow L/min", "Event"]
    events = {550: "suction", 551: "suction", 580: "prone"}
    rows = ([k / 20, k / 100, *row, 6, events.get(k, "")] for k, row in enumerate(values))
    text = "".join(",".join(map(str, row)) + "\n" for row in [header, *rows])
    found = eit.read(write(tmp_path / "a.csv", text), frames="501-570")
    assert np.array_equal(found.values, values[500:570]) and found.frame_rate == 20
    assert found.pressure == pytest.approx(np.arange(500, 570) / 100 * 1000 / 98.0665, rel=1e-5)
    assert found.flow == pytest.approx(0.1) and found.events == ((50, "suction"),)


def test_swisstom_marks_its_events(tmp_path):
    (tmp_path / "a.eit").write_bytes(swisstom_4(3))
    assert [frame for frame, _ in eit.read(tmp_path / "a.eit").events] == [0, 1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "time,pressure\n10.0,5\n10.5,15\n11.0,5\n",
        "Ventilator\nTime [ms];Airway pressure [cmH2O]\n10000;5,0\n10500;15,0\n11000;5,0\n",
        "time,pressure\nms,cmH2O\n10000,5\n10500,15\n11000,5\n",
        "10.0 5\n10.5 15\n11.0 5\n",
        "clock\tPaw\n00:00:10.0\t5\n00:00:10.5\t15\n00:00:11.0\t5\n",
        "t,paw\n9,7\n10,5\n10,15\n11,5\n11,7\n",
    ],
)
def test_a_ventilator_file_as_people_save_it(tmp_path, text):
    found = read_ventilator(write(tmp_path / "a.csv", text))
    assert (found.times.tolist(), found.pressure.tolist()) == ([10, 10.5, 11], [5, 15, 5])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,volume\n0,1\n0.1,2\n", "named 'pressure'"),
        ("time,pressure\n0 s,1\n0.1 s,2\n", "holds text"),
        ("time,pressure (psi)\n0,1\n0.1,2\n", "unit"),
        ("time,pressure,paw\n0,1,1\n0.1,2,2\n", "Two columns"),
        ("time,pressure\n0.2,1\n0.1,2\n", "do not rise"),
    ],
)
def test_a_bad_ventilator_file(tmp_path, text, words):
    with pytest.raises(eit.InputError, match=words):
        read_ventilator(write(tmp_path / "a.csv", text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_cohort_as_a_spreadsheet_saves_it(tmp_path, encoding):
    text = "My study;;\r\nFile name;Subject ID;Notes\r\n;;\r\ndata\\é.get; 007 ;x\r\n"
    assert is_cohort(path := write(tmp_path / "a.csv", text, encoding))
    assert read_cohort(path) == [(4, "007", tmp_path / "data" / "é.get", "", "", "")]


@pytest.mark.parametrize(
    ("rows", "words"),
    [("", "no recording"), ("1,,\n", "Line 2 lacks"), ("1,a,0-2,3-5\n", "Line 2 has more")],
)
def test_a_bad_cohort(tmp_path, rows, words):
    with pytest.raises(eit.InputError, match=words):
        read_cohort(write(tmp_path / "a.csv", "subject,file,periods\n" + rows))
