"""However a command is stopped, it cleans up, tells the truth and exits with 130."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

# A command that writes two files, and does `stop` while the second is half written.
PROGRAM = """
import ctypes, os, signal, sys, time
from eit_fenicsx.cli import main
from eit_fenicsx.cli.dispatch import app
from eit_fenicsx.storage.atomic import replacing

def send(name="SIGINT"):
    os.kill(os.getpid(), getattr(signal, name))
    time.sleep(0.2)

def swallow():
    try:
        send()
    except KeyboardInterrupt:
        pass

def disguise():
    try:
        send()
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None

def in_native_code():
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    libc = ctypes.CDLL(None)
    libc.system(b"(sleep 0.2; kill %d) >/dev/null 2>&1 &" % os.getpid())
    libc.sleep(100)

class Finaliser:
    def __del__(self):
        send()

@app.command("write")
def write():
    with replacing("first.txt") as scratch:
        scratch.write_text("new")
    with replacing("second.txt") as scratch:
        scratch.write_text("half")
        {stop}
        time.sleep({wait})

for number in (signal.SIGINT, signal.SIGHUP):  # the tests may have been started with them ignored
    signal.signal(number, signal.SIG_DFL)
{before}
main()
"""


def run(folder, stop="pass", wait=100, before=""):
    for name in ("first.txt", "second.txt"):
        (folder / name).write_text("earlier")
    command = [sys.executable, "-c", PROGRAM.format(stop=stop, wait=wait, before=before), "write"]
    ended = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    return ended, {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "stop",
    [
        "send()",
        "send('SIGTERM')",
        "send('SIGHUP')",
        "disguise()",
        *(
            pytest.param(stop, marks=pytest.mark.slow)
            for stop in ("swallow()", "Finaliser()", "in_native_code()")
        ),
    ],
)
def test_between_two_outputs(tmp_path, stop):
    ended, files = run(tmp_path, stop)
    message = "Error: Interrupted. Already written: first.txt. Any other outputs are unchanged.\n"
    assert (ended.returncode, ended.stderr) == (130, message)
    assert files == {"first.txt": "new", "second.txt": "earlier"}


def test_a_swallowed_interrupt_never_exits_with_zero(tmp_path):
    ended, _ = run(tmp_path, "swallow()", wait=0)
    assert ended.returncode == 130 and "first.txt, second.txt" in ended.stderr


def test_a_signal_that_was_ignored_stays_ignored(tmp_path):
    ended, files = run(
        tmp_path, "send('SIGHUP')", 0, "signal.signal(signal.SIGHUP, signal.SIG_IGN)"
    )
    assert (ended.returncode, files["second.txt"]) == (0, "half")


def test_while_the_command_line_is_imported(tmp_path):
    program = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL)\n"
        "sys.addaudithook(lambda event, what: event == 'import' and what[0] == 'typer' "
        "and signal.raise_signal(signal.SIGINT))\n"
        "from eit_fenicsx.cli import main; main()"
    )
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (130, "Error: Interrupted. Nothing was written.\n")


@pytest.mark.slow
def test_a_reader_that_has_gone_changes_neither_the_files_nor_the_exit_code(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "eit_fenicsx", "demo", "--quality", "paper", "-o", "out"]
    ended = subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert ended.returncode == 0 and "Error" not in ended.stderr, ended.stderr
    assert (tmp_path / "out" / "fit.json").exists()
