"""The app as it is installed, far from the checkout."""

import os
import subprocess
import sys
import zipfile

import pytest

from cases import INPUTS, ROOT
from running_app import run_app


@pytest.mark.slow
def test_the_app_works_from_a_wheel_and_writes_only_in_its_work_folder(tmp_path, browser):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    page = site / "eit_fenicsx" / "app" / "page" / "index.html"
    page.write_text(page.read_text().replace("<body>", '<body id="installed">'))
    (home := tmp_path / "home").mkdir()
    elsewhere = "XDG_", "EIT_", "MPLCONFIGDIR"
    environment = {k: v for k, v in os.environ.items() if not k.startswith(elsewhere)}
    environment |= {"PYTHONPATH": str(site), "HOME": str(home), "TMPDIR": str(home)}
    with run_app(tmp_path / "work", cwd=home, env=environment) as app:
        app.show(browser, "rig")
        assert browser.read("body", "id") == "installed"
        browser.wait_for_text("#rig-facts", "16 electrodes")
        (data,) = app.upload({"plain.csv": (INPUTS / "plain.csv").read_bytes()})["data"]
        job = app.run_job({"task": "image", "data": [data], "options": {"linear": True}})
        app.show(browser, f"results/{job['id']}")
        assert "Converged" in browser.read("#status")
        browser.wait("$$('.explorer [data-electrode]').length >= 16")
    # Gmsh's window toolkit keeps its own settings there, whenever Gmsh is loaded.
    assert {path.name for path in home.rglob("*") if path.is_file()} <= {"fltk.prefs"}
