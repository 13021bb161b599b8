"""Text with one value a line, and a mark before each frame."""

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import shared
from files.samples import ADJACENT, recording, text, value_stream

FRAMES = recording(4).round(6)


@pytest.mark.parametrize("mark", ["frame", "Frame {} at 12:00:01", "# {}", "", "\n--- next ---\n"])
@pytest.mark.parametrize("decimal", [b".", b","])
def test_each_run_is_a_frame(read, mark, decimal):
    content = value_stream(FRAMES, mark).replace(b".", decimal)
    assert np.array_equal(read(content).values, FRAMES)
    assert np.array_equal(read(content.decode().rstrip().encode("utf-16")).values, FRAMES)


def test_a_stream_with_readings_on_driven_electrodes():
    data = eit.read(shared("cases/stream.txt"))
    assert (data.values.shape, data.values[0, 2]) == ((4, 256), 0.7667)


def test_frames_that_are_cut_or_garbled_are_left_out(read):
    content = value_stream(FRAMES)
    data = read(content[96:-3])
    assert np.array_equal(data.values, FRAMES[1:3]) and "left out: 1, 4." in data.notes[-1]
    garbled = content[:2500] + b"x" + content[2500:]
    assert np.array_equal(read(garbled).values, FRAMES[[0, 2, 3]])


def test_a_unit_above_the_values(read):
    assert read(value_stream(FRAMES, "voltage (mV)")).values == pytest.approx(1e-3 * FRAMES)


def test_marks_between_drives_leave_one_frame(read):
    values = np.random.default_rng(0).uniform(size=(32, 32)).round(6)
    for mark in ("", "# drive {}", "drive {}"):
        assert np.array_equal(read(value_stream(values, mark)).values, values.ravel())


@pytest.mark.parametrize("line", [1, 30, 104, 105, 179, 207])
def test_a_word_within_one_frame_is_still_an_error(read, line):
    lines = text(ADJACENT).splitlines(keepends=True)
    lines[line] = b"oops\n"
    with pytest.raises(eit.InputError, match=f"Line {line + 1} "):
        read(b"".join(lines))
