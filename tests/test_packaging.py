import os
import subprocess
import sys
import tomllib
import zipfile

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
