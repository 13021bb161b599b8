"""Breaths, the pulse and the indices, in series and images whose truth is written down."""

import re

import numpy as np
import pytest

from eit_fenicsx.lungs.images.indices import indices
from eit_fenicsx.lungs.recording.timeline import Timeline
from eit_fenicsx.lungs.rhythm.apnoea import note_apnoeas
from eit_fenicsx.lungs.rhythm.breaths import find_breaths
from eit_fenicsx.lungs.rhythm.pulse import find_pulse
from eit_fenicsx.lungs.rhythm.rates import LIMITS, breathing_rate


def breathing(lengths, rate, depths=1.0, holds=()):
    """Whole breaths between two halves, and the time of each peak. A hold is (breath, phase, s)."""
    lengths = np.r_[lengths[0], lengths, lengths[-1]]
    phases, ends = np.arange(2 * len(lengths) + 1) / 2, np.r_[0, np.outer(lengths, [0.4, 0.6]).flat]
    ends, peaks = ends.cumsum(), np.arange(1, len(lengths) - 1) + 0.5
    for breath, phase, seconds in holds:
        k = np.searchsorted(phases, breath + phase)
        phases = np.insert(phases, k, phases[k])
        ends = np.r_[ends[: k + 1], ends[k:] + seconds]
    t = np.arange(ends[1], ends[-2], 1 / rate)
    phase = np.interp(t, ends, phases)
    depth = np.r_[1, np.broadcast_to(depths, len(peaks)), 1][phase.astype(int)]
    return t - t[0], depth * np.sin(np.pi * phase) ** 2, np.interp(peaks, phases, ends) - t[0]


def disturbed(t, z, seed=0, pulse=0.06, noise=0.02):
    return (
        z
        + pulse * np.sin(2 * np.pi * 1.17 * t)
        + np.random.default_rng(seed).normal(0, noise, len(t))
    )


def found(z, rate):
    return find_breaths(z, np.ones(len(z), dtype=bool), rate)


BASELINES = {
    "level": lambda t: 0 * t,
    "ramp": lambda t: 0.5 * t,
    "steps": lambda t: (
        4.0 * sum(s * np.clip((t - at) / 3, 0, 1) for at, s in [(19, 1), (47, 1), (83, -1)])
    ),
    "wander": lambda t: 3 * np.sin(2 * np.pi * t / 50),
}


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("seed", range(4))
def test_uneven_breaths_on_a_moving_baseline(baseline, seed):
    rng, rate = np.random.default_rng(seed), (13, 20, 50, 30)[seed]
    t, z, peaks = breathing(3.5 * rng.lognormal(0, 0.12, 30), rate, rng.lognormal(0, 0.15, 30))
    breaths = found(disturbed(t, z, seed) + BASELINES[baseline](t), rate)
    # Each step is steeper than a breath, and so can leave one without a turning point.
    assert len(peaks) - 3 * (baseline == "steps") <= len(breaths) <= len(peaks)
    errors = np.abs(t[breaths[:, 1], None] - peaks).min(axis=1)
    assert np.median(errors) < 0.2 and np.sort(errors)[-3] < 0.6


@pytest.mark.parametrize("phase", [0, 0.5], ids=["empty", "full"])
@pytest.mark.parametrize("seconds", [15, 120])
def test_the_pulse_in_a_hold_is_no_breath_and_the_hold_is_not_in_the_rate(phase, seconds):
    t, z, _ = breathing(np.full(12, 4.0), 20, holds=[(6, phase, seconds)])
    breaths = found(disturbed(t, z), 20)
    rate, notes = breathing_rate(t[breaths], Timeline.of(len(t), 20, None), LIMITS["adult"])
    assert (len(breaths), rate) == (12, pytest.approx(15, rel=0.06))
    assert "holds" in notes[0]


def test_deep_breaths_do_not_hide_quiet_ones():
    depths = np.r_[np.ones(8), 6, 6, 6, np.ones(8)]
    t, z, _ = breathing(np.where(depths > 1, 8.0, 3.5), 20, depths)
    assert len(found(disturbed(t, z), 20)) == len(depths)


@pytest.mark.parametrize(("stated", "word"), [(44, "oscillator"), (13, "implausible")])
def test_an_oscillator(stated, word):
    t, z, _ = breathing(np.full(300, 0.1), 44)
    breaths, timeline = found(disturbed(t, z, pulse=0.4), stated), Timeline.of(len(t), stated, None)
    rate, notes = breathing_rate(timeline.times[breaths], timeline, LIMITS["pig"])
    assert (len(breaths), rate) == (300, pytest.approx(600 * stated / 44, rel=0.005))
    assert word in notes[-1]


@pytest.mark.parametrize("start", np.arange(0, 4, 0.5))
def test_part_of_a_breath_is_none(start):
    t, z, _ = breathing(np.full(3, 4.0), 20)
    part = (start <= t) & (t < start + 3)
    assert not len(found(disturbed(t, z)[part], 20))


def test_a_breath_across_a_gap_is_dropped():
    t, z, peaks = breathing(np.full(10, 4.0), 20)
    is_there = (np.abs(t - peaks[4]) > 1) & (np.arange(len(t)) % 7 > 0)
    timeline = Timeline.of(is_there.sum(), None, 1e4 + t[is_there])
    even, is_measured = timeline.on_grid(z[is_there, None])
    breaths = timeline.frames(find_breaths(even[:, 0], is_measured, timeline.rate))
    assert timeline.rate == pytest.approx(20)
    assert t[is_there][breaths[:, 1]] == pytest.approx(np.delete(peaks, 4), abs=0.2)


@pytest.mark.parametrize("strength", [0, 0.02])
@pytest.mark.parametrize("seed", range(3))
def test_a_harmonic_of_breathing_is_not_the_pulse(strength, seed):
    t, z, _ = breathing(np.full(15, 4.0), 20)
    beat = np.sin(2 * np.pi * 82 / 60 * t)
    series = np.column_stack([z, 0.3 * np.roll(z, 9) ** 6, strength * beat])
    series += np.random.default_rng(seed).normal(0, 0.01, series.shape)
    pulse = find_pulse(series, series[:, 0], found(z, 20), 20, (40 / 60, 200 / 60))
    if strength:
        assert 60 * 20 * pulse.frequency == pytest.approx(82, abs=1)
        assert abs(np.corrcoef(pulse.beat, beat)[0, 1]) > 0.9
    else:
        assert pulse is None


@pytest.mark.parametrize(
    ("period", "usual"), [(4.0, (40, 200)), (3.1, (40, 200)), (1.4, (70, 250))]
)
def test_any_pulse_has_its_true_rate_unless_it_keeps_step_with_the_breaths(period, usual):
    t, z, _ = breathing(np.full(int(40 / period), period), 20)
    noise, band = np.random.default_rng(0).normal(0, 0.003, (len(t), 3)), np.divide(usual, 60)
    for rate in [*range(usual[0] // 2, 100, 3), *range(100, 280, 20)]:
        beat = np.sin(np.pi * np.minimum(t * rate / 60 % 1 / 0.5, 1)) ** 2
        series = np.column_stack([z + 0.03 * beat, 0.3 * np.roll(z, 9) ** 6, 0.2 * beat]) + noise
        pulse = find_pulse(series, series[:, 0], found(series[:, 0], 20), 20, band)
        if pulse is None:
            assert abs(rate - round(rate * period / 60) * 60 / period) < 1.5
        else:
            assert 60 * 20 * pulse.frequency == pytest.approx(rate, abs=1.5)


@pytest.mark.parametrize(("period", "rate"), [(4.0, 20), (1.5, 13), (6.0, 50)])
@pytest.mark.parametrize("still", [(0, 24), (96, 120), (48, 72), (0, 0)])
@pytest.mark.parametrize("depth", [0, 0.2])
def test_an_apnoea_anywhere_is_told_from_shallow_breaths(period, rate, still, depth):
    t = np.arange(120 * rate) / rate
    z = np.sin(np.pi * t / period) ** 2 * np.where((still[0] <= t) & (t < still[1]), depth, 1)
    z = disturbed(t, z, pulse=0.015, noise=0.01) - 0.01 * t
    notes = note_apnoeas(t[found(z, rate)], z, Timeline.of(len(t), rate, None))
    assert ["apnoea" in note for note in notes] == [not depth] * any(still)
    if notes:
        seconds, *ends = map(float, re.findall(r"([\d.]+) s\b", notes[0]))
        assert [seconds, *ends] == pytest.approx([24, *(s for s in still if s % 120)], abs=1.5)
        assert ("the start" in notes[0], "the end" in notes[0]) == (not still[0], still[1] == 120)


def test_lost_frames_are_no_apnoea():
    t, z, peaks = breathing(np.full(20, 4.0), 20)
    turns = (peaks[:, None] + [-1.6, 0, 2.4])[peaks < 50]
    assert not note_apnoeas(turns, np.where(t < 54, z, np.nan), Timeline.of(len(t), 20, None))


def test_indices_of_two_blocks():
    air, lungs = np.zeros((32, 32)), np.zeros((32, 32), dtype=bool)
    air[0], air[8:24, 4:12], air[8:16, 20:28], air[16:24, 20:28] = np.nan, 1.0, 0.5, 0.05
    lungs[8:24, 4:12] = lungs[8:24, 20:28] = True
    both = indices(np.array([air, -air]), lungs)
    assert {name: values[0] for name, values in both.items()} == pytest.approx(
        {
            "right_share": 0.8,
            "left_share": 0.2,
            "ventral_share": 0,
            "midventral_share": 0.6,
            "middorsal_share": 0.4,
            "dorsal_share": 0,
            "centre_of_ventilation": (0.6 * 12 + 0.4 * 20) / 32,
            "centre_right_to_left": (0.8 * 8 + 0.2 * 24) / 32,
            "global_inhomogeneity": (2 * 0.25 + 0.25 + 0.7) / (2 + 0.5 + 0.05),
            "ventral_silent_space": 0,
            "dorsal_silent_space": 0.25,
        }
    )
    assert all(np.isnan(values[1]) for values in both.values())
