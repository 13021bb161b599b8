import numpy as np
import pytest

import eit_fenicsx as eit
from cases import ROOT, shared
from eit_fenicsx.files.text.delimited import write_csv
from files import samples
from files.samples import ADJACENT, matlab, passive_rows, text

ROWS = passive_rows()
V = ADJACENT * np.exp(-1j * np.linspace(0.1, 0.3, 208))
TWO = np.array([V, (1.02 - 0.05j) * V])
NAMES = ["e{}_{}_{}_{}".format(*row) for row in ROWS]
SIZES, DEGREES = np.abs(TWO), np.angle(TWO, deg=True)


def wide(*kinds):
    return ",".join(f"{name}_{kind}" for kind in kinds for name in NAMES)


def log(**parts):
    lines = (f"{name}: ".encode() + text([part[k]]) for k in (0, 1) for name, part in parts.items())
    return b"ready\n" + b"".join(lines)


FORMS = {
    "npy": (samples.numpy(TWO), TWO),
    "mat": (matlab({"v": TWO.T}), TWO),
    "mat 7.3": (samples.matlab_73({"v": V}), V),
    "two arrays": (matlab({"V_real": TWO.real, "V_imag": TWO.imag}), TWO),
    "lct": (samples.lct(ADJACENT), ADJACENT * (1 - 0.1j)),
    "two columns": (text(np.c_[V.real, V.imag]), V),
    "in turn": (text(TWO.view(float)), TWO),
    "cells": (text(np.tile(TWO, (9, 1))), np.tile(TWO, (9, 1))),
    "cells in mV": (text(1e3 * V, header="voltage (mV)"), V),
    "named": (text(np.c_[1e3 * V.imag, V.real], header="Im (mV),Re (V)"), V),
    "polar": (text(np.c_[ROWS, SIZES[0], DEGREES[0]], header="a,b,m,n,Magnitude,Phase (°)"), V),
    "long": (
        text(np.c_[np.arange(416) // 208, TWO.reshape(-1, 1).view(float)], header="frame,re,im"),
        TWO,
    ),
    "wide": (text(np.c_[TWO.real, TWO.imag], header=wide("re", "im")), TWO),
    "wide polar": (text(np.c_[SIZES, np.angle(TWO)], header=wide("abs", "phi (rad)")), TWO),
    "log": (log(real=TWO.real, imag=TWO.imag), TWO),
    "polar log": (log(phases=DEGREES, magnitudes=SIZES), TWO),
}


@pytest.mark.parametrize("name", FORMS)
def test_the_phase_is_kept_on_request(read, name):
    content, expected = FORMS[name]
    data, real = read(content, admittivity=True, scale=2), read(content)
    np.testing.assert_allclose(data.values, 2 * expected, rtol=1e-12)
    assert not any("real part" in note or "label" in note for note in data.notes)
    np.testing.assert_allclose(
        real.values, SIZES if name == "polar log" else expected.real, rtol=1e-12
    )


PARTS = TWO.reshape(-1, 1).view(float)
SWEEPS = {
    "long": text(np.c_[np.repeat([1, 20], 208), PARTS], header="Frequency (kHz),real,imag"),
    "interleaved": text(
        np.c_[ROWS.repeat(2, axis=0), [1e3, 2e4] * 208, TWO.T.reshape(-1, 1).view(float)],
        header="a,b,m,n,freq,real,imag",
    ),
    "rows": text(np.c_[[1e3, 2e4], TWO.real, TWO.imag], header="f_hz," + wide("re", "im")),
    "names": text(
        [np.r_[V.real, V.imag, TWO[1].real, TWO[1].imag]],
        header=wide("1kHz_re", "1kHz_im", "20kHz_re", "20kHz_im"),
    ),
    "mat": matlab({"z": TWO.T, "freq": [1e3, 2e4]}),
}


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_has_a_row_for_each_frequency(read, name):
    data = read(SWEEPS[name], admittivity=True)
    np.testing.assert_allclose(data.values, TWO, rtol=1e-12)
    assert data.frequencies.tolist() == [1e3, 2e4]
    for choice in [{"frames": 2}, {"variable": "20kHz"}][: 1 if name == "mat" else 2]:
        one = read(SWEEPS[name], admittivity=True, **choice)
        np.testing.assert_allclose(one.values, TWO[1], rtol=1e-12)
        assert one.frequencies.tolist() == [2e4]


def test_a_measured_frequency_that_wavers_is_one(read):
    table = np.c_[np.resize([9999.9, 1e4, 10000.1], 208), V.real]
    data = read(text(table, header="frequency,voltage"))
    assert (data.values.tolist(), data.frequencies.tolist()) == (V.real.tolist(), [1e4])


def test_a_gap_among_the_frequencies_is_refused(read):
    with pytest.raises(eit.InputError, match=r"Row 1 .* no positive frequency"):
        read(SWEEPS["long"].replace(b"1.000000000000000000e+00", b"", 1), admittivity=True)


def test_sciospec_sweeps(read, tmp_path):
    gains = (1 - 0.1j, 2 - 0.5j, 3 - 1j)
    data = read(content := samples.sciospec(gains=gains), admittivity=True)
    np.testing.assert_allclose(data.values, np.outer(gains, ADJACENT), rtol=1e-10)
    assert (data.frequencies.tolist(), data.times) == ([1e3, 2e3, 3e3], None)
    for k in (1, 2):
        (tmp_path / f"{k}.eit").write_bytes(content)
    data = eit.read(tmp_path, admittivity=True)
    np.testing.assert_allclose(data.values, [gains[0] * ADJACENT] * 2, rtol=1e-10)
    assert (data.frequencies.tolist(), "first of its" in data.notes[0]) == ([1e3], True)


def test_act3s_pair_of_files(tmp_path):
    (tmp_path / "1r.txt").write_bytes(text(np.r_[0.2, np.arange(992)]))
    with pytest.raises(eit.InputError, match=r"1q\.txt does not exist"):
        eit.read(tmp_path / "1r.txt", admittivity=True)
    (tmp_path / "1q.txt").write_bytes(text(np.r_[0.2, -0.1 * np.arange(992)]))
    for name in ("1r.txt", "1q.txt"):
        data = eit.read(tmp_path / name, admittivity=True)
        assert data.values == pytest.approx((1 - 0.1j) * np.arange(992) / 1000)


def test_a_missing_imaginary_part_leaves_the_real_one(read):
    table = np.c_[V.real, np.r_[np.nan, V.imag[1:]]]
    assert np.array_equal(read(text(table, header="re,im"), scale=1).values, V.real)


def test_phases_that_no_body_has_as_radians_are_degrees(read):
    table = np.c_[SIZES[0], np.full(len(V), -2.0)]
    data = read(text(table, header="magnitude,phase"), admittivity=True)
    assert np.angle(data.values, deg=True) == pytest.approx(table[:, 1])
    assert "read as degrees" in " ".join(data.notes)


def test_phases_of_an_unknown_unit_are_refused(read):
    with pytest.raises(eit.InputError, match="degrees or radians"):
        read(text(np.c_[SIZES[0], np.angle(V)], header="magnitude,phase"), admittivity=True)


@pytest.mark.parametrize("patterns", [("adjacent", "adjacent"), ("trigonometric", "electrodes")])
@pytest.mark.parametrize("frequencies", [None, [1e3], [1e3, 1e3 / 3]])
def test_our_own_files_give_every_digit_back(tmp_path, patterns, frequencies):
    protocol = eit.Protocol.standard(8, *patterns)
    voltages = TWO[: len(frequencies or [1]), : len(protocol)].squeeze()
    write_csv(tmp_path / "v.csv", protocol, voltages, frequencies)
    data = eit.read(tmp_path / "v.csv", admittivity=True)
    assert np.array_equal(data.values, voltages)
    assert np.array_equal(data.frequencies, frequencies)
    assert data.notes == ()
    assert np.array_equal(eit.read(tmp_path / "v.csv").values, np.atleast_2d(voltages)[0].real)


def test_a_stored_file_of_version_2():
    old, new = (
        eit.read(ROOT / f"tests/formats/voltages-{k}.csv", admittivity=True) for k in (1, 2)
    )
    np.testing.assert_allclose(new.values * [[1 + 0.1j], [1 + 1j]], [old.values] * 2, rtol=1e-14)
    assert (new.protocol, new.frequencies.tolist()) == (old.protocol, [1e3, 1e4])


@pytest.mark.parametrize(
    ("name", "degrees", "hertz"),
    [
        ("sciospec/adjacent/setup_00001.eit", -7.5, [1e4]),
        ("lct/water_1.txt", -4.7, [1e4]),
        ("act3/ACT2006r.txt", -5.5, None),
        ("swisstom/r-phantom.eit", 2.0, [1e5]),
        ("csv208/tank_2025.csv", 9.4, None),
        ("eidors/iirc_data_2006.mat", 1.0, None),
    ],
)
def test_real_files(name, degrees, hertz):
    data, real = (eit.read(shared(f"data/{name}"), admittivity=a) for a in (True, False))
    assert np.array_equal(data.values.real, real.values)
    frame = np.atleast_2d(data.values if data.reference is None else data.reference)[0]
    assert np.median(np.angle(frame**2, deg=True)) / 2 == pytest.approx(degrees, abs=0.5)
    assert np.array_equal(data.frequencies, hertz)


@pytest.mark.parametrize("hertz", ["10.000", "10 000", "1.000.000", "10'000,5"])
@pytest.mark.parametrize("voltage", ["0.5", "0,5"])
def test_a_thousands_separator_in_one_column(read, hertz, voltage):
    rows = f"2;0,001;{hertz};{voltage};{voltage}\n" * 40
    with pytest.raises(eit.InputError, match=f"{hertz}.*thousands separators"):
        read(f"version;current;frequency;real;imaginary\n{rows}".encode())


@pytest.mark.parametrize(
    ("header", "row", "name"),
    [
        ("version,real,imaginary", "2,0.5,", "imaginary"),
        ("version,real,imaginary", "2,0.5,NaN", "imaginary"),
        ("magnitude,phase (deg)", "0.5,", "phase"),
        ("1-2-3-4 re,1-2-3-4 im,2-3-4-1 re,2-3-4-1 im", "0.5,,0.5,", "1-2-3-4 im"),
    ],
)
def test_an_empty_second_part_is_named(read, header, row, name):
    with pytest.raises(eit.InputError, match=f"columns? '{name}.* empty"):
        read("\n".join([header, *[row] * 40, ""]).encode())
