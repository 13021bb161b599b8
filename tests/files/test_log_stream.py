"""A log that is read as it is written gives what the finished file does."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eit_fenicsx as eit
from eit_fenicsx.files.text.log_stream import (
    LONGEST_LINE,
    LineSplitter,
    LogStream,
    StreamLine,
    decode_line,
)
from files.samples import recording
from files.test_serial_log import STARTS, left_out, line, log

FRAMES = recording(9).round(7)


def stream(content, opening=3, variable=None, length=None):
    splitter, reader = LineSplitter(), LogStream(variable, length, opening)
    lines = [StreamLine(0, decode_line(text), math.nan) for text in splitter.split(content)]
    lines += [StreamLine(0, decode_line(splitter.rest), math.nan, True)] * bool(splitter.rest)
    return [frame for one in lines for frame in reader.feed(one)] + reader.finish()


def check(found, frames, damage):
    assert np.allclose([f.values for f in found if not f.damage], frames, rtol=1e-12, atol=0)
    assert {k: f.damage for k, f in enumerate(found) if f.damage} == damage


@pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)
@pytest.mark.parametrize("separator", [", ", "\t"])
def test_any_start_with_damage_and_messages(start, separator):
    a, b, c, d, e, f, g, h, i = (line(k, start, "", separator, frames=FRAMES) for k in range(9))
    lines = [
        "rig v2.1",
        a[700:],
        b,
        c,
        d,
        "battery 3.7 V",
        e[:900],
        "\xf8\x80\x01",
        f,
        g + h,
        i,
        "",
    ]
    check(stream(log(*lines)), FRAMES[[1, 2, 3, 5, 8]], {3: "cut", 4: "garbled", 6: "merged"})


def test_units_decimal_commas_headers_and_other_quantities():
    lines = [line(k, "v: ", " µV", ";", frames=FRAMES).replace(".", ",") for k in range(6)]
    check(stream(log(*lines, "")), 1e-6 * FRAMES[:6], {})
    names = ",".join(["time (ms)", *(f"v{k} (mV)" for k in range(208))])
    rows = [line(k, "{ms},", frames=FRAMES) for k in range(6)]
    check(stream(log(names, *rows, names, rows[0], "")), 1e-3 * FRAMES[[*range(6), 0]], {})
    both = [
        line(k, s, frames=f) for k in range(6) for s, f in (("a,", FRAMES), ("b,", -9 * FRAMES))
    ]
    check(stream(log(*both, "temperatures: 1 2 3 4 5", ""), variable="a"), FRAMES[:6], {})
    with pytest.raises(eit.InputError, match="variable="):
        stream(log(*both, ""))


def test_a_rig_that_starts_with_zeros():
    frames = np.vstack([np.zeros((20, 208)), FRAMES])
    check(
        stream(log(*(line(k, end=" mV", frames=frames) for k in range(29)), "")), frames / 1e3, {}
    )


def test_times_do_not_stand_in_for_an_empty_column():
    names = ",".join(["time", *(f"v{k}" for k in range(208))])
    rows = [line(k, "{s:.7f},", ",", form="{:.7f}", frames=FRAMES[:, :-1]) for k in range(5)]
    check(stream(log(names, *rows, "")), FRAMES[:5, :-1], {})


def test_a_stamp_before_an_unusual_number_of_values():
    lines = [line(k, "{s:.7f},", form="{:.7f}", frames=FRAMES[:, :108]) for k in range(9)]
    check(stream(log(*lines, ""), 9, length=108), FRAMES[:, :108], {})


@pytest.mark.parametrize("between", ["new frame", ""])
def test_a_line_for_each_drive(between):
    lines = []
    for frame in FRAMES:
        lines += [between, *(line(k, "d{k}: ", frames=frame.reshape(16, 13)) for k in range(16))]
    lines[17 * 5 + 4] = lines[17 * 5 + 4][:70]
    del lines[17 * 7 + 9]
    check(stream(log(*lines[5:], "")), FRAMES[[1, 2, 3, 4, 6, 8]], {4: "cut", 6: "cut"})


@pytest.mark.parametrize("between", ["Frame 3 t=1000 ms", ""])
@pytest.mark.parametrize("start", ["D{k}: ", ""])
def test_a_banner_as_long_as_a_drive_is_no_header(read, between, start):
    lines = ["My rig v0.3 boots with 16 electrodes and says a good many words about it"]
    for frame in FRAMES:
        drives = frame.reshape(16, 13)
        lines += [between, *(line(k, start, separator=" ", frames=drives) for k in range(16))]
    check(stream(content := log(*lines, "")), FRAMES, {})
    if between or start:  # else it is a table, with empty rows
        data = read(content)
        assert np.array_equal(data.values, FRAMES) and left_out(data) == [1]


def test_a_last_line_that_is_cut_within_its_last_number():
    content = log(*(line(k, form="{:.7f}", frames=FRAMES) for k in range(5)))
    check(stream(content), FRAMES[:5], {})
    check(stream(content[:-2]), FRAMES[:4], {4: "cut"})


@given(
    st.sampled_from([b"\n", b"\r\n", b"\n\r", b"\r\r\n", b"\r"]),
    st.lists(st.integers(0, 30), max_size=8).map(sorted),
)
def test_lines_do_not_depend_on_how_the_bytes_arrive(ending, cuts):
    lines = [b"one", b"two\x0c2", *[b""] * (ending != b"\r"), b"three"]
    content, splitter = ending.join([*lines, b""]), LineSplitter()
    pieces = (content[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True))
    assert [text for piece in pieces for text in splitter.split(piece)] == lines


@pytest.mark.parametrize(
    "piece", [b"0.5," * (1 << 14), b"no_frame_at_all!" * 4000 + b"\n"], ids=["line", "talk"]
)
def test_an_endless_line_or_endless_talk_takes_bounded_memory(piece):
    splitter, reader, found = LineSplitter(), LogStream(None, None, 3), []
    frames = log("", *(line(k, frames=FRAMES) for k in range(4)), "")
    tracemalloc.start()
    for content in [*[piece] * 130, frames]:
        for text in splitter.split(content):
            found += reader.feed(StreamLine(0, decode_line(text), 0.0))
        held = tracemalloc.get_traced_memory()[0]
        assert held < 12 * LONGEST_LINE
    tracemalloc.stop()
    check(found, FRAMES[:4], {})
