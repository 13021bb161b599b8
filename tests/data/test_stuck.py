"""Readings that stay exactly constant, in recordings that are noise about a disk's frame."""

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import INPUTS
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.model.variants import with_protocol
from eit_fenicsx.problem.acquisition.patterns import find_involved, touching


@pytest.fixture(scope="module")
def tank():
    return eit.Model(eit.Setup.load(INPUTS / "adjacent.toml"), quality="paper")


def recording(model, count=100):
    frame = model.simulate(eit.Phantom(0.2, []))
    noise = np.random.default_rng(0).normal(size=(count, len(frame)))
    return frame + 1e-3 * np.median(np.abs(frame)) * noise


def freeze(frames, readings, when=slice(None)):
    frames[when, readings] = frames[when, readings][0]
    return frames


@pytest.mark.parametrize("electrodes", [(1,), (7,), (16,), (3, 4), (2, 11)])
def test_stuck_electrodes_are_named_and_left_out(tank, electrodes):
    stuck = touching(tank.setup.protocol, electrodes)
    frames = prepare(tank, freeze(recording(tank, 40), stuck))
    assert frames.stuck == electrodes
    assert [note.split()[1] for note in frames.notes] == list(map(str, electrodes))
    assert (np.isnan(frames.values) == stuck).all()
    assert (np.isnan(frames.conversion.factor) == stuck).all()  # for a live source's later frames


def test_an_amplifier_that_sticks_for_a_while(tank):
    stuck = find_involved(tank.setup.protocol)[1][:, 8]
    values = freeze(recording(tank), stuck, slice(20, 50))
    frames = prepare(tank, eit.Measurement(values, frame_rate=10.0))
    assert frames.stuck == (9,) and "30 frames from 2.0 s to 4.9 s" in frames.notes[0]
    assert (np.isnan(frames.values) == np.outer(np.isin(range(100), range(20, 50)), stuck)).all()
    assert np.isfinite(values).all()


def test_one_stuck_channel(tank):
    stuck = find_involved(tank.setup.protocol)[1][:, [4, 5]].all(axis=1)
    frames = prepare(tank, freeze(recording(tank), stuck))
    assert "electrodes 5 and 6" in frames.notes[0] and (np.isnan(frames.values) == stuck).all()


def test_a_stuck_single_ended_channel(tank):
    model = with_protocol(tank, eit.Protocol.standard(16, "trigonometric", "electrodes", 1e-3))
    stuck = find_involved(model.setup.protocol)[1][:, 2]
    frames = prepare(model, freeze(recording(model), stuck, slice(70, None)))
    assert frames.stuck == (3,) and (np.isnan(frames.values) == stuck).all()


@pytest.mark.parametrize("step", [1e-3, 3e-3, 1e-2, 1e-1])
def test_rounding_and_repeated_frames_are_no_fault(tank, step):
    values = recording(tank, 1000)
    values[300:400] = values[300]
    step *= np.median(np.abs(values))
    assert prepare(tank, np.round(values / step) * step).notes == ()
