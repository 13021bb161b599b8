"""A row for each frame, under names that hold the four electrodes."""

import numpy as np
import pytest

import eit_fenicsx as eit
from files.samples import passive_rows, recording, text

ROWS = passive_rows()
SIGNS = np.resize([1, 1, -1], 208)
Z = SIGNS * recording(2) * np.exp(-0.1j)
PROTOCOL = eit.Protocol.standard(16)


def wide(name, parts, delimiter=",", rows=ROWS, first=None):
    names = [name.format(*row, part) for row in rows for part in parts]
    table = np.stack(list(parts.values()), axis=2).reshape(len(Z), -1)
    if first:
        names, table = [*first, *names], np.column_stack([*first.values(), table])
    return text(table, delimiter, header=delimiter.join(names))


@pytest.mark.parametrize(
    "name",
    [
        "E{:02}_E{:02}_E{:02}_E{:02}_{}",
        "{}-{}-{}-{} {}",
        "{}.{}.{}.{}.{}",
        "{4}({0}/{1}/{2}/{3})",
        '"{4}[{0},{1},{2},{3}]"',
        "I{}-{}_V{}-{}_{}",
        "V{2}_{3}_I{0}_{1}_{4}",
        "A{0}M{2}N{3}B{1}_{4}",
        "ch{}:{}:{}:{}_10kHz_{}",
    ],
)
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_any_names(read, name, delimiter):
    data = read(wide(name, {"Real": Z.real, "Imag": Z.imag}, delimiter))
    assert data.protocol == PROTOCOL and np.array_equal(data.values, Z.real)


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({"": Z.real}, Z.real),
        ({"im": Z.imag, "re": Z.real}, Z.real),
        ({"re (mV)": 1e3 * Z.real, "im (mV)": Z.imag}, Z.real),
        ({"Magnitude": abs(Z), "Phase": np.angle(Z, deg=True)}, Z.real),
        ({"phi": np.angle(Z), "abs": abs(Z)}, Z.real),
        ({"amp": abs(Z), "phase (rad)": 0 * abs(Z) - 1}, abs(Z) * np.cos(1)),
        ({"mag": abs(Z), "phase_deg": 0 * abs(Z) - 2}, abs(Z) * np.cos(np.pi / 90)),
        ({"mag": abs(Z), "phase": 0 * abs(Z) - 2}, abs(Z)),
    ],
)
def test_any_parts(read, parts, expected):
    np.testing.assert_allclose(read(wide("{}_{}_{}_{}_{}", parts)).values, expected, rtol=1e-14)


def test_times_currents_and_electrodes_from_0(read):
    first = {"time (s)": [0.0, 0.1], "current (mA)": [1.0, 3.0]}
    data = read(wide("u{}_{}_{}_{}{}", {"": Z.real * [[1], [3]]}, rows=ROWS - 1, first=first))
    assert (data.protocol, data.unknown) == (eit.Protocol.standard(16, current=2e-3), ())
    np.testing.assert_allclose(data.values, 2 * Z.real)


def test_columns_that_cannot_be_told_apart(read):
    content = wide("{}_{}_{}_{}_{}", {"1kHz": Z.real, "11kHz": Z.imag})
    with pytest.raises(eit.InputError, match=r"#_1khz.*variable="):
        read(content)
    assert np.array_equal(read(content, variable="1kHz").values, Z.real)
    with pytest.raises(eit.InputError, match="which hold the voltages"):
        read(wide("{}_{}_{}_{}_{}", {"phase": Z.real}))
