import json
import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

import eit_fenicsx as eit
from cases import ROOT, code_blocks

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
NEEDED = [Requirement(r) for r in (*PROJECT["dependencies"], *EXTRAS["fenicsx"], *EXTRAS["dev"])]


def test_the_conda_environment_agrees():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    listed = {entry.replace("matplotlib-base", "matplotlib") for entry in conda + pip["pip"]}
    # Conda has its own DOLFINx and PETSc, and installs without uv. Linting needs only one route.
    spared = ("dolfinx-solver-real", "uv", "import-linter", "mypy", "ruff")
    wanted = {str(r) for r in NEEDED if r.name not in spared}
    assert wanted | {f"python{PROJECT['requires-python']}", "fenics-dolfinx=0.11"} <= listed


def test_pip_replaced_nothing_that_conda_installed():
    records = list(Path(sys.prefix).glob("conda-meta/*.json"))
    if not records:
        pytest.skip("this is not a conda environment")
    files = (name for path in records for name in json.loads(path.read_bytes())["files"])
    ours = [Path(sys.prefix, name) for name in files if name.endswith(".dist-info/METADATA")]
    assert any(path.parent.name.startswith("numpy-") for path in ours)
    assert [path.parent.name for path in ours if not path.exists()] == []


@pytest.mark.skipif(sys.platform != "linux", reason="hangs in the C library's mutex")
def test_the_time_limit_ends_a_hang_in_native_code(tmp_path):
    """It holds Python's lock and heeds no signal, as a deadlock in PETSc or MPI does."""
    (tmp_path / "test_hang.py").write_text(
        "import ctypes\n"
        "def test_hang():\n"
        "    mutex = ctypes.create_string_buffer(64)\n"
        "    for _ in range(2):\n"
        "        ctypes.PyDLL(None).pthread_mutex_lock(mutex)\n"
    )
    settings = ["-c", ROOT / "pyproject.toml", "-o", "faulthandler_timeout=0.2", "--rootdir=."]
    command = [sys.executable, "-m", "pytest", *settings, "--noconftest", "test_hang.py"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1
    assert "in test_hang" in result.stderr


def test_the_lock_file_agrees_and_names_no_host():
    text = (ROOT / "requirements.lock").read_text()
    pins = dict(line.split(" ;")[0].split("==") for line in text.splitlines() if "==" in line)
    assert all(r.specifier.contains(pins[r.name]) for r in NEEDED)
    assert "://" not in text


def test_one_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert eit.__version__ == PROJECT["version"] == citation["version"]


def test_the_readmes_example_runs_from_the_wheel_in_another_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    assert all((site / name / "py.typed").exists() for name in ("eit_fenicsx", "jax_backend"))
    code = "".join(code for kind, code in code_blocks(ROOT / "README.md") if kind == "python")
    code += f"\nassert eit.__file__.startswith({str(site)!r}) and fit.status == 'converged'"
    environment = os.environ | {"PYTHONPATH": str(site)}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
