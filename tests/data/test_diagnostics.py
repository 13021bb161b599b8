"""`eit info` detects patterns and signs as `eit image` does."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import shared
from eit_fenicsx.data.diagnostics import diagnose
from files.samples import passive_rows, voltages_of


@pytest.mark.parametrize("step", [3, 7, 8])
def test_magnitudes_are_reciprocal_whatever_their_signs(step):
    rows = passive_rows(16, step=step)
    protocol, sizes = eit.Protocol.four_electrode(16, rows), np.abs(voltages_of(rows))
    assert diagnose(eit.Measurement(sizes, protocol)).reciprocity_error < 1e-9
    noise = 0.01 * np.sqrt(np.mean(sizes**2)) * np.random.default_rng(0).normal(size=len(sizes))
    error = diagnose(eit.Measurement(np.abs(sizes + noise), protocol)).reciprocity_error
    assert error == pytest.approx(0.01 * np.sqrt(2), rel=0.25)


@pytest.mark.parametrize(("count", "skip"), [(16, 2), (16, 6), (32, 4)])
@pytest.mark.parametrize("sign", [np.positive, np.abs])
def test_wider_pairs_are_detected(count, skip, sign):
    values = sign(voltages_of(passive_rows(count, "fixed", skip + 1), count))
    found = diagnose(eit.Measurement(values))
    assert f"drive skip-{skip} and measure skip-{skip} in fixed order" in found.notes[0]
    assert found.reciprocity_error < 1e-9


def test_files_that_were_misjudged():
    assert diagnose(eit.read(shared("cases/magnitudes.csv"))).reciprocity_error < 1e-5
    horse = eit.read(shared("data/thorax/horse-breathing3D2D.mat"), variable="horse2d")
    assert "drive skip-4 and measure skip-4" in diagnose(horse).notes[0]


def test_a_column_is_not_judged_as_a_disk():
    data = eit.read(shared("data/column/dataset025.dat"))
    for found in (diagnose(data), diagnose(replace(data, positions=None))):
        assert found.suspects is None and found.reciprocity_error < 0.02
