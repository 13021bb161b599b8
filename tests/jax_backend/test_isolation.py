"""What a fresh process imports, changes and leaves on disk."""

import os
import subprocess
import sys

import pytest

SQUARE = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx", "ufl", "basix", "petsc4py", "mpi4py", "gmsh"]))
import jax
before = dict(jax.config.values)
import eit_fenicsx as eit, jax_backend

mesh = eit.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]], [[[3, 0]], [[1, 2]]])
setup = eit.Setup(eit.Disk(1.0), eit.Electrodes(2, 1.0, 0.1), eit.Protocol([[1, -1]], [[1, -1]]))
model = eit.Model(setup, "jax", mesh=mesh, order=1)
assert abs(model.simulate([2.0, 2.0])[0] - 0.7) < 1e-14
jax_backend.voltage_function(model)
assert dict(jax.config.values) == before
assert jax.jit(lambda own: own + 1.0)(1.0).dtype == "float32"
"""

# Every module of the package, and each name that its own import statements ask for.
IMPORTS = """
import ast, pathlib, sys, jax_backend
for path in pathlib.Path(jax_backend.__file__).parent.glob("*.py"):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for name in [node.module] if hasattr(node, "module") else [a.name for a in node.names]:
                if name.split(".")[0] not in sys.stdlib_module_names:
                    print(name.split(".")[0])
"""


def run(code, cache, **settings):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    environment |= {"EIT_CACHE_DIR": str(cache), **settings}
    command = [sys.executable, "-W", "error::UserWarning", "-c", code]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def entries(folder):
    return {path.name: path for path in folder.glob("*-cache")}


@pytest.mark.slow
def test_only_jax_and_numpy_are_imported(tmp_path):
    assert set(run(IMPORTS, tmp_path).split()) == {"jax", "numpy", "jax_backend", "eit_fenicsx"}


@pytest.mark.slow
def test_runs_without_other_solvers_keeps_settings_and_survives_a_corrupt_cache(tmp_path):
    # With no least compile time, the user's own function would land in a cache left open.
    run(SQUARE, tmp_path, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")
    stored = entries(tmp_path / "jax")
    assert any("solve" in name for name in stored)
    assert not any("lambda" in name for name in stored)
    for path in stored.values():
        path.write_bytes(path.read_bytes()[:100])
    run(SQUARE, tmp_path, JAX_NUMPY_RANK_PROMOTION="raise")
    assert all(path.stat().st_size > 100 for path in entries(tmp_path / "jax").values())


@pytest.mark.slow
def test_the_users_own_cache_is_used(tmp_path):
    own = tmp_path / "own"
    settings = {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    run(SQUARE, tmp_path, JAX_COMPILATION_CACHE_DIR=str(own), **settings)
    assert any("solve" in name for name in entries(own))
    assert not entries(tmp_path / "jax")
