"""A command loads only the libraries that it needs."""

import subprocess
import sys
from pathlib import Path

import pytest

PLAIN = str(Path(__file__).parents[1] / "inputs" / "plain.csv")
NEVER = {"gmsh", "h5py", "jax", "meshio", "pyadjoint", "shapely", "scipy.io", "scipy.stats"}
NEVER |= {"serial", "torch", "tornado", "numpy.f2py.crackfortran"}
NEVER |= {f"eit_fenicsx.{name}" for name in ("anatomy", "app", "live", "lungs", "studies", "torch")}


def loaded(folder, *arguments):
    listing = "atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    program = f"import atexit, sys; {listing}; from eit_fenicsx.cli import main; main()"
    command = [sys.executable, "-c", program, *arguments]
    ended = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return set(ended.stderr.split())


def test_info_needs_no_solver(tmp_path):
    modules = loaded(tmp_path, "info", PLAIN)
    assert "numpy" in modules
    assert not modules & (NEVER | {"dolfinx", "matplotlib", "scipy.sparse", "scipy.linalg"})


@pytest.mark.fenicsx
def test_a_linear_image_of_a_known_tank(tmp_path):
    loaded(tmp_path, "image", PLAIN, "--linear", "-o", "first.npy")
    modules = loaded(tmp_path, "image", PLAIN, "--linear")
    assert "dolfinx" in modules
    assert not modules & (NEVER | {"scipy.optimize"})


@pytest.mark.fenicsx
@pytest.mark.slow
def test_a_fit_loads_nothing_that_serves_other_commands(tmp_path):
    loaded(tmp_path, "invert", PLAIN)
    assert not loaded(tmp_path, "invert", PLAIN) & NEVER


def test_deferred_tools_of_numpy_still_work():
    program = (
        "import sys; from eit_fenicsx.cli.start_up import defer_numpy_tools; defer_numpy_tools()\n"
        "import numpy, scipy.linalg; assert 'unittest' not in sys.modules\n"
        "from numpy.testing import assert_equal; assert numpy.testing.assert_equal is assert_equal"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
