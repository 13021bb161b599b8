"""Every example runs, and so does every Python and shell block of the manual, page by page."""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from cases import ROOT, code_blocks

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "meshes" / "README.md"]
LIVE = ROOT / "examples" / "live_view.py"
RUNNABLE = [page for page in PAGES if {"python", "sh"} & dict(code_blocks(page)).keys()]
# One interpreter runs a page's blocks in order, so later ones see the names and files of earlier.
DRIVER = """
import os, subprocess
# Once MPI has started here, its settings would confuse an mpirun.
environment, names = dict(os.environ), {{}}
for kind, code in {blocks!r}:
    if kind == "python":
        exec(code, names)
    elif kind == "sh":
        code = code.replace("./run ", "eit ")
        subprocess.run(["bash", "-euc", code], check=True, env=environment)
"""


def run(code, folder):
    if re.search("mpirun|adjoint", code) and not find_spec("dolfinx"):
        pytest.skip("DOLFINx is not installed")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    options = {"cwd": folder, "env": os.environ | path, "capture_output": True, "text": True}
    result = subprocess.run([sys.executable, "-c", code], timeout=600, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bash"), reason="bash is not installed")
@pytest.mark.parametrize("page", RUNNABLE, ids=name)
def test_code_blocks(tmp_path, page):
    run(DRIVER.format(blocks=code_blocks(page)), tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("path", sorted(set(ROOT.glob("examples/*.py")) - {LIVE}), ids=name)
def test_examples(tmp_path, path):
    expected = {
        "pyadjoint_functional": "Taylor order 2.0; r = 0.30, x = 0.40, y = 0.20",
        "jax_own_parametrisation": "fitted [ 0.4  0.2 -1.2  0.8]",
        "field_sloping_layer": "converged: level 0.030, slope 0.30",
        "field_neural_network": "converged, with a correlation of 0.8",
        "field_paper_circle": "The two fits agree: True",
    }
    assert expected[path.stem] in run(path.read_text("utf-8"), tmp_path)
    if path.stem.startswith("field_"):
        assert len(path.read_text("utf-8").splitlines()) < 40
        assert (tmp_path / f"{path.stem}.png").stat().st_size > 20_000


def test_the_live_view_reads_a_pipe(tmp_path):
    rod, empty = np.loadtxt(ROOT / "tests" / "inputs" / "plain.csv", delimiter=",", skiprows=1).T
    frames = [*(empty + np.random.default_rng(0).normal(0, 4e-6, (11, 208))), rod]
    rod[100] = np.nan  # the line must keep its other values in their places
    lines = [f"t={k} V: {','.join(map(str, frame))}" for k, frame in enumerate(frames)]
    text = "\r\n".join(["rig ready", lines[0][900:], *lines, lines[0][:-3]])
    options = {"cwd": tmp_path, "env": os.environ | {"MPLBACKEND": "agg"}, "text": True}
    printed = subprocess.check_output([sys.executable, LIVE], input=text, **options)
    low, high = map(float, re.findall(r"frame 2: from (.*) to (.*)", printed)[0])
    assert low < -0.4 and high < -low / 2
    assert (tmp_path / "last-frame.png").exists()
