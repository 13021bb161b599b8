"""The manual: its code and examples run, its site builds, and its reference is complete.

With EIT_UPDATE_FIGURES=1, the tutorials' tests replace their figures in docs/figures.
"""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
import typer

import eit_fenicsx as eit
from browser import open_browser, wait_for
from cases import ROOT, code_blocks
from eit_fenicsx.cli.dispatch import app

MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = [*MANUAL, ROOT / "meshes" / "README.md"]
TUTORIALS = [page for page in MANUAL if page.parent.name == "tutorials"]
LIVE = ROOT / "examples" / "live_view.py"
# The tutorials run the first two, and tests/pytorch the third.
RUN_ELSEWHERE = "peep_trial", "pretend_rig", "torch_learned_image", LIVE.stem
EXAMPLES = [path for path in sorted(ROOT.glob("examples/*.py")) if path.stem not in RUN_ELSEWHERE]
RUNNABLE = [page for page in PAGES if {"python", "sh"} & dict(code_blocks(page)).keys()]
# One interpreter runs a page's blocks in order, so later ones see the names and files of earlier.
DRIVER = """
import importlib.util, os, subprocess
# Once MPI has started here, its settings would confuse an mpirun.
environment, names = dict(os.environ), {{}}
for kind, code in {blocks!r}:
    if "import torch" in code and not importlib.util.find_spec("torch"):
        continue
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
@pytest.mark.parametrize("page", [page for page in RUNNABLE if page not in TUTORIALS], ids=name)
def test_code_blocks(tmp_path, page):
    run(DRIVER.format(blocks=code_blocks(page)), tmp_path)


def check_tank(folder, printed):
    fit = eit.Fit.load(folder / "rod" / "fit.json")
    assert fit.phantom.parameters[:3] == pytest.approx([0.02, 0.04, 0.02], abs=2e-3)


def check_field(folder, printed):
    assert "converged" in printed
    for parameter, truth in {"level": 0.03, "slope": 0.3, "upper": 0.1, "lower": 0.4}.items():
        ends = re.findall(rf"{parameter}: (\S+) to (\S+)", printed)[0]
        assert np.array(ends, float) == pytest.approx(truth, rel=0.02)


def check_body(folder, printed):
    image = eit.Image.load(folder / "ball.mat")
    strongest = image.mesh.centroids[image.change.argmin()]
    assert np.linalg.norm(strongest - [0.06, 0.09, 0.07]) < 0.025  # within the ball


def check_peep(folder, printed):
    truth = float(re.findall(r"true best PEEP is (\S+)", printed)[0])
    found = json.loads((folder / "trial.json").read_text("utf-8"))
    assert found["peep"] == pytest.approx([24, 20, 16, 12, 8, 4])
    assert abs(found["best_peep"] - truth) < 2 * found["best_peep_std"] < 4


def check_live(folder, printed):
    assert "Frame 71: dead. There is no signal at electrode 6" in printed
    sound = np.r_[0:50, 55:100]
    angles = 2 * np.pi * sound / 100
    path = eit.Track.load(folder / "path.json").parameters[sound, 1:3]
    assert path == pytest.approx(0.05 * np.c_[np.cos(angles), np.sin(angles)], abs=3e-3)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bash"), reason="bash is not installed")
@pytest.mark.parametrize("page", TUTORIALS, ids=name)
def test_a_tutorial_finds_its_truth_and_makes_its_figures(tmp_path, page):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    printed = run(DRIVER.format(blocks=code_blocks(page)), tmp_path)
    figures = re.findall(r"\(\.\./figures/(.*?)\)", page.read_text("utf-8"))
    assert figures and all((tmp_path / figure).stat().st_size > 10_000 for figure in figures)
    for figure in figures if os.environ.get("EIT_UPDATE_FIGURES") else ():
        shutil.copy(tmp_path / figure, ROOT / "docs" / "figures")
    globals()[f"check_{page.stem}"](tmp_path, printed)


def test_the_source_files_that_the_manual_names_exist():
    folders = "eit_fenicsx", "jax_backend", "benchmarks", "examples", "tests"
    paths = [path.as_posix() for folder in folders for path in (ROOT / folder).rglob("*.py")]
    text = "".join(page.read_text("utf-8") for page in MANUAL)
    named = re.findall(r"`([\w/]+\.py)\b", text)
    assert named and not [n for n in named if not any(path.endswith(f"/{n}") for path in paths)]


def test_the_written_manual_stays_short():
    assert sum(len(page.read_text("utf-8").split()) for page in MANUAL) <= 22_000


@pytest.fixture(scope="module")
def reference():
    """The module that reads the docstrings for the site."""
    pytest.importorskip("sphinx")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "docs" / "extensions")
        module = import_module("python_pages")
    yield module
    if not find_spec("torch"):  # other tests must not find the package that was built on a mock
        vars(eit).pop("torch", None)
        for loaded in [key for key in sys.modules if key.startswith("eit_fenicsx.torch")]:
            del sys.modules[loaded]


def test_every_public_argument_and_member_is_described(reference):
    def is_named(word, text):
        return re.search(rf"`{word}\b", text)

    missing = []
    for path, value in reference.find_names().items():
        text = reference.read_docstring(value)
        members = reference.list_members(value) if inspect.isclass(value) else []
        notes = {member: reference.describe_member(value, member) for member in members}
        missing += [f"{path}.{m}" for m, note in notes.items() if not (note or is_named(m, text))]
        calls = {m: (reference.find_method(value, m), note) for m, note in notes.items()}
        if not inspect.isclass(value) or reference.is_made_by_users(value):
            calls[""] = value, text + "".join(f"`{m}`" for m, note in notes.items() if note)
        for member, (function, note) in calls.items():
            arguments = reference.list_arguments(function) if function else []
            missing += [
                f"{path}.{member}({a.name})" for a in arguments if not is_named(a.name, note)
            ]
    assert not missing


def test_every_option_has_help():
    commands = typer.main.get_command(app).commands.values()
    assert not [(c.name, p.name) for c in commands for p in c.params if not p.help]


class Page(HTMLParser):
    """A built page's anchors, its links, what it loads, and its text."""

    def __init__(self, path):
        super().__init__()
        self.anchors, self.links, self.loads, self.text = {""}, [], [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.anchors.add(attributes.get("id"))
        if address := attributes.get("href") or attributes.get("src"):
            (self.links if tag == "a" else self.loads).append(address)

    def handle_data(self, data):
        self.text += f" {data}"


def check_links(pages):
    for path, page in pages.items():
        assert not [address for address in page.loads if urlsplit(address).netloc], path
        for address in map(urlsplit, page.links + page.loads):
            if not address.scheme:
                target = (path.parent / unquote(address.path)).resolve() if address.path else path
                assert target.exists(), (path, address)
                assert not address.fragment or address.fragment in pages[target].anchors, address


def check_surface(pages):
    """Find each pinned name, member, argument and flag on its page of the reference."""
    homes = {anchor: page for page in pages.values() for anchor in page.anchors}
    commands = {path.stem: page for path, page in pages.items() if path.parent.name == "commands"}
    for line in (ROOT / "tests" / "surface.txt").read_text("utf-8").splitlines():
        if line.startswith("eit "):
            command, flag = line.split()[1:3]
            assert re.search(rf"(?i){flag}(?![\w-])", commands[command].text), line
        else:
            path, argument = re.match(r"([\w.]+)(?:\((?:\d+: )?(\w+))?", line).groups("")
            assert path in homes and re.search(rf"\b{argument}\b", homes[path].text), line


@pytest.mark.slow
def test_the_site_is_whole_and_works_offline(tmp_path, reference):
    site = tmp_path.resolve() / "site"
    build = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", ROOT / "docs", site]
    subprocess.run(build, check=True)
    pages = {path: Page(path) for path in site.rglob("*.html")}
    check_links(pages)
    check_surface(pages)
    with open_browser(tmp_path) as browser:
        browser.open(site / "explanation" / "problem.html")
        above, below = browser.evaluate(
            "[...document.querySelector('mfrac').children].map(e => e.getBoundingClientRect().y)"
        )
        assert above < below  # a fraction is laid out as one
        browser.call("/url", url=f"{(site / 'search.html').as_uri()}?q=pendelluft")
        wait_for(lambda: "Measures of ventilation" in browser.read("#search-results"))


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.slow
@pytest.mark.parametrize("path", EXAMPLES, ids=name)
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


@pytest.mark.slow
def test_the_live_view_reads_a_pipe(tmp_path):
    rod, empty = np.loadtxt(ROOT / "tests" / "inputs" / "plain.csv", delimiter=",", skiprows=1).T
    frames = [*(empty + np.random.default_rng(0).normal(0, 4e-6, (11, 208))), rod]
    lines = [f"t={k} V: {','.join(map(str, frame))}" for k, frame in enumerate(frames)]
    text = "\r\n".join(["rig ready", lines[0][900:], *lines, lines[0][:-3]])
    options = {"cwd": tmp_path, "env": os.environ | {"MPLBACKEND": "agg"}, "text": True}
    printed = subprocess.check_output([sys.executable, LIVE], input=text, **options)
    low, high = map(float, re.findall(r"frame 12: from (.*) to (.*)", printed)[0])
    assert low < -0.4 and high < -low / 2
    assert (tmp_path / "last-frame.png").exists()
