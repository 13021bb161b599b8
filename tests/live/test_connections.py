"""`eit live` on a real pseudo-terminal, a real socket and a pipe, with what goes wrong there."""

import os
import re
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import assert_refused, run_eit
from live_rig import PLACES, SETUP, Live, make_frames, make_model, saturate, write_all, write_line

pty, tty = pytest.importorskip("pty"), pytest.importorskip("tty")

FRAMES = make_frames(400)
LINES = [write_line(frame, "v: ") for frame in FRAMES]
GARBAGE = np.random.default_rng(0).bytes(700).translate(None, b"\r\n")
# By a frame's place: what is sent for it, and its status.
SPOILT = {
    3: (write_line(saturate(FRAMES[3]), "v: "), "saturated"),
    20: (LINES[20][:900] + b"\r\n", "cut"),
    40: (LINES[40][1200:], "cut"),
    60: (GARBAGE + b"\n", "garbled"),
    80: (LINES[80][:500] + b"\xff\0\xfe" + LINES[80][500:], "garbled"),
    100: (write_line(saturate(FRAMES[100]), "v: "), "saturated"),
    120: (LINES[120][:1500] + LINES[120], "merged"),
    140: (LINES[139], "repeated"),
    199: (LINES[199][:1000], "cut"),  # by the break
    250: (write_line(saturate(FRAMES[250]), "v: "), "saturated"),
}
SENT = [SPOILT[k][0] if k in SPOILT else line for k, line in enumerate(LINES)]
BEFORE = b"rig 2.1 ready\r\n" + LINES[0][777:] + b"".join(SENT[:200])
AFTER = b"rig 2.1 ready\r\n" + b"".join(SENT[200:])


def check_lines(lines):
    expected = [
        SPOILT[k][1] if k in SPOILT else "ok" if k >= 10 else "reference" for k in range(400)
    ]
    assert [(line["frame"], line["status"]) for line in lines] == list(enumerate(expected, 1))
    for k, line in enumerate(lines):
        place = (
            pytest.approx(PLACES[(k - 10) % 3], abs=0.008) if expected[k] == "ok" else (None, None)
        )
        assert (line["x"], line["y"]) == place
    assert lines[100]["electrodes"] == [5, 6]


def check_record(path):
    data = eit.read(path)
    whole = [k for k in range(400) if SPOILT.get(k, "..")[1] not in ("cut", "garbled", "merged")]
    sent = [[float(cell) for cell in SENT[k][3:].split(b",")] for k in whole]
    assert np.array_equal(data.values, sent)
    assert [(whole[k], word) for k, word in data.events] == [
        (k, SPOILT[k][1]) for k in whole if k in SPOILT
    ]


def plug_in(link):
    """Make a pseudo-terminal with a name that stays the same, as a USB adapter has."""
    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    link.unlink(missing_ok=True)
    link.symlink_to(os.ttyname(theirs))
    return ours, theirs


@pytest.mark.slow
def test_a_serial_port_that_is_unplugged_and_a_kill(tmp_path):
    first = plug_in(tmp_path / "port")
    with Live(tmp_path, "port", "--baud", "921600", "--record", "all.log") as live:
        write_all(first[0], BEFORE)
        lines = live.take(199)
        while not (tmp_path / "all.log").read_bytes().count(b"\n") > 200:
            assert live.process.poll() is None
        for end in first:
            os.close(end)
        lines += live.take(1)
        second = plug_in(tmp_path / "port")
        write_all(second[0], AFTER)
        lines += live.take(200)
        live.end(signal.SIGKILL)
    for end in second:
        os.close(end)
    check_lines(lines)
    check_record(tmp_path / "all.log")
    with Live(tmp_path, "all.log") as replay:
        check_lines(replay.end()[1])


@pytest.mark.slow
def test_a_socket_that_goes_away_and_ctrl_c(tmp_path):
    with socket.socket() as holder:  # keeps the port ours while nothing listens on it
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        holder.bind(("127.0.0.1", 0))
        address = holder.getsockname()
        first = socket.create_server(address, reuse_port=True)
        with Live(tmp_path, f"tcp://127.0.0.1:{address[1]}", "--record", "all.log") as live:
            with first:
                connection = first.accept()[0]
            with connection:
                connection.sendall(BEFORE)
            lines = live.take(200)
            while b"connection is lost" not in (note := live.process.stderr.readline()):
                assert note
            with (
                socket.create_server(address, reuse_port=True) as second,
                second.accept()[0] as again,
            ):
                for k in range(0, len(AFTER), 997):
                    again.sendall(AFTER[k : k + 997])
                lines += live.take(200)
                code, rest, errors = live.end(signal.SIGINT)
    assert (code, rest) == (0, [])
    assert errors.splitlines()[-1].startswith("400 frames: 381 ok, 9 reference, 3 saturated")
    check_lines(lines)
    check_record(tmp_path / "all.log")


def test_a_closed_pseudo_terminal_is_not_opened_again():
    ours, theirs = pty.openpty()
    with eit.LiveStream(make_model(), os.ttyname(theirs), reference_frames="1-3") as stream:
        write_all(ours, b"".join(LINES[:4]))
        statuses = [next(iter(stream)).status for _ in range(4)]
        os.close(ours)
        assert (statuses, list(stream)) == ([*["reference"] * 3, "ok"], [])
    os.close(theirs)


def test_it_gives_up_when_asked_to():
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        holder.bind(("127.0.0.1", 0))
        source = f"tcp://127.0.0.1:{holder.getsockname()[1]}"
        with pytest.raises(eit.InputError, match=r"Cannot open tcp.*refused.*rig is on"):
            eit.LiveStream(make_model(), source)
        with socket.create_server(holder.getsockname(), reuse_port=True) as server:
            stream = eit.LiveStream(make_model(), source, give_up=0.3)
            connection = server.accept()[0]
        with connection:
            connection.sendall(b"".join(LINES[:12]))
        assert len(list(stream)) == 12 and not stream.is_connected


@pytest.mark.slow
def test_it_ends_when_its_reader_does(tmp_path):
    (tmp_path / "rig.toml").write_text(SETUP)
    (tmp_path / "lines").write_bytes(b"".join(LINES[:13]))
    command = f"'{sys.executable}' -m eit_fenicsx live - --setup rig.toml --quality paper --json"
    script = f"while cat lines; do :; done | {command} | head -12; exit ${{PIPESTATUS[1]}}"
    done = subprocess.run(["bash", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, len(done.stdout.splitlines())) == (0, 12)
    assert "Error" not in done.stderr


@pytest.mark.slow
def test_the_view_in_a_terminal_and_without_one(tmp_path):
    (tmp_path / "rig.toml").write_text(SETUP)
    (tmp_path / "rig[red].log").write_bytes(b"".join(SENT[:102]))
    arguments = "live", "rig[red].log", "--setup", "rig.toml", "--quality", "paper", "--speed", "0"
    plain = run_eit(*arguments, cwd=tmp_path).stdout
    assert "Frame 101: saturated. Readings of electrodes 5 and 6" in plain
    assert "Frame 102: ok. Strongest change -" in plain and "\x1b" not in plain
    ours, theirs = pty.openpty()
    terminal = os.environ | {"TERM": "xterm-256color", "COLUMNS": "100", "LINES": "30"}
    command, shown = [sys.executable, "-m", "eit_fenicsx", *arguments], b""
    with subprocess.Popen(command, cwd=tmp_path, env=terminal, stdout=theirs) as process:
        while b"102 frames" not in shown.rpartition(b"Ctrl-C")[2]:
            shown += os.read(ours, 1 << 16)
    os.close(ours), os.close(theirs)
    last = shown.decode().rpartition("rig[red].log: ")[2]
    assert process.returncode == 0 and "Frame 101: saturated" in last
    rows = [row for row in last.splitlines() if "▀" in row]
    darkest = [k for k, row in enumerate(rows) if re.search(r"5;(17|23|25)[;m]", row)]
    assert len(rows) == 18 and 2 <= np.mean(darkest) <= 6  # the rod is at y = 0.045 of 0.1


@pytest.mark.slow
def test_a_refusal_is_one_line(tmp_path):
    (tmp_path / "rig.toml").write_text(SETUP)
    options = "--setup", "rig.toml", "--quality", "paper"
    assert_refused(run_eit("live", "-", *options, cwd=tmp_path, input="boot\n"), "whole frame")


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("tcp://127.0.0.1", "needs a host and a port"),
        ("tcp://:80", "needs a host and a port"),
        ("tcp://127.0.0.1:99999", "needs a host and a port"),
        ("udp://127.0.0.1:1", "no known kind"),
        ("/dev/ttyNoSuchRig", "Cannot open.*No such file.*dialout"),
        (os.devnull, "not a serial port"),
        ("absent.log", "does not exist"),
    ],
)
def test_a_source_that_cannot_be_opened_leaves_no_recording(source, words, tmp_path):
    with pytest.raises(eit.InputError, match=words):
        eit.LiveStream(None, source, record=tmp_path / "all.log")
    assert not any(tmp_path.iterdir())
