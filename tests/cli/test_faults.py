"""Runs that are cut short, starved or crowded lose nothing and leave nothing half written."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

import eit_fenicsx as eit
from cases import assert_refused, run_eit

resource = pytest.importorskip("resource")

SIMULATE = ("simulate", "--background", "0.7", "--quality", "paper")
PAIR = """
[domain]
radius = 1
[electrodes]
count = 2
width = 1
contact_impedance = 0.1
[protocol]
drive = [[1, -1]]
measure = [[1, -1]]
current = 1
"""


@contextmanager
def start(*arguments, cwd, launcher=(), **options):
    """A run that is killed on the way out, so that a failed test never waits for it."""
    command = [*launcher, sys.executable, "-m", "eit_fenicsx", *arguments]
    with subprocess.Popen(command, cwd=cwd, stderr=subprocess.PIPE, text=True, **options) as run:
        try:
            yield run
        finally:
            run.kill()


def wait_for(run, is_reached):
    deadline = time.monotonic() + 300
    while not is_reached():
        assert run.poll() is None, run.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def after(statement):
    """A launcher that prepares the process first. Forking this one to do so could deadlock."""
    code = f"import os, resource, signal, sys; {statement}; os.execv(sys.argv[1], sys.argv[1:])"
    return {"launcher": (sys.executable, "-c", code)}


def limited(kind, size):
    return after(f"resource.setrlimit({kind}, ({size}, {size}))")


@pytest.mark.slow
def test_ctrl_c(tmp_path):
    (tmp_path / "set.h5").write_text("earlier")
    # A shell starts background jobs with SIGINT ignored, and children inherit that, or its mask.
    restore = after(
        "signal.signal(signal.SIGINT, signal.SIG_DFL); "
        "signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])"
    )
    with start("dataset", "--cases", "99999", "-o", "set.h5", cwd=tmp_path, **restore) as run:
        wait_for(run, lambda: any(tmp_path.glob("*/*.records")))
        run.send_signal(signal.SIGINT)
        _, message = run.communicate(timeout=60)
    assert run.returncode == 130
    assert message.endswith("Earlier outputs are unchanged.\n") and "Traceback" not in message
    assert (tmp_path / "set.h5").read_text() == "earlier"


def test_a_full_disk(tmp_path):
    """A limit on the size of files fails a write part-way, as a full disk does."""
    arguments = ("mesh", "--quality", "paper", "-o", "disk.msh")
    (tmp_path / "disk.msh").write_text("earlier")
    result = run_eit(*arguments, cwd=tmp_path, **limited(resource.RLIMIT_FSIZE, 50_000))
    assert_refused(result, "Cannot write disk.msh", "Free some space")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a folder that even root cannot write")
@pytest.mark.slow
def test_read_only_folders(tmp_path):
    assert_refused(run_eit(*SIMULATE, "-o", "/proc/v.csv", cwd=tmp_path), "Cannot write")
    environment = os.environ | {"EIT_CACHE_DIR": "/proc/cache"}
    result = run_eit("mesh", "--size", 0.5, "-o", "a.msh", cwd=tmp_path, env=environment)
    assert result.returncode == 0, result.stderr


@pytest.mark.fenicsx
@pytest.mark.slow
def test_a_cache_that_is_abandoned_then_shared_then_corrupt(tmp_path):
    (tmp_path / "pair.toml").write_text(PAIR)
    forms, arguments = tmp_path / "cache" / "forms", (*SIMULATE, "--setup", "pair.toml", "-o")
    options = {"cwd": tmp_path, "env": os.environ | {"EIT_CACHE_DIR": str(forms.parent)}}
    with start(*arguments, "killed.csv", start_new_session=True, **options) as run:
        wait_for(run, lambda: any(forms.glob("*/*.c")))
        os.killpg(run.pid, signal.SIGKILL)
    assert not any(forms.glob("*.crc"))

    with start(*arguments, "a.csv", **options) as one, start(*arguments, "b.csv", **options) as two:
        assert [(run.communicate(timeout=300), run.returncode)[1] for run in (one, two)] == [0, 0]

    library = next(forms.glob("*.so"))
    library.write_bytes(library.read_bytes()[:5000])
    assert run_eit(*arguments, "c.csv", **options).returncode == 0
    a, b, c = (eit.read(path).values for path in sorted(tmp_path.glob("*.csv")))
    assert a == b == c


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--size", "1e-7"), ["limit is 10,000,000"]),
        (("--size", "0.001"), ["GB of memory", "larger size"]),
        (("--setup", "many.toml"), ["electrode count", "256"]),
    ],
)
def test_absurd_requests_under_a_memory_cap(tmp_path, arguments, words):
    (tmp_path / "many.toml").write_text(PAIR.replace("count = 2", "count = 1000000"))
    cap = limited(resource.RLIMIT_AS, 4 << 30)
    assert_refused(run_eit("mesh", *arguments, "-o", "a.msh", cwd=tmp_path, **cap), *words)


def test_help_loads_no_numerical_library(tmp_path):
    code = (
        "import sys, eit_fenicsx.cli\n"
        "assert not {'numpy', 'jax', 'dolfinx', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
