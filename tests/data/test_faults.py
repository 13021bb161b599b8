"""Faulty rigs, simulated wire by wire on a disk with point electrodes or on a tank."""

import itertools
import json
import re
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import INPUTS, run_eit, shared
from eit_fenicsx.data.detection import empty_transfer
from eit_fenicsx.data.diagnostics import diagnose
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.data.rig.faults import find_faults
from eit_fenicsx.data.rig.four_electrode import disk_transfer
from eit_fenicsx.model.variants import with_protocol
from eit_fenicsx.problem.acquisition.measurement import declare_swaps
from eit_fenicsx.problem.acquisition.patterns import find_involved, touching
from files.samples import ADJACENT, passive_rows, potentials, voltages_of

ROWS, ROD = passive_rows(), eit.Phantom(0.2, [eit.Circle(0.02, 0.04, 0.02, 0.02)])
PATTERNS = [
    ("adjacent", "adjacent"),
    ("skip-4", "skip-4"),
    ("adjacent", "electrodes"),
    ("trigonometric", "electrodes"),
]


@pytest.fixture(scope="module")
def tank():
    return eit.Model(eit.Setup.load(INPUTS / "adjacent.toml"), quality="paper")


def noisy(values):
    return values + 3e-3 * np.median(np.abs(values)) * np.random.default_rng(0).normal(
        size=len(values)
    )


def options(notes):
    return re.findall(r"`((?:swap|exclude)='[\d,]+')`", " ".join(notes))


def wiring(*pairs):
    """The electrode that each wire is on, with a place for 0 so that both count from 1."""
    order = np.arange(17)
    for pair in pairs:
        order[list(pair)] = order[list(pair[::-1])]
    return order


@pytest.mark.slow
def test_every_pair_of_exchanged_wires_is_named(tank):
    for j, k in itertools.combinations(range(1, 17), 2):
        values = noisy(voltages_of(wiring((j, k))[ROWS]))
        assert find_faults(tank.setup.protocol, values, empty_transfer(tank)) == [
            ("exchanged", (j, k))
        ]
        if j == 3:
            assert options(prepare(tank, values).notes) == [f"swap='{j},{k}'"]
            assert diagnose(eit.Measurement(values)).suspects == (j, k)


@pytest.mark.parametrize("patterns", PATTERNS[1:])
@pytest.mark.parametrize("pair", [(3, 4), (2, 11)])
def test_exchanged_wires_under_other_patterns(tank, patterns, pair):
    protocol, order = eit.Protocol.standard(16, *patterns, 1e-3), wiring(pair)[1:] - 1
    real = eit.Protocol(protocol.drives[:, order], protocol.measures[:, order], protocol.pairs)
    values = noisy(with_protocol(tank, real).simulate(ROD))
    notes = prepare(with_protocol(tank, protocol), values).notes
    assert options(notes) == ["swap='{},{}'".format(*pair)]


@pytest.mark.parametrize("pairs", [[(3, 4), (9, 14)], [(3, 4), (4, 5)]])
def test_the_option_that_a_note_gives_puts_several_wires_right(tank, tmp_path, pairs):
    rows = wiring(*pairs)[ROWS]
    np.savetxt(path := tmp_path / "frame.txt", voltages_of(rows))
    (option,) = set(options(prepare(tank, eit.read(path)).notes))
    frames = prepare(tank, eit.read(path, swap=option.split("'")[1]))
    assert (frames.notes, frames.setup.protocol) == (
        (),
        eit.Protocol.four_electrode(16, rows, 1e-3),
    )


def test_a_needless_swap_is_named(tank):
    notes = prepare(tank, declare_swaps(eit.Measurement(ADJACENT), (4, 3))).notes
    assert "electrodes 3 and 4 seem to be right as they are" in " ".join(notes)


@pytest.mark.parametrize(
    ("swap", "words"),
    [("3", "two by two"), ("3-6", "two by two"), ("3,3", "itself"), ((3, 17), "16"), ((0, 1), "1")],
)
def test_a_bad_swap_is_refused(tank, swap, words):
    with pytest.raises(eit.InputError, match=words):
        prepare(tank, eit.read(INPUTS / "swapped.csv", swap=swap))


@pytest.mark.slow
def test_swapped_wires_are_named_and_then_give_the_rod(tmp_path):
    facts = json.loads(run_eit("info", INPUTS / "swapped.csv", "--json", cwd=tmp_path).stdout)
    assert facts["suspect_electrodes"] == [3, 4]
    assert "--swap 3,4" in facts["notes"][-1]
    arguments = (INPUTS / "swapped.csv", "--setup", INPUTS / "adjacent.toml", "--swap", "3,4")
    fit = json.loads(run_eit("invert", *arguments, "--json", cwd=tmp_path).stdout)
    assert (fit["status"], fit["warnings"][1:]) == ("converged", [])
    assert fit["parameters"][:3] == pytest.approx([0.02, 0.04, 0.02], abs=1e-3)


@pytest.mark.parametrize("pair", [(3, 4), (3, 9)])
def test_a_short(tank, pair):
    U = potentials(16, ROWS[:, :2] - 1)
    (j, k), (shunt,) = np.subtract(pair, 1), potentials(16, [np.subtract(pair, 1)])
    U -= np.outer((U[:, j] - U[:, k]) / (shunt[j] - shunt[k]), shunt)
    values = noisy(np.subtract(*np.take_along_axis(U, ROWS[:, 2:] - 1, axis=1).T))
    notes = prepare(tank, values).notes
    assert "short" in notes[-1]
    assert options(notes) == ["exclude='{},{}'".format(*pair)]


READS, USES = (ROWS[:, 2:] == 6).any(axis=1), (ROWS == 6).any(axis=1)
CHANNEL = (ROWS[:, 2:] == (7, 6)).all(axis=1)


@pytest.mark.parametrize(
    ("values", "word", "electrodes"),
    [
        (np.where(READS, 0, noisy(ADJACENT)), "dead", "6"),
        (noisy(np.where(USES, 0, ADJACENT)), "dead", "6"),
        (noisy(np.where(READS, 0.6, 1) * ADJACENT), "bad contact", "6"),
        (np.where(USES, np.random.default_rng(1).normal(0, 0.05, 208), ADJACENT), "contact", "6"),
        (np.where(CHANNEL, noisy(ADJACENT).clip(None, 0.03), noisy(ADJACENT)), "clipped", "6,7"),
        (np.where(CHANNEL, noisy(ADJACENT).clip(None, 0.06), noisy(ADJACENT)), "clipped", "6,7"),
    ],
)
def test_a_faulty_electrode_is_named_until_it_is_left_out(tank, tmp_path, values, word, electrodes):
    np.savetxt(path := tmp_path / "frame.txt", values)
    for notes in (
        diagnose(eit.read(path)).notes,
        prepare(tank, ADJACENT, eit.read(path)).notes,
        prepare(tank, eit.read(path), ADJACENT).notes,
    ):
        assert word in " ".join(notes)
        assert options(notes) == [f"exclude='{electrodes}'"]
    assert not options(prepare(tank, eit.read(path, exclude=electrodes)).notes)


def test_a_limit_of_all_channels(tank):
    assert "Many channels" in prepare(tank, noisy(ADJACENT).clip(None, 0.03)).notes[-1]


@pytest.mark.parametrize("patterns", PATTERNS[2:])
def test_single_ended_readings_show_a_contacts_resistance_and_a_dead_channel(tank, patterns):
    model = with_protocol(tank, eit.Protocol.standard(16, *patterns, 1e-3))
    values = model.simulate(ROD, contact_impedance=np.where(np.arange(16) == 5, 0.2, 1e-3))
    dead = np.where(find_involved(model.setup.protocol)[1][:, 5], 0, model.simulate(ROD))
    for frame, word in ((values, "more resistance"), (dead, "dead")):
        notes = prepare(model, frame).notes
        assert word in " ".join(notes)
        assert options(notes) == ["exclude='6'"]


def test_large_objects_are_no_faults(tank):
    models = [with_protocol(tank, eit.Protocol.standard(16, *p, 1e-3)) for p in PATTERNS[::3]]
    for model, r, sigma in itertools.product(models, (0.015, 0.04, 0.07), (1e-4, 1e3)):
        values = model.simulate(
            eit.Phantom(0.2, [eit.Circle(r, 0.095 - r, 0.2 * (0.07 - r), sigma)])
        )
        assert diagnose(eit.Measurement(noisy(values), model.setup.protocol)).suspects == ()


@pytest.mark.parametrize(
    "name",
    [
        "kit4/datamat_8_1.mat",
        "ktc2023/data1.mat",
        "act3/ACT2000r.txt",
        "goemf/avgdata_ph2t1.mat",
        "sciospec/old_header/reference",
    ],
)
def test_real_tanks_are_sound_until_two_wires_are_misnamed(name):
    data = eit.read(shared(f"data/{name}"))
    assert diagnose(data).suspects == ()
    assert diagnose(declare_swaps(data, (5, 7))).suspects == (5, 7)


@pytest.mark.parametrize("last", [2, 6, 12])
def test_a_real_tank_stays_sound_without_some_electrodes(last):
    data = eit.read(shared("data/ktc2023/ref.mat"))
    values = np.where(touching(data.protocol, tuple(range(1, last + 1))), np.nan, data.values)
    assert not find_faults(data.protocol, values, disk_transfer(32))


def test_a_chest_with_exchanged_wires():
    setup = eit.Setup.load("adult")
    model = eit.Model(replace(setup, protocol=eit.Protocol.standard(16)), quality="paper")
    lungs = eit.Phantom(0.3, [eit.Ellipse(0.04, 0.06, x, 0, 0, 0.08) for x in (-0.07, 0.07)])
    real = with_protocol(model, eit.Protocol.four_electrode(16, wiring((8, 9))[ROWS]))
    assert options(prepare(model, noisy(real.simulate(lungs))).notes) == ["swap='8,9'"]


@pytest.mark.parametrize("shift", range(16))
@pytest.mark.slow
def test_an_open_electrode_on_a_rig_with_poor_gains(shift):
    table = np.roll(np.loadtxt(INPUTS / "open_electrode.csv").reshape(16, 16), shift, (0, 1))
    electrode = (4 + shift) % 16 + 1
    for values in (table.ravel(), table.T.ravel()):  # its drives saturate, or its readings
        assert diagnose(eit.Measurement(values)).suspects == (electrode,)
        assert options(prepare(None, values).notes) == [f"exclude='{electrode}'"]


@pytest.mark.parametrize("patterns", PATTERNS[:2])
def test_saturated_drives_that_poor_gains_then_scatter(tank, patterns):
    model = with_protocol(tank, eit.Protocol.standard(16, *patterns, 1e-3))
    sound, rng = model.simulate(ROD), np.random.default_rng(0)
    is_open, rail = find_involved(model.setup.protocol)[0][:, 10], 2 * np.abs(sound).max()
    for gains in rng.lognormal(0, 0.25, (5, len(sound))):
        values = gains * np.where(is_open, rail * np.sign(sound), sound)
        assert options(prepare(model, values).notes) == ["exclude='11'"]
        assert not options(prepare(model, gains * sound).notes)
