"""Every example runs, and so does every Python and shell block of the manual, page by page."""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from cases import ROOT, code_blocks

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "meshes" / "README.md"]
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


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=name)
def test_examples(tmp_path, path):
    expected = {
        "pyadjoint_functional": "Taylor order 2.0; r = 0.30, x = 0.40, y = 0.20",
        "jax_own_parametrisation": "fitted [ 0.4  0.2 -1.2  0.8]",
    }
    assert expected[path.stem] in run(path.read_text("utf-8"), tmp_path)
