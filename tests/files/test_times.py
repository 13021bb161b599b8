import gzip

import numpy as np
import pytest

import eit_fenicsx as eit
from files import samples
from files.samples import passive_rows, recording, text

FRAMES = recording(8)
TIMES = np.array([0, 1, 2, 3, 5, 6, 7, 8]) / 8  # one frame is lost
NAMES = ",".join(f"v{k}" for k in range(1, 209))
WIDE = ",".join("e{}_{}_{}_{}".format(*row) for row in passive_rows())


def lines(stamp, header=""):
    rows = text(FRAMES, fmt="%.8f").decode().splitlines()
    return (header + "".join(f"{stamp(t)}{r}\n" for t, r in zip(TIMES, rows, strict=True))).encode()


def clock(t):
    return f"23:59:{59.5 + t:06.3f}" if t < 0.5 else f"00:00:{t - 0.5:06.3f}"


LONG = np.c_[np.repeat(range(8), 208), np.repeat(TIMES, 208), FRAMES.ravel()]
STAMPED = {
    "seconds": lines(lambda t: f"{t + 7},", f"time,{NAMES}\n"),
    "ms": lines(lambda t: f"{1000 * t:.0f},", f"Time (ms),{NAMES}\n"),
    "t_ms": lines(lambda t: f"{1000 * t:.0f},", f"t_ms,{WIDE}\n"),
    "since 1970": lines(lambda t: f"{1.7e12 + 1000 * t:.0f},", f"timestamp,{NAMES}\n"),
    "no header": lines(lambda t: f"{t},"),
    "clock": lines(lambda t: f"{clock(t)},", f"time,{NAMES}\n"),
    "date": lines(lambda t: f"2024-03-01T10:00:{t:06.3f},", f"time,{WIDE}\n"),
    "long": text(LONG, header="frame,time (s),voltage"),
    "terminal": lines(lambda t: f"{clock(t)} -> ", "rig ready\n"),
    "brackets": lines(lambda t: f"[{t + 3:.3f}] volts: ", "rig ready\n"),
    "labelled": lines(lambda t: f"t={1000 * t:.0f} ms volts: ", "rig ready\n"),
    "mat": samples.matlab({"x": FRAMES.T, "t": TIMES}),
    "npz": samples.numpy(x=FRAMES, time_ms=1000 * TIMES),
}


@pytest.mark.parametrize("name", STAMPED)
def test_stamps_give_the_times_and_the_rate(read, name):
    data = read(STAMPED[name])
    np.testing.assert_allclose(data.values, FRAMES, atol=1e-8)
    assert (data.frame_rate, data.times) == (pytest.approx(8), pytest.approx(TIMES))


@pytest.mark.parametrize(
    ("stamp", "cause"),
    [(lambda t: f"{1000 * t:.0f},", "no unit"), (lambda t: f"{-t},", "not rise")],
)
def test_doubtful_stamps_are_not_used(read, stamp, cause):
    data = read(content := lines(stamp, f"time,{NAMES}\n"))
    assert (data.frame_rate, data.times) == (None, None)
    assert cause in data.notes[-1]
    assert not any(cause in note for note in read(content, frame_rate=3).notes)


def test_a_stated_rate_takes_precedence_and_a_selection_keeps_its_times(read):
    content = samples.matlab({"x": FRAMES, "FR": 5.0})
    assert read(content).times == pytest.approx(np.arange(8) / 5)
    for frames, rate, times in [("3-5", 10, [2, 3, 4]), ("2,4,6", 5, [1, 3, 5]), ("4", 10, [3])]:
        data = read(content, frames=frames, frame_rate=10)
        assert (data.frame_rate, 10 * data.times) == (rate, pytest.approx(times))
    assert read(content, frames="5,2").times is None


def test_the_file_beside_a_goemf_recording(tmp_path):
    (path := tmp_path / "a.1.get.gz").write_bytes(gzip.compress(samples.goemf(FRAMES)))
    assert (eit.read(path).frame_rate, eit.read(path).times) == (None, None)
    (tmp_path / "a.1.prl").write_text("Frames = 8\r\nFramerate = 12,5 per second", "utf-16")
    assert eit.read(path).times == pytest.approx(np.arange(8) / 12.5)


def test_sciospec_stamps(tmp_path):
    for k, stamp in enumerate([b"00.120", b"00.320", b"01.120"]):
        (tmp_path / f"{k}.eit").write_bytes(samples.sciospec().replace(b"00.120", stamp))
    assert (eit.read(tmp_path).frame_rate, eit.read(tmp_path).times.tolist()) == (5, [0, 0.2, 1])


@pytest.mark.parametrize(
    "wrong", [{"frame_rate": 0}, {"frame_rate": np.nan}, {"times": [1, 0]}, {"times": [0, np.inf]}]
)
def test_times_are_checked_where_they_enter(wrong):
    with pytest.raises(eit.InputError, match=r"frame rate|times"):
        eit.Measurement(FRAMES[:2], **wrong)


@pytest.mark.parametrize("stamp", ["{}.5", "12:00:0{}.5"])
def test_an_empty_time_cell(read, stamp):
    def table(is_empty):
        rows = (
            f"{k},{'' if is_empty(k, n) else stamp.format(k)},{value}\n"
            for k, frame in enumerate(FRAMES[:3])
            for n, value in enumerate(frame)
        )
        return read(f"frame,time,voltage\n{''.join(rows)}".encode())

    data = table(lambda k, n: (k, n) == (1, 0))
    assert data.times.tolist() == [0, 1, 2] and "Row 209 has an empty time" in " ".join(data.notes)
    data = table(lambda k, n: k == 1)
    assert data.times is None and "Frame 2 has an empty time cell" in data.notes[-1]
