"""No fault passes for a frame of the body, and no body, however extreme, for a fault."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import shared
from eit_fenicsx.live.reference import ReferenceChooser
from eit_fenicsx.model.variants import with_protocol
from eit_fenicsx.problem.acquisition.patterns import find_involved, without_reciprocals
from live_rig import make_frames, make_model, saturate, simulate_circles

slow = functools.partial(pytest.param, marks=pytest.mark.slow)
RIGS = [
    (16, "adjacent", "adjacent"),
    (8, "adjacent", "adjacent"),
    slow((16, "opposite", "adjacent")),
    slow((16, "skip-2", "skip-2")),
    slow((16, "adjacent", "electrodes")),
    slow((16, "trigonometric", "electrodes")),
    slow((12, "adjacent", "adjacent")),
    slow((32, "skip-4", "skip-4")),
]
ELECTRODE, DRIVE = 5, 2  # from 1, and from 0


@functools.cache
def simulate_bodies(rig):
    """The empty tank, a rod, and metal and insulators of all sizes, many at the wall."""
    model, random = make_model(*rig), np.random.default_rng(1)
    frames = [simulate_circles(model), simulate_circles(model, (0.02, 0.03, -0.04, 0.02))]
    for r in (0.01, 0.02, 0.04, 0.07):
        for reach in (0.3, 0.9, 1.0):
            for sigma in (2e-4, 200):
                x, y = (0.1 - r) * reach * np.exp(2j * np.pi * random.random(1)).view(float)
                frames.append(simulate_circles(model, (r, x, y, sigma)))
    return np.array(frames)


class Bench:
    """A rig with noise and with gains of its drives and channels, and the judge of its frames."""

    def __init__(self, rig, noise=2e-3, gains=0.0, seed=0):
        self.model, self.bodies = make_model(*rig), simulate_bodies(rig)
        self.random, self.protocol = np.random.default_rng(seed), self.model.setup.protocol
        own = np.exp(self.random.normal(0, gains, (2, 64)))
        self.gains = own[0, self.protocol.pairs[:, 0]] * own[1, self.protocol.pairs[:, 1]]
        self.noise = noise * np.sqrt(np.mean(self.bodies[0] ** 2))
        self.chooser = ReferenceChooser(self.model, eit.Measurement(self.bodies[0]))

    def measure(self, body=1):
        return self.gains * self.bodies[body] + self.random.normal(0, self.noise, len(self.gains))

    def start(self):
        verdicts, judge, _ = self.chooser.choose(np.array([self.measure(0) for _ in range(10)]))
        assert verdicts == [None] * 10
        return judge.judge

    def list_faults(self, previous):
        """Faulty frames by name. `previous` is the frame before each."""
        drives, reads = find_involved(self.protocol)
        lead, drive = (drives | reads)[:, ELECTRODE - 1], self.protocol.pairs[:, 0] == DRIVE
        channel = self.protocol.pairs[:, 1] == ELECTRODE - 1
        v, top = self.measure(), np.abs(previous).max()
        hiss, wild = (self.random.normal(0, size, len(v)) for size in (self.noise, top))
        single = np.arange(len(v)) == 7
        return {
            "drive at the rail": np.where(drive, 1.5 * top, v),
            "drive at both rails, with noise": np.where(drive, 3 * top * np.sign(v) + hiss, v),
            "drive far too large": np.where(drive, 1e6 * v, v),
            "drive at half its current": np.where(drive, v / 2, v),
            "drive lost": np.where(drive, hiss, v),
            "drive stuck": np.where(drive, previous, v),
            "channel at zero": np.where(channel, 0, v),
            "lead open": np.where(lead, 2 * top + hiss, v),
            "lead floating": np.where(lead, wild, v),
            "lead dead": np.where(lead, hiss, v),
            "lead tenfold": np.where(lead, 10 * v, v),
            "clipped": v.clip(-0.5 * top, 0.5 * top),
            "spike": v + single * top,
            "overflow": np.where(single, np.inf, v),
            "repeated": previous,
            "shifted": np.roll(v, 1),
            "interference": v + 0.2 * wild,
            "no current": hiss,
            "zeros": 0 * v,
            "another unit": 1000 * v,
            "another sign": -v,
        }


@pytest.mark.parametrize("rig", RIGS, ids=str)
@pytest.mark.parametrize(("noise", "gains"), [(0, 0), (1e-4, 0), (0.02, 0), (2e-3, 0.2)])
def test_no_body_is_called_bad(rig, noise, gains):
    bench = Bench(rig, noise, gains)
    judge = bench.start()
    verdicts = [(k, judge(bench.measure(k))) for k in range(len(bench.bodies)) for _ in range(8)]
    assert {(k, verdict) for k, verdict in verdicts if verdict} == set()


@pytest.mark.parametrize("rig", RIGS, ids=str)
@pytest.mark.parametrize("gains", [0, 0.05])
def test_no_fault_is_called_ok(rig, gains):
    bench, missed = Bench(rig, gains=gains), []
    judge = bench.start()
    for name in bench.list_faults(bench.measure()):
        previous = bench.measure()
        assert judge(previous) is None, name
        missed += [name] * (judge(bench.list_faults(previous)[name]) is None)
    assert missed == []


@pytest.mark.parametrize("rig", RIGS, ids=str)
@pytest.mark.parametrize("name", ["lead open", "lead floating", "lead dead", "lead tenfold"])
def test_a_failing_electrode_is_named_in_its_first_frame(rig, name):
    bench = Bench(rig)
    verdict = bench.start()(bench.list_faults(bench.measure())[name])
    assert verdict.electrodes == (ELECTRODE,)
    assert f"exclude='{ELECTRODE}'" in verdict.describe()


@pytest.mark.parametrize(
    ("name", "status", "electrodes"),
    [
        ("drive at the rail", "saturated", (3, 4)),
        ("drive lost", "lost_drive", (3, 4)),
        ("drive stuck", "stuck", (3, 4)),
        ("drive at half its current", "unreliable", (3, 4)),
        ("channel at zero", "dead", (5, 6)),
        ("lead open", "open", (5,)),
        ("clipped", "saturated", ()),
        ("spike", "inconsistent", ()),
        ("overflow", "incomplete", ()),
        ("repeated", "repeated", ()),
        ("another unit", "rescaled", ()),
    ],
)
def test_the_word_for_a_fault(name, status, electrodes):
    bench = Bench(RIGS[0])
    judge = bench.start()
    judge(previous := bench.measure())
    assert judge(bench.list_faults(previous)[name]) == (status, electrodes)


def test_a_coarse_converter_repeats_readings_and_is_not_stuck():
    for step in (0.3, 1, 3, 10):  # in standard deviations of the noise
        bench = Bench(RIGS[0], noise=5e-4)
        frames = np.array([bench.measure(int(k > 30)) for k in range(300)]) / (step * bench.noise)
        judge = bench.chooser.choose(frames[:10].round()).judge
        assert not any(map(judge.judge, frames[10:].round())), step


def test_faults_of_a_rig_that_reads_no_reciprocals():
    bench = Bench(RIGS[0])
    half = without_reciprocals(bench.protocol)
    kept = bench.protocol.pairs[:, 1] > bench.protocol.pairs[:, 0]
    chooser = ReferenceChooser(
        with_protocol(bench.model, half), eit.Measurement(np.ones(104), half)
    )
    judge = chooser.choose(np.array([bench.measure(0)[kept] for _ in range(10)])).judge.judge
    assert not any(judge(bench.measure(k)[kept]) for k in range(len(bench.bodies)))
    missed = []
    for name in bench.list_faults(bench.measure()):
        judge((previous := bench.measure())[kept])
        missed += [name] * (judge(bench.list_faults(previous)[name][kept]) is None)
    assert set(missed) <= {"drive at half its current", "shifted"}  # as an object might cause


@pytest.mark.parametrize("bad", [[0], [9], [2, 3, 7], [0, 1, 2, 3, 4, 5, 6]])
def test_bad_frames_among_the_reference_frames(bad):
    bench = Bench(RIGS[0])
    bench.bodies = bench.bodies[[0, 0]]
    for name in bench.list_faults(bench.measure()).keys() - {"repeated", "drive stuck"}:
        frames = np.array([bench.measure() for _ in range(10)])
        frames[bad] = [bench.list_faults(frames[1])[name] for _ in bad]
        if len(bad) > 5 and name in ("another unit", "another sign"):
            continue  # those are then the rig's own
        verdicts = bench.chooser.choose(frames).verdicts
        assert [k for k, verdict in enumerate(verdicts) if verdict] == bad, name


@pytest.mark.parametrize("name", ["drive at the rail", "drive lost", "lead open", "lead floating"])
def test_a_fault_in_every_reference_frame(name):
    bench = Bench(RIGS[0])
    for count in 4 * [2, 3, 10]:
        frames = np.array([bench.list_faults(bench.measure())[name] for _ in range(count)])
        verdicts, judge, _ = bench.chooser.choose(frames)
        assert judge is None and all(verdicts)


def test_clipping_without_any_noise():
    bench = Bench(RIGS[0], noise=0)
    judge, top = bench.start(), bench.bodies[0].max()
    assert judge(bench.measure().clip(max=0.6 * top)).status == "saturated"


def test_later_frames_stand_in_for_a_bad_reference():
    frames = make_frames(14, empty=12)
    frames[:3, np.logical_or(*find_involved(make_model().setup.protocol))[:, 6]] = 0
    frames[3] = saturate(frames[3])
    found = list(eit.LiveStream(make_model(), frames, reference_frames="1-3"))
    assert [f.status for f in found[:7]] == [
        *["dead"] * 3,
        "saturated",
        "reference",
        "reference",
        "ok",
    ]
    assert found[0].electrodes == (7,)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "sciospec/adjacent",
        "goemf/vitro041005_ph3t1_001.get",
        "thorax/p1130122.get",
        "thorax/P04P-1016.get",
        "thorax/CHB_CONV05-ref.get",
        "thorax/1-injury.RAW",
        "thorax/ID_SC_10_60.eit",
    ],
)
def test_real_recordings(name):
    data = eit.read(shared(f"data/{name}"))
    values, spoilt = data.values.copy(), range(12, len(data.values), 9)
    for k in spoilt:  # a drive saturates
        values[k, :13] = 2 * np.abs(values[k]).max() * (values[k, :13] != 0)
    is_ok = [not f.message for f in eit.LiveStream(None, replace(data, values=values))]
    assert not any(is_ok[k] for k in spoilt)
    assert is_ok.count(False) - len(spoilt) <= 0.01 * len(values)
