from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import shared
from eit_fenicsx.data.default_setup import setup_for
from eit_fenicsx.data.frames import prepare
from files.samples import ADJACENT, passive_rows, voltages_of


@pytest.fixture(scope="module")
def chest():
    return eit.Model(eit.Setup.load("adult"), quality="paper")


def sparse_rows(count, order, step):
    rows = passive_rows(count, order, step)
    distances = (rows[:, :2, None] - rows[:, None, 2:] + 1) % count
    return rows[(distances > 2).all(axis=(1, 2))]


@pytest.mark.parametrize(("order", "step"), [("fixed", 5), ("rotating", 3), ("rotating", 1)])
def test_patterns_without_the_drives_neighbours_are_detected(chest, order, step):
    rows = sparse_rows(16, order, step)
    frames = prepare(chest, voltages_of(rows))
    assert frames.setup.protocol == eit.Protocol.four_electrode(
        16, rows, frames.setup.protocol.drives.max()
    )
    assert "next to the driven" in frames.notes[0]


def test_neighbours_can_be_stated_whether_the_data_hold_them_or_not(chest):
    protocol = eit.Protocol.standard(16, current=0.005, exclude="neighbours")
    model = eit.Model(replace(chest.setup, protocol=protocol), quality="paper")
    sparse = voltages_of(sparse_rows(16, "rotating", 1))
    assert prepare(model, sparse).notes == ()
    whole = prepare(model, ADJACENT).values[0]
    assert np.array_equal(whole[np.isfinite(whole)], sparse)


def test_a_frame_that_is_cut_short_does_not_pass_for_one_without_neighbours(chest):
    with pytest.raises(eit.InputError, match="expected 208, found 176"):
        prepare(chest, ADJACENT[:176])


@pytest.mark.parametrize("name", ["adult", "neonate", "pig"])
@pytest.mark.parametrize("length", [736, 928, 1024])
def test_a_preset_takes_the_number_of_electrodes(name, length):
    given = eit.Setup.load(name)
    given = replace(given, electrodes=replace(given.electrodes, direction="counterclockwise"))
    setup, _ = setup_for(given, eit.Measurement(np.ones(length)), None)
    assert (setup.electrodes.count, setup.electrodes.direction) == (32, "counterclockwise")
    assert (setup.anatomy, setup.domain) == (name, given.domain)


def test_times_reach_the_frames(chest):
    frames = prepare(chest, eit.Measurement([ADJACENT] * 3, times=[1, 1.25, 1.5]))
    assert (frames.frame_rate, frames.notes) == (4, ())
    with pytest.raises(eit.InputError, match="expected 3, found 2"):
        prepare(chest, eit.Measurement([ADJACENT] * 3, times=[1, 2]))


@pytest.mark.parametrize(
    ("name", "shape", "rate", "start"),
    [
        ("ID_SC_10_60.eit", (60, 208), 20, [0.04255385, 0.01167064]),
        ("1-control.RAW", (241, 104), None, [849 * 1013.6887, 213 * 1559.1421]),
        ("CHB_pig06-55.get", (2640, 104), 13, [0.30301675, 0.05261247]),
        ("P04P-1016.get", (220, 208), 13, [0.39600402, 0.15353453]),
        ("landquart_data_2014.mat", (310, 736), 5.626, [-12039, 2298]),
    ],
)
def test_real_chests(chest, name, shape, rate, start):
    frames = prepare(chest, eit.read(shared(f"data/thorax/{name}")))
    assert (frames.values.shape, frames.frame_rate) == (shape, pytest.approx(rate))
    assert frames.values[0, :2] == pytest.approx(start)
    assert np.isfinite(frames.values).all()
    assert not any(word in " ".join(frames.notes) for word in ("far from", "sign", "settle"))
    if shape[1] == 736:
        rows, current = sparse_rows(32, "fixed", 5), frames.setup.protocol.drives.max()
        assert frames.setup.protocol == eit.Protocol.four_electrode(32, rows, current)
