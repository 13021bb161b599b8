"""The files of tests/inputs: a rod of radius 0.02 m at (0.04, 0.02) in the tank adjacent.toml."""

import json

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import INPUTS, run_eit

ROD, EMPTY = np.loadtxt(INPUTS / "plain.csv", delimiter=",", skiprows=1).T
TABLES = ["plain.csv", "plain.csv.gz", "plain.zip", "plain.xlsx", "plain.xls", "plain.ods"]


@pytest.mark.parametrize("name", TABLES)
def test_one_table_in_every_form(name):
    data = eit.read(INPUTS / name)
    assert np.array_equal([data.values, data.reference], [ROD, EMPTY])
    assert data.notes == ("The column 'reference' is read as the reference.",)


def test_the_serial_log():
    data = eit.read(INPUTS / "serial.log")
    assert np.array_equal(data.values, [EMPTY, EMPTY, ROD])
    assert "line 1 (" in data.notes[0] and "lines 2, 6 (cut" in data.notes[0]


def test_the_wide_table():
    data = eit.read(INPUTS / "wide.csv")
    assert np.array_equal(data.values, [EMPTY, ROD])
    assert data.protocol == eit.Protocol.standard(16)


@pytest.mark.parametrize(("name", "frame"), [("serial.log", 3), ("wide.csv", 2), ("plain.xlsx", 0)])
def test_the_rod_is_found(name, frame):
    model = eit.Model(eit.Setup.load(INPUTS / "adjacent.toml"), quality="paper")
    data = eit.read(INPUTS / name, frames=frame or None)
    empty = eit.read(INPUTS / name, frames=1) if frame else None
    fit = eit.invert(model, data, reference=empty)
    (rod,) = fit.phantom.shapes
    assert (rod.x, rod.y, rod.r) == pytest.approx((0.04, 0.02, 0.02), abs=0.003)


@pytest.mark.parametrize("name", ["plain.csv.gz", "plain.ods"])
def test_info(name):
    facts = json.loads(run_eit("info", name, "--json", cwd=INPUTS).stdout)
    assert (facts["frames"], facts["values"], facts["has_reference"]) == (1, 208, True)
