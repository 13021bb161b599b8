"""What happens during a recording: an unusual pulse, apnoeas, a new gain, a stuck electrode."""

import runpy

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import shared
from eit_fenicsx.anatomy.recording import simulate_recording
from eit_fenicsx.lungs.recording.gain import remove_gain_changes
from eit_fenicsx.lungs.recording.timeline import Timeline
from eit_fenicsx.problem.acquisition.patterns import touching

TIMES = np.arange(600) / 20
GAINS = {
    "by +20.0% at 15.0 s": 1 + 0.2 * (TIMES >= 15),
    "by -2.0% ": 1 - 0.02 * (TIMES >= 4),
    "by +10.0% at 5.0 s, by -9.1% at 9.0 s": 1 + 0.1 * (TIMES >= 5) * (TIMES < 9),
    "by +20.0% between": 1 + 0.2 * np.clip((TIMES - 15) / 4, 0, 1),
    "between 0.0 s": 1 + 0.002 * TIMES,
}


def says(words, result):
    return words in " ".join(result.warnings)


@pytest.fixture(scope="module")
def subject(models):
    """A recording and its parts. Other subjects' notes may differ in their last digit."""
    options = {"ventilation": lambda p: 1 - 0.5 * (p[:, 0] > 0), "size": 0.16, "seed": 4}
    made = simulate_recording(models("adult"), "adult", **options)
    return made, np.linalg.lstsq(np.c_[made.times**0, made.filling, made.beat], made.frames)[0]


@pytest.mark.parametrize("words", GAINS)
def test_a_gain_is_taken_out_and_a_rise_of_air_is_not(subject, words):
    made, parts = subject
    air = made.frames + np.outer(4 * (TIMES > 22), parts[1])
    timeline = Timeline.of(600, 20, None)
    values, notes = remove_gain_changes(air * GAINS[words][:, None], parts[0], timeline)
    assert words in notes[0] and "gain" in notes[0]
    assert np.abs(values / air - 1).max() < 0.1 * np.median(parts[1] / parts[0])
    values, notes = remove_gain_changes(air, parts[0], timeline)
    assert values is air and not notes


@pytest.mark.parametrize("gain", [1.2, 0.25])
@pytest.mark.slow
def test_a_new_gain_leaves_the_end_expiratory_level(models, made, lungs, gain):
    frames = made.frames * np.where(TIMES < 15, 1, gain)[:, None]
    found = eit.ventilation(models("adult"), frames, frame_rate=20)
    assert len(found.warnings) == 1 and says(f"{gain - 1:+.1%} at 15.0 s", found)
    assert found.waveform == pytest.approx(lungs.waveform, abs=0.03 * np.ptp(lungs.waveform))


@pytest.mark.slow
def test_a_stuck_electrode_counts_as_a_missing_one(models, made):
    frames, stuck = made.frames.copy(), touching(models("adult").setup.protocol, (13,))
    frames[:, stuck] = frames[0, stuck]
    found = eit.ventilation(models("adult"), frames, frame_rate=20)
    assert found.loose_electrodes == (13,) and len(found.warnings) == 1
    frames[:, stuck] = np.nan
    without = eit.ventilation(models("adult"), frames, frame_rate=20)
    assert found.table["tidal_variation"] == pytest.approx(without.table["tidal_variation"])


@pytest.mark.parametrize(("pulse", "word"), [(34, "slow"), (232, "fast")])
@pytest.mark.slow
def test_an_unusual_pulse_has_its_true_rate_and_a_note(models, made, parts, pulse, word):
    beat = np.sin(np.pi * np.minimum(TIMES * pulse / 60 % 1 / 0.6, 1)) ** 2
    frames = made.frames + np.outer(beat - made.beat, parts[2])
    found = eit.ventilation(models("adult"), frames, frame_rate=20)
    assert found.heart_rate == pytest.approx(pulse, abs=1) and says(f"a minute is {word}", found)


@pytest.mark.slow
def test_recordings_from_a_separate_code(models):
    trials = dict(np.load(shared("reference/peep_trials.npz")))
    make = runpy.run_path(shared("reference/recordings.py"))

    def analyse(body, **options):
        return eit.ventilation(models(body), make["breathing"](trials, 0, **options), frame_rate=20)

    for body, pulse, period in (("adult", 34, 4), ("neonate", 55, 1.5)):
        found = analyse(body, pulse=pulse, period=period)
        assert found.heart_rate == pytest.approx(pulse, abs=1) and says("is slow", found)
    assert says("s to the end, as in an apnoea", analyse("adult", seconds=300, until=270))
    found = eit.ventilation(models("adult"), make["titration"](trials, 0)[0], frame_rate=20)
    assert not says("gain", found) and not says("as in an apnoea", found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "rate", "pulses"),
    [
        # The healthy adult's pulse was noted as 62 and 58. The child's was noted as 135.
        ("adult", 13, {"vivo150905_t1_001.get": 58, "vivo150905_t2_001.get": 58}),
        ("adult", 13, {f"1007_{k}.get": 149 for k in ("a", "c1", "c2", "c3", "c4", "d1", "d2")}),
        ("adult", 44, {"CHB_CONV05-ref.get": 142}),
        ("adult", None, {"landquart_data_2014.mat": 76, "ID_SC_10_60.eit": None}),
        ("neonate", 13, {"P04P-1016.get": 135}),
        ("pig", 13, {"p1130122.get": 186}),
        ("pig", 44, {"CHB_pig06-55.get": 161}),
        ("pig", 1, {f"{k}-{state}.RAW": None for k in (1, 4) for state in ("control", "injury")}),
    ],
)
def test_real_chests_raise_no_false_alarm(models, body, rate, pulses):
    for name, pulse in pulses.items():
        data = eit.read(shared(f"data/thorax/{name}"), frame_rate=rate)
        found = eit.ventilation(models(body), data)
        words = ("stuck", "saturate", "gain", "3D", "is slow", "is fast", "No breath", "shallow")
        holds = ["No breath"] * ("landquart" in name)
        assert [word for word in words if says(word, found)] == holds, name
        assert found.loose_electrodes == () and not says("turned", found), name
        assert found.heart_rate == (pulse and pytest.approx(pulse, rel=0.08)), name
