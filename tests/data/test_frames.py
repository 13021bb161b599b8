import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eit_fenicsx as eit
from eit_fenicsx.cli.options.data import DifferenceOptions
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.model.variants import with_protocol
from eit_fenicsx.problem.acquisition.conventions import Conventions
from files.samples import ADJACENT, passive_rows, recording, voltages_of

FIXED = voltages_of(passive_rows(order="fixed"))


@pytest.fixture(scope="module")
def adjacent(models):
    return with_protocol(models(), eit.Protocol.standard(16, current=2.0))


def test_a_recording_is_not_copied_and_its_reference_is_averaged(adjacent):
    frames = recording(5)
    gappy = np.where(np.eye(5, 208), np.nan, frames)
    prepared = prepare(adjacent, frames, gappy)
    assert (prepared.is_recording, prepared.is_calibrated, prepared.model) == (True, True, adjacent)
    assert np.shares_memory(prepared.values, frames)
    assert prepared.reference == pytest.approx(np.nanmean(gappy, axis=0))
    with pytest.raises(eit.InputError, match="5 frames, and a fit takes one"):
        eit.invert(adjacent, frames)


def test_240_frames_are_not_taken_for_the_default_setups_240_values(models):
    assert prepare(models(), recording(240)).values.shape == (240, 208)
    own = prepare(models(), models().simulate(eit.Phantom(0.7)))
    assert (own.model, own.notes, own.is_calibrated) == (models(), (), True)


def test_the_default_setup_follows_the_number_of_electrodes(tmp_path):
    for length, patterns, count in ((40, None, 8), (928, None, 32), (992, "trigonometric", 32)):
        np.savetxt(tmp_path / "data", np.ones(length))
        assert (
            DifferenceOptions(tmp_path / "data", patterns=patterns).load()[0].electrodes.count
            == count
        )
    with pytest.raises(eit.InputError, match=r"patterns=.trigonometric"):
        DifferenceOptions(tmp_path / "data").load()


def test_reciprocity_settles_the_order_where_a_large_object_hides_it(adjacent):
    fixed = with_protocol(adjacent, eit.Protocol.standard(16, current=2.0, order="fixed"))
    data = fixed.simulate(eit.Phantom(1, [eit.Circle(0.6, 0.1, 0.2, 100)]), noise=1e-3, seed=0)
    assert prepare(adjacent, data).model.setup.protocol == fixed.setup.protocol


def test_values_that_settle_nothing_name_the_option(adjacent):
    shuffled = np.random.default_rng(0).permutation(ADJACENT)
    assert "order=" in prepare(adjacent, shuffled).notes[0]
    assert "unlike the reference" in prepare(adjacent, FIXED, ADJACENT).notes[0]


def test_256_values_lose_their_driven_ones_unless_the_setup_has_them(adjacent):
    table = np.full((16, 16), 9.0)
    table[passive_rows()[:, 0] - 1, passive_rows()[:, 3] - 1] = ADJACENT
    (frame,) = prepare(adjacent, table).values
    assert np.array_equal(frame[np.isfinite(frame)], FIXED)
    every = eit.Model(eit.Setup.load("kit4"), quality="paper")
    assert np.isfinite(prepare(every, table).values).all()
    assert np.isnan(prepare(every, np.where(table == 9, 0, table)).values).sum() == 48


def test_a_list_without_a_current_takes_the_setups(adjacent, tmp_path):
    np.savetxt(tmp_path / "list", np.c_[passive_rows(), ADJACENT][:30])
    prepared = prepare(adjacent, eit.read(tmp_path / "list"))
    assert (prepared.model.setup.protocol.drives.max(), prepared.is_calibrated) == (2, True)
    assert "The setup's 2 A is used" in prepared.notes[-1]


@pytest.mark.filterwarnings("error")
@settings(max_examples=settings().max_examples // 4)  # each builds a model
@given(
    st.sampled_from([(208,), (240,), (256,), (2, 192), (16, 14), (207,)]),
    st.lists(st.sampled_from([0, 1, -1, np.nan, 1e-200, 1e-25, 1e25, 0.3]), min_size=1),
    st.sampled_from([None, "normal", "magnitude"]),
    st.booleans(),
)
@pytest.mark.slow
def test_any_values_give_frames_or_our_own_error(models, shape, pattern, polarity, has_reference):
    values = np.resize(np.array(pattern, dtype=float), shape)
    data = eit.Measurement(values, _stated=Conventions(polarity=polarity))
    try:
        prepared = prepare(models(), data, values[::-1] if has_reference else None)
    except eit.InputError:
        return
    assert prepared.values.shape[1] == len(prepared.model.setup.protocol)
    assert np.isfinite(prepared.values).any()


def test_python_gets_the_default_setup_that_the_command_line_does(models):
    frame = models().simulate(eit.Phantom(1.0))
    assert prepare(None, frame).setup == models().setup
    eight = eit.Model(
        eit.Setup(eit.Disk(1.0), eit.Electrodes(8, 0.2, 1e-2), eit.Protocol.standard(8))
    )
    for model in (None, models()):
        prepared = prepare(model, eight.simulate(eit.Phantom(1.0)))
        assert prepared.model.setup.electrodes.count == 8
        assert "No setup is given" in prepared.notes[0]
