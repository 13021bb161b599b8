"""A program that calls the library keeps its own handling of signals."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import concurrent.futures, os, pathlib, re, signal
import eit_fenicsx as eit

def handling():
    status = pathlib.Path("/proc/self/status").read_text()
    masks = re.findall(r"Sig(?:Ign|Cgt):\\s*(\\w+)", status)
    return [int(mask, 16) % 2**31 for mask in masks]  # the C library keeps higher ones for threads

def solve():
    setup = eit.Setup.load("paper")
    from eit_fenicsx.mesh.generation import generate
    from eit_fenicsx.mesh.generation import sizing
    from eit_fenicsx.problem.quality import quality_named
    eit.Model(setup, "fenicsx", quality="paper").simulate(eit.Phantom(1.0))
    generate.run_gmsh(sizing.plan_mesh(setup, quality_named("paper"), 0.5))

received = []
signal.signal(signal.SIGTERM, lambda *_: received.append("TERM"))
before = handling()
concurrent.futures.ThreadPoolExecutor().submit(solve).result()
assert handling() == before
signal.raise_signal(signal.SIGTERM)
reader, writer = os.pipe()
os.close(reader)
try:
    os.write(writer, b"lost")
except BrokenPipeError:
    print(*received, "PIPE")
"""


@pytest.mark.slow
@pytest.mark.fenicsx
@pytest.mark.skipif(sys.platform != "linux", reason="reads the handlers from /proc")
def test_after_a_solve_and_a_mesh_signals_are_handled_as_before():
    environment = {k: v for k, v in os.environ.items() if k != "PETSC_OPTIONS"}
    command = [sys.executable, "-c", PROGRAM]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (ended.returncode, ended.stdout) == (0, "TERM PIPE\n"), ended.stderr
