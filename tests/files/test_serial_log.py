"""A log gives exactly its whole frames, and names the lines that it leaves out."""

import re

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import eit_fenicsx as eit
from files.samples import ADJACENT, recording

FRAMES = recording(5).round(7)
STARTS = {
    "bare": "",
    "label": "magnitudes : ",
    "label with a digit": "ch1:",
    "glued": "V",
    "word": "data ",
    "column": "DATA,",
    "counter": "{k},",
    "counter and colon": "{k}: ",
    "frame": "Frame {k} ",
    "glued counter": "F{k},",
    "remark": "#{k} ",
    "milliseconds": "{ms} ",
    "seconds": "{s:.3f},",
    "epoch": "17{ms:08d}.25\t",
    "two stamps": "{k},{s:.2f},",
    "keys": "t={s:.2f} n=208 v=",
    "arrow": "12:34:5{k}.789 -> ",
    "arrow and counter": "12:34:5{k}.789 -> {k},",
    "clock": "12:34:5{k} ",
    "iso": "2024-03-01T12:34:5{k}+01:00,",
    "logging": "2024-03-01 12:34:5{k},789 INFO rig: ",
    "brackets": "[{s:9.4f}] ",
    "colour": "\x1b[0;32mI ({ms}) eit: ",
    "dots": "measuring...",
}


def line(k, start="v: ", end="", separator=",", form="{:.7g}", frames=FRAMES):
    start = start.format(k=k, s=2 + 0.1 * k, ms=9950 + 37 * k)
    return start + separator.join(map(form.format, frames[k])) + end


def log(*lines, ending="\r\n"):
    return ending.join(lines).encode("latin-1")


def left_out(data):
    (note,) = (note for note in data.notes if note.startswith("Left out"))
    spans = re.findall(r"(\d+)(?:-(\d+))?", note)
    return sorted(n for a, b in spans for n in range(int(a), int(b or a) + 1))


@pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)
@pytest.mark.parametrize("separator", [",", ", ", " ", "\t", ";"])
def test_any_start_and_separator(read, start, separator):
    a, b, c, d, e = (line(k, start, separator=separator) for k in range(5))
    data = read(log("rig v2.1, 16 electrodes", a[700:], b, "battery 3.7 V", c[:900], d, e, a[:333]))
    assert (data.format, left_out(data)) == ("serial log", [1, 2, 4, 5, 8])
    assert np.array_equal(data.values, FRAMES[[1, 3, 4]])


@pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)
@pytest.mark.parametrize("count", [1, 3])
def test_an_undamaged_log_loses_no_value(read, start, count):
    data = read(log("ready", *(line(k + 1, start) for k in range(count)), ""))
    assert np.array_equal(np.atleast_2d(data.values), FRAMES[1 : count + 1])


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("[", "]"),
        ("<", ">"),
        ('{{"t":{ms},"v":[', "]}"),
        ("$EIT,{k},", "*5A"),
        ("", ";"),
        ("v:", ","),
        ("b'", "\\r\\n'"),
        ("v: ", " OK"),
        ("v: ", ",171"),
        ("v: ", " mV"),
    ],
)
@pytest.mark.parametrize("ending", ["\n", "\r", "\n\r", "\r\r\n"])
def test_any_end(read, start, end, ending):
    data = read(log(*(line(k, start, end) for k in range(4)), line(4, start)[:500], ending=ending))
    scale = 1e-3 if end == " mV" else 1
    assert np.array_equal(data.values, scale * FRAMES[:4])


@pytest.mark.parametrize("start", ["", "adc: ", "{k},", "{ms},", "F{k},", "{ms} "])
def test_whole_numbers(read, start):
    counts = (1e4 * FRAMES).astype(int)
    lines = [line(k, start, form="{}", frames=counts) for k in range(5)]
    assert np.array_equal(read(log("boot", *lines)[:-2]).values, counts[:4])


def test_decimal_commas_and_named_values(read):
    lines = [line(k, "12:00:0{k} -> ", separator=";").replace(".", ",") for k in range(3)]
    assert np.array_equal(read(log(*lines, lines[0][:99])).values, FRAMES[:3])
    lines = [",".join(f"v{n}:{v}" for n, v in enumerate(frame)) for frame in FRAMES]
    assert np.array_equal(read(log(*lines, "")).values, FRAMES)


@pytest.mark.parametrize("noise", ["\0" * 900, "\xff\xfe", "\xf8\x80\x01x\x1b\x9c", "\0\xff"])
@pytest.mark.parametrize("start", ["", "v: "])
def test_garbage(read, noise, start):
    a, b, c, d, e = (line(k, start) for k in range(5))
    at = len(start) + 4
    data = read(
        log(noise + "boot", a, b[:800] + noise + b[800:], c, d[:at] + noise + d[at:], e, "")
    )
    assert np.array_equal(data.values, FRAMES[::2])
    assert left_out(data) == [1, 3, 5]


@pytest.mark.parametrize("form", ["{:.7g}", "{:.7f}", "{:.6e}"])
@pytest.mark.parametrize("start", ["", "v: "])
@given(st.integers(0, 12), st.sampled_from([0, *range(3, 14)]))
@example(10, 0)  # at a comma
def test_a_cut_within_the_first_or_the_last_number(tmp_path_factory, form, start, head, tail):
    frames = recording(4) / 7
    exact = np.array([[float(form.format(v)) for v in frame] for frame in frames])
    content = log(*(line(k, start, form=form, frames=frames) for k in range(4)))
    path = tmp_path_factory.getbasetemp() / "cut.txt"
    path.write_bytes(b"connected\n" + content[head : len(content) - tail])
    values = eit.read(path).values
    assert len(values) >= 2 + (not head) + (not tail)
    if content[head:].startswith(b",") and np.isnan(values[0, 0]):  # just that value is missing
        values[0, 0] = exact[0, 0]
    assert all((frame == exact).all(axis=1).any() for frame in values)


def test_a_cut_after_the_last_decimal_point(read):
    content = log(*(line(k, form="{:.3f}", frames=100 * FRAMES) for k in range(3)))
    assert read(content[:-3]).values.shape == (2, 208)


def test_damage_that_keeps_the_count(read):
    a, b, c, d, e = (line(k, form="{:.7f}") for k in range(5))
    cells = b.split(",")
    cells[50] = cells[50][:3] + cells[50][5:]
    data = read(log(a, ",".join(cells), c, d[:500] + e, e[:-3] + "ERROR", a, ""))
    assert np.array_equal(data.values, FRAMES[[0, 2, 0]])
    a, b, c = (line(k) for k in range(3))
    data = read(log(a, b[:600] + b[600:].replace(".", "", 1), c, ""))
    assert np.array_equal(data.values, FRAMES[[0, 2]])


def test_lines_of_another_quantity(read):
    def both(one, other):
        return log(
            *(t for k in range(3) for t in (line(k, one), line(k, other, frames=-9 * FRAMES))), ""
        )

    for other in ("phases: ", "z: "):
        data = read(both("magnitudes: ", other))
        assert np.array_equal(data.values, FRAMES[:3]) and left_out(data) == [2, 4, 6]
    with pytest.raises(eit.InputError, match=r"labelled .*'b'.*variable="):
        read(both("a,", "b,"))
    assert np.array_equal(read(both("a,", "b,"), variable="A").values, FRAMES[:3])


def test_a_header_among_the_status_lines(read):
    names = ",".join(["time", *(f"v{k} (mV)" for k in range(208))])
    a, b, c = (line(k, "{ms},") for k in range(3))
    data = read(log("boot", names, a, "overload on 3", b, c[:400]))
    np.testing.assert_allclose(data.values, FRAMES[:2] / 1000)


def test_a_line_for_each_drive(read):
    lines = [line(k, "drive {k}: ", frames=ADJACENT.reshape(16, 13), form="{}") for k in range(16)]
    assert np.array_equal(read(log(*lines, "")).values, ADJACENT)
    with pytest.raises(eit.InputError, match="line 16 cannot be told"):
        read(log(*lines)[:-60])


@pytest.mark.parametrize("start", ["", "drive {k}: ", "12:00:01.{ms} -> "])
def test_frames_of_a_line_for_each_drive(read, start):
    lines = []
    for frame in FRAMES:
        lines += ["new frame", *(line(k, start, frames=frame.reshape(16, 13)) for k in range(16))]
    lines[40] = lines[40][:70]
    data = read(log(*lines[5:-3]))
    assert np.array_equal(data.values, FRAMES[[1, 3]])


def test_bare_lines_with_a_cut_are_a_log_only_by_name(read, tmp_path):
    content = log(line(0, ""), line(1, ""), line(2, "")[:700])
    with pytest.raises(eit.InputError, match="truncated"):
        read(content)
    (tmp_path / "rig.log").write_bytes(content)
    assert np.array_equal(eit.read(tmp_path / "rig.log").values, FRAMES[:2])


def test_one_whole_frame_among_pieces_of_usual_lengths(read):
    a, b, c = (line(k, "{ms} ", form="{:.5f}") for k in range(3))
    data = read(log(a[-8 * 208 + 3 :], c[: 5 + 8 * 192 - 1], b, c[: 5 + 8 * 56 - 1]))
    assert data.values == pytest.approx(FRAMES[1], abs=1e-5)


def test_no_whole_frame(read):
    with pytest.raises(eit.InputError, match="whole frame"):
        read(log("boot", line(0)[900:], line(1)[:700]))


def test_a_table_of_frames_in_columns_never_loses_a_row(read):
    rows = [line(k, "ch{k},", frames=recording(40).T) for k in range(208)]
    assert read(log("Tank 3", *rows, "")).values.shape == (40, 208)
    with pytest.raises(eit.InputError, match="Line 101"):
        read(log("Tank 3", *rows[:99], rows[99][:200], *rows[100:], ""))


def test_a_long_log_and_its_note(read):
    frames = recording(200).round(7)
    lines = [text for k in range(200) for text in (line(k, frames=frames), "Jane Doe ok")]
    data = read(log(*lines))
    assert np.array_equal(data.values, frames)
    assert "and 188 more" in data.notes[0] and "jane" not in data.notes[0].lower()
