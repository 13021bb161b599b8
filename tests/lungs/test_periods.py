"""Steady states among breaths, and the periods that a user writes."""

import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.lungs.rhythm.periods import Features, find_states
from eit_fenicsx.lungs.stretches import parse_periods


def states_of(level, depth=0.0, noise=0.3, seed=0, **options):
    """Return each state's first breath and settled ones. A change of 1 matters."""
    values = np.column_stack(np.broadcast_arrays(level, depth))
    values = values + np.random.default_rng(seed).normal(0, noise, values.shape)
    found = find_states(Features(values, 1, np.diff(values[:, 0], prepend=values[0, 0])), **options)
    return [int(state.breaths[0]) for state in found], [state.settled for state in found]


@pytest.mark.parametrize("seed", range(5))
def test_steps_are_found_and_their_transitions_left_out(seed):
    since = np.arange(40) % 10
    level = -8.0 * (np.arange(40) // 10) + 8 * 0.4 ** (since + 1) * (np.arange(40) >= 10)
    starts, settled = states_of(level, noise=0.1, seed=seed)
    assert starts == [0, 10, 20, 30]
    kept = set(np.concatenate(settled))
    assert not kept & {10, 11, 20, 21, 30, 31} and kept >= {*range(9), *range(34, 40)}


def test_a_change_of_depth_alone_is_a_state():
    assert states_of(np.zeros(30), np.repeat([0.0, 4], 15))[0] == [0, 15]


@pytest.mark.parametrize("seed", range(5))
def test_a_drift_a_sigh_and_uneven_breaths_are_one_state(seed):
    breaths = np.arange(60)
    assert states_of(0.5 * breaths, seed=seed)[0] == [0]
    assert states_of(9.0 * (breaths == 30), 8.0 * (breaths == 30), seed=seed)[0] == [0]
    assert states_of(0.0 * breaths, noise=2.0, seed=seed)[0] == [0]


def test_steps_too_small_to_matter_are_found_if_their_number_is_known():
    level = np.repeat([0, -0.6, -1.2], 9)
    assert states_of(level, noise=0.05)[0] == [0]
    assert states_of(level, noise=0.05, count=3)[0] == [0, 9, 18]


def test_thousands_of_breaths_are_pooled():
    assert states_of(np.repeat([0.0, 6], 1000), pooled=10)[0] == [0, 1000]


@pytest.mark.parametrize(
    "periods", ["0-20,50.5-70", " 0 - 20 s; 50.5\u201370s,", [(0, 20), (50.5, 70)]]
)
def test_periods_as_people_write_them(periods):
    assert parse_periods(periods) == [(None, 0, 20), (None, 50.5, 70)]
    assert parse_periods("2:5-end") == parse_periods("2:5-") == [(2, 5, np.inf)]


@pytest.mark.parametrize("periods", ["", "20", "20-10", "0,5-7,5", "a-b", [1, 2, 3], [(0, np.nan)]])
def test_bad_periods(periods):
    with pytest.raises(eit.InputError, match="period"):
        parse_periods(periods)
