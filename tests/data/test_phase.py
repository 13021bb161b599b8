from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.data.frames import prepare
from files.samples import ADJACENT, passive_rows, potentials, ring, voltages_of

V = (1 - 0.2j) * ADJACENT


@pytest.fixture(scope="module")
def model():
    setup = replace(eit.Setup.load("paper"), protocol=eit.Protocol.standard(16))
    return eit.Model(setup, quality="paper")


@pytest.mark.parametrize("degrees", [-100, -90, -45, -1, 30])
@pytest.mark.parametrize("sign", [1, -1])
def test_order_and_sign_at_any_phase(model, degrees, sign):
    rows = passive_rows(order="fixed")
    values = sign * np.exp(1j * np.radians(degrees)) * voltages_of(rows)
    frames = prepare(model, [1.01 * values], values, admittivity=True)
    expected = eit.Protocol.four_electrode(16, rows if sign > 0 else rows[:, [0, 1, 3, 2]])
    assert frames.setup.protocol == expected
    assert np.array_equal([*frames.values, frames.reference], [1.01 * values, values])
    assert any("lead the current by 30°" in note for note in frames.notes) == (degrees > 0)


def test_complex_offsets_and_exclusions(model):
    U = np.exp(-1.2j) * potentials(16, ring(16))
    protocol = eit.Protocol.standard(16, measure="electrodes", exclude=[3])
    offsets = np.random.default_rng(0).normal(size=(16, 2)).view(complex) + 9j
    data = eit.Measurement((U + offsets).ravel(), protocol)
    kept = np.delete(U, 2, axis=1)
    expected = np.insert(kept - kept.mean(axis=1, keepdims=True), 2, np.nan, axis=1)
    expected[1:3] = np.nan
    frames = prepare(model, data, admittivity=True)
    np.testing.assert_allclose(frames.values[0], expected.ravel(), atol=1e-12)
    assert not any("sign" in note for note in frames.notes)


def test_a_file_read_as_real_still_has_its_phase(model, tmp_path):
    np.savez(tmp_path / "v.npz", v=1.01 * V, ref=V)
    data = eit.read(tmp_path / "v.npz")
    frames = prepare(model, data, admittivity=True)
    assert np.array_equal([*frames.values, frames.reference], [1.01 * V, V])
    assert not any("real part" in note for note in frames.notes)
    assert np.array_equal(
        prepare(model, eit.read(tmp_path / "v.npz", admittivity=True)).reference, V.real
    )
    with pytest.raises(eit.InputError, match="Read the file with `admittivity=True`"):
        prepare(model, replace(data, values=2 * data.values), admittivity=True)


@pytest.mark.parametrize("values", [ADJACENT, ADJACENT + 0j])
def test_data_need_an_imaginary_part_but_a_reference_does_not(model, values):
    assert prepare(model, V, values, admittivity=True).reference.dtype == complex
    with pytest.raises(eit.InputError, match="no imaginary part"):
        prepare(model, values, V, admittivity=True)


def test_frequencies(model):
    sweep = eit.Measurement(np.array([V, -0.5j * V]), frequencies=[1e3, 1e5])
    one = eit.Measurement(-0.5j * V, frequencies=1e5)
    for data, reference, expected in [(sweep, one, [1e3, 1e5]), (one, sweep, [1e5])]:
        frames = prepare(model, data, reference, admittivity=True)
        assert frames.frequencies.tolist() == expected
        assert np.array_equal(frames.reference, one.values)
    with pytest.raises(eit.InputError, match="must be of one frequency"):
        prepare(model, sweep, sweep, admittivity=True)
    with pytest.raises(eit.InputError, match="expected 1, found 2"):
        prepare(model, eit.Measurement(V, frequencies=[1, 2]))
    with pytest.raises(eit.InputError, match="positive"):
        eit.Measurement(V, frequencies=0)
