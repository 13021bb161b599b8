"""What the columns of a user's own table are. test_text.py has the ways to save one."""

import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.problem.acquisition.patterns import value_labels
from files.samples import ADJACENT, passive_rows, recording, text

FRAMES, ROWS, COUNT = recording(12), passive_rows(), np.arange(208)
NAMES = ",".join(f"v{k}" for k in COUNT)


def columns(*parts, **options):
    return text(np.column_stack(parts), **options)


@pytest.mark.parametrize(
    ("content", "expected", "note"),
    [
        (text(FRAMES), FRAMES, ""),
        (text(FRAMES[:2], "\t"), FRAMES[:2], ""),
        (text(FRAMES.T, " "), FRAMES, "12 columns"),
        (columns(np.arange(12) ** 1.1, FRAMES), FRAMES, "time"),
        (columns(np.ones(12), FRAMES, header=f"Time (s),{NAMES}"), FRAMES, ""),
        (columns(COUNT, FRAMES.T), FRAMES, "running number"),
        (columns(COUNT + 1, ADJACENT), ADJACENT, "running number"),
        (columns(ADJACENT, -0.1 * ADJACENT), ADJACENT, "real part"),
        (columns(ADJACENT, 9 * ADJACENT, header="Re(V),Im(V)"), ADJACENT, "real part"),
        (text(ADJACENT - 0.5j), ADJACENT, "real part"),
        (text((FRAMES + 0.001j).view(float)), FRAMES, "real part"),
        (text(ADJACENT.reshape(16, 13)), ADJACENT, "row for each drive"),
        (columns(COUNT, 1e3 * ADJACENT, header="No.,U [mV]"), ADJACENT, ""),
        (columns(1e6 * ADJACENT, header="Voltage（Micro Volts）"), ADJACENT, ""),
        (text(FRAMES[:, ::-1], header=",".join(NAMES.split(",")[::-1])), FRAMES, "order"),
        (columns(np.repeat(range(12), 208), FRAMES.ravel(), header="frame,voltage"), FRAMES, ""),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_layouts(read, content, expected, note):
    data = read(content)
    np.testing.assert_allclose(data.values, expected, rtol=1e-15)
    assert note in " ".join(data.notes) if note else not data.notes


def test_a_reference_beside_the_data(read):
    four = columns(ADJACENT, 0.1 * ADJACENT, FRAMES[0], 0.3 * ADJACENT)
    for content in (four, columns(FRAMES[0], ADJACENT, header="Target,Reference")):
        data = read(content)
        assert np.array_equal([data.reference, data.values], [ADJACENT, FRAMES[0]])
    assert np.array_equal(read(four, variable="4").values, 0.3 * ADJACENT)


@pytest.mark.parametrize(
    "content",
    [
        columns(ROWS, ADJACENT, fmt="%.17g", delimiter=" "),
        columns(ROWS - 1, ADJACENT, fmt="%.17g"),
        columns(ROWS, ADJACENT, header="A,B,M,N,U"),
        columns(ADJACENT, ROWS[:, ::-1], header="Voltage,V-,V+,I-,I+"),
        columns(ROWS, ADJACENT, header="drive_a,drive_b,read_a,read_b,voltage"),
    ],
    ids=["bare", "from 0", "ABMN", "signs", "other names"],
)
def test_four_electrode_tables(read, content):
    data = read(content)
    assert (data.protocol, data.unknown) == (eit.Protocol.standard(16), ("current",))
    assert np.array_equal(data.values, ADJACENT)


def test_a_list_of_electrodes_alone_gives_patterns(read, tmp_path):
    (tmp_path / "rows.csv").write_bytes(text(ROWS, header="a,b,m,n,voltage", newline=",\n"))
    assert read(text(ADJACENT), patterns=tmp_path / "rows.csv").protocol == eit.Protocol.standard(
        16
    )
    assert "no voltages" in " ".join(read(text(ROWS)).notes)


def test_an_empty_reference_column_is_no_reference(read):
    data = read(b"voltage,reference\n" + text(ADJACENT, newline=",\n"))
    assert data.reference is None and np.array_equal(data.values, ADJACENT)


def test_a_unit_that_is_not_volts(read):
    content = text(ADJACENT, header="Voltage (counts)")
    assert (read(content).unknown, read(content, scale=2).unknown) == (("unit",), ())
    assert np.array_equal(read(content, scale=2).values, 2 * ADJACENT)


def test_a_column_of_currents(read):
    milliamps = np.resize([1.9, 2.1], 208)
    data = read(columns(ROWS, milliamps, milliamps * ADJACENT, header="a,b,m,n,I (mA),U (mV)"))
    currents = value_labels(data.protocol)["current"]
    assert (data.unknown, currents) == ((), pytest.approx(2e-3, rel=0.01))
    assert data.values == pytest.approx(currents * ADJACENT)


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t,
        lambda t: t.replace(",", ";").replace(".", ",").replace("\n", ";\r\n"),
        lambda t: t.replace("\n", "\r"),
        lambda t: "Tank 3\n" + t.replace("\n", ",ok\n\n# remark\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_long_table_is_read_as_a_short_one_is(read, change, encoding):
    frames = recording(120)
    frames[100, [0, 7, 8, 9]] = np.nan
    content = change(text(frames).decode().replace("nan", "")).encode(encoding)
    assert np.array_equal(read(content).values, frames, equal_nan=True)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (
            lambda rows: [*rows[:110], b"1," + rows[110], *rows[111:]],
            "Line 111 has an extra column",
        ),
        (lambda rows: [*rows[:110], b"x" + rows[110], *rows[111:]], "Line 111 has 'x"),
        (lambda rows: [*rows[:-1], rows[-1][:-9]], "truncated.* line 120"),
    ],
)
def test_a_fault_late_in_a_long_table_names_its_line(read, spoil, cause):
    with pytest.raises(eit.InputError, match=cause):
        read(b"".join(spoil(text(recording(120)).splitlines(keepends=True))))


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (columns(ADJACENT, np.full(208, 1e-3)), {}, "extra column"),
        (columns(COUNT // 13, ADJACENT), {}, "extra column"),
        (columns(ROWS[:, [0, 1, 2, 2]], ADJACENT, header="a,b,m,n,u"), {}, r"Row 1 \(1, 2, 4, 4\)"),
        (b"u,ref\nn.d.,0.5\n" + columns(ADJACENT, ADJACENT), {}, "Line 2 has 'n.d.'"),
        (b"ca. 0.4,0.5\n" + columns(ADJACENT, ADJACENT), {}, "Line 1 has 'ca. 0.4'"),
        (b"#DIV/0!\n" + text(ADJACENT), {}, "Line 1 has '#DIV/0!'"),
        (columns(ADJACENT, COUNT + 1, header="voltage,current (dB)"), {}, "unit 'db' is unknown"),
        (b"a,b,m,n,Voltage\n" + text(ROWS, newline=",\n"), {}, "column 'voltage' is empty"),
        (b"a,b,m,n,U (mV)\n" + text(ROWS), {}, "column 'u .mv.' is empty"),
        (b"a,b,m,n,reading_1\n" + text(ROWS, newline=",NaN\n"), {}, "'reading_1' is empty"),
        (text(ROWS, newline=",NaN\n"), {}, "column 5 is empty"),
        (text(ROWS, header="source,sink,plus,minus"), {}, "no column 'voltage'"),
        (columns(ROWS, 1 + COUNT, header="a,b,m,n,current"), {}, "no column 'voltage'"),
        (b"reference,voltage\n" + text(ADJACENT, newline=",\n"), {}, "'voltage' is empty"),
        (b"reference,voltage\n" + text(ADJACENT), {}, "'voltage' is empty"),
        (b"reference,voltage\n" + text(ADJACENT, newline=",2 mV\n"), {}, "'voltage' holds text"),
        (b"index,u,x\n" + text(COUNT, newline=",1,\n"), {"variable": "x"}, "'x' is empty"),
        (text(FRAMES), {"frames": "5-13"}, "from 1 to 12, not 13"),
        (text(FRAMES), {"frames": "first"}, "such as 1-4,7"),
        (text(FRAMES), {"variable": "u"}, "no column 'u'"),
        (text(FRAMES), {"order": "rotated"}, "Did you mean 'rotating'"),
        (text(FRAMES), {"patterns": "neighbours"}, "Unknown patterns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, content, options, cause):
    with pytest.raises(eit.InputError, match=cause):
        read(content, **options)
