"""A plain `pip install` has JAX alone. Here the other packages are hidden from a new process."""

import json
import subprocess
import sys

import pytest

from cases import shared

HIDDEN = """
import sys
for name in ("dolfinx", "dolfinx_solver", "ufl", "basix", "petsc4py", "mpi4py", "pyadjoint"):
    sys.modules[name] = None
from eit_fenicsx.cli import main
main()
"""


def run(*arguments, cwd):
    command = [sys.executable, "-c", HIDDEN, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True)


def test_jax_is_the_default_and_says_so(tmp_path):
    arguments = ("simulate", "--background", 1, "--quality", "paper", "-o", "v.csv")
    result = run(*arguments, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "the backend is JAX" in result.stderr
    refused = run(*arguments, "--backend", "fenicsx", cwd=tmp_path)
    assert (refused.returncode, "[fenicsx]" in refused.stderr) == (2, True)


@pytest.mark.slow
def test_the_ring_in_the_real_tank(tmp_path):
    data, empty = (shared(f"data/kit4/datamat_1_{k}.mat") for k in (2, 0))
    result = run("invert", data, "--reference", empty, "--setup", "kit4", "--json", cwd=tmp_path)
    (ring,) = json.loads(result.stdout)["shapes"]
    assert [ring[name] / 0.14 for name in "xyr"] == pytest.approx([-0.05, 0.28, 0.27], abs=0.025)
