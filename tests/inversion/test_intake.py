import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eit_fenicsx as eit
from eit_fenicsx.cli.frames import load
from eit_fenicsx.inversion.intake import interpret
from eit_fenicsx.problem.conventions import Conventions
from files.samples import ADJACENT, passive_rows, recording, voltages_of

FIXED = voltages_of(passive_rows(order="fixed"))


@pytest.fixture(scope="module")
def adjacent(models):
    return models()._with_protocol(eit.Protocol.standard(16, current=2.0))


def test_a_recording_is_not_copied_and_its_reference_is_averaged(adjacent):
    frames = recording(5)
    gappy = np.where(np.eye(5, 208), np.nan, frames)
    intake = interpret(adjacent, frames, gappy)
    assert (intake.is_recording, intake.is_calibrated, intake.model) == (True, True, adjacent)
    assert np.shares_memory(intake.frames, frames)
    assert intake.reference == pytest.approx(np.nanmean(gappy, axis=0))
    with pytest.raises(eit.InputError, match="5 frames, and a fit takes one"):
        eit.invert(adjacent, frames)


def test_240_frames_are_not_taken_for_the_default_setups_240_values(models):
    assert interpret(models(), recording(240)).frames.shape == (240, 208)
    own = interpret(models(), models().simulate(eit.Phantom(0.7)))
    assert (own.model, own.notes, own.is_calibrated) == (models(), (), True)


def test_the_default_setup_follows_the_number_of_electrodes(tmp_path):
    for length, patterns, count in ((40, None, 8), (928, None, 32), (992, "trigonometric", 32)):
        np.savetxt(tmp_path / "data", np.ones(length))
        assert load(tmp_path / "data", "paper", patterns=patterns)[0].electrodes.count == count
    with pytest.raises(eit.InputError, match="--patterns trigonometric"):
        load(tmp_path / "data", "paper")


def test_reciprocity_settles_the_order_where_a_large_object_hides_it(adjacent):
    fixed = adjacent._with_protocol(eit.Protocol.standard(16, current=2.0, order="fixed"))
    data = fixed.simulate(eit.Phantom(1, [eit.Circle(0.6, 0.1, 0.2, 100)]), noise=1e-3, seed=0)
    assert interpret(adjacent, data).model.setup.protocol == fixed.setup.protocol


def test_values_that_settle_nothing_name_the_option(adjacent):
    shuffled = np.random.default_rng(0).permutation(ADJACENT)
    assert "--data-order" in interpret(adjacent, shuffled).notes[0]
    assert "unlike the reference" in interpret(adjacent, FIXED, ADJACENT).notes[0]


def test_256_values_lose_their_driven_ones_unless_the_setup_has_them(adjacent):
    table = np.full((16, 16), 9.0)
    table[passive_rows()[:, 0] - 1, passive_rows()[:, 3] - 1] = ADJACENT
    (frame,) = interpret(adjacent, table).frames
    assert np.array_equal(frame[np.isfinite(frame)], FIXED)
    every = eit.Model(eit.Setup.load("kit4"), quality="paper")
    assert np.isfinite(interpret(every, table).frames).all()
    assert np.isnan(interpret(every, np.where(table == 9, 0, table)).frames).sum() == 48


def test_a_list_without_a_current_takes_the_setups(adjacent, tmp_path):
    np.savetxt(tmp_path / "list", np.c_[passive_rows(), ADJACENT][:30])
    intake = interpret(adjacent, eit.read(tmp_path / "list"))
    assert (intake.model.setup.protocol.drives.max(), intake.is_calibrated) == (2, True)
    assert "The setup's 2 A is used" in intake.notes[-1]


@pytest.mark.filterwarnings("error")
@settings(max_examples=settings().max_examples // 4)  # each builds a model
@given(
    st.sampled_from([(208,), (240,), (256,), (2, 192), (16, 14), (207,)]),
    st.lists(st.sampled_from([0, 1, -1, np.nan, 1e-200, 1e-25, 1e25, 0.3]), min_size=1),
    st.sampled_from([None, "normal", "magnitude"]),
    st.booleans(),
)
def test_any_values_give_frames_or_our_own_error(models, shape, pattern, polarity, has_reference):
    values = np.resize(np.array(pattern, dtype=float), shape)
    data = eit.Measurement(values, _stated=Conventions(polarity=polarity))
    try:
        intake = interpret(models(), data, values[::-1] if has_reference else None)
    except eit.InputError:
        return
    assert intake.frames.shape[1] == len(intake.model.setup.protocol)
    assert np.isfinite(intake.frames).any()
