"""Setups, reference values and ways to compare that many tests share."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.storage import cache

ROOT = Path(__file__).parents[1]
INPUTS = ROOT / "tests" / "inputs"
PAPER = eit.Setup.load("paper")
# Eight wide electrodes with unequal contacts: quick to solve, and with no symmetry to hide behind.
SMALL = eit.Setup(
    eit.Disk(0.2, depth=0.05),
    eit.Electrodes(8, 0.07, np.linspace(2e-3, 2e-2, 8).tolist(), 20.0, "clockwise"),
    eit.Protocol.standard(8, "adjacent", "adjacent", 1e-3, include_driven=True),
)
# Two rings of three round electrodes.
CAN = eit.Setup(
    eit.Cylinder(1.0, 1.3),
    eit.Electrodes(6, 0.4, np.linspace(0.02, 0.1, 6).tolist(), rings=[0.4, 0.9]),
    eit.Protocol.standard(6, include_driven=True),
)
TWO_CIRCLES = eit.Phantom(
    0.5, [eit.Circle(0.06, 0.07, 0.05, 1.5), eit.Circle(0.05, -0.08, -0.04, 0.1)]
)


def shared(name):
    """A file of the folder `shared` beside the checkout, which holds data that is not ours."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path


def relative(value, expected):
    return np.linalg.norm(np.subtract(value, expected)) / np.linalg.norm(expected)


def small_mesh(quality="paper"):
    return eit.Mesh.generate(SMALL, quality, size=0.025)


def with_contacts(setup, z):
    return replace(setup, electrodes=replace(setup.electrodes, contact_impedance=z))


def rectangle(width, height, nx, ny):
    """A structured mesh whose left and right ends are electrodes 1 and 2."""
    x, y = np.meshgrid(np.linspace(0, width, nx + 1), np.linspace(0, height, ny + 1), indexing="ij")
    node = np.arange(x.size).reshape(x.shape)
    a, b, c, d = (n.ravel() for n in (node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]))
    cells = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    ends = [np.column_stack([side[:-1], side[1:]]) for side in (node[0], node[-1])]
    return eit.Mesh(np.column_stack([x.ravel(), y.ravel()]), cells, ends)


def keep_apart(monkeypatch, kind, folder):
    """Move one kind of cache entry to `folder`, and leave the others warm."""
    usual = cache.cache_folder
    monkeypatch.setattr(cache, "cache_folder", lambda name: folder if name == kind else usual(name))


def run_eit(*arguments, cwd, launcher=(), **options):
    command = [*launcher, sys.executable, "-m", "eit_fenicsx", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300, **options)


def assert_refused(result, *words):
    """One line on standard error that holds the words, and exit 2."""
    lines = [line for line in result.stderr.splitlines() if not line.endswith(("...", "JAX."))]
    assert (result.returncode, len(lines), result.stdout) == (2, 1, ""), result.stderr
    assert all(word in lines[0] for word in words), lines[0]


def assert_backends_agree(setup, phantom, **options):
    results = []
    for backend in ("fenicsx", "jax"):
        model = eit.Model(setup, backend, **options)
        sigma = phantom.conductivity(model.mesh.centroids)
        voltages, by_shapes = model.simulate(phantom), model.jacobian(phantom)
        by_contacts = model.jacobian(phantom, wrt="contact_impedance")
        results.append([voltages, *by_shapes.T, by_contacts, model.jacobian(sigma)])
    assert max(map(relative, *results)) < 1e-9


def mpirun(ranks):
    """The launcher that belongs to this environment's MPI."""
    path = shutil.which("mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}")
    if path is None:
        pytest.skip("mpirun is not installed")
    return path, "-n", str(ranks)


def code_blocks(page):
    """The language and the text of each fenced block of a Markdown file."""
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"))


def taylor_order(function, slope, steps=(2e-2, 1e-2, 5e-3)):
    """The least order of the remainder of `function(h)` after its value and `slope` at h = 0."""
    at_zero = function(0.0)
    remainders = [np.linalg.norm(function(h) - at_zero - h * slope) for h in steps]
    return np.min(np.diff(np.log(remainders)) / np.diff(np.log(steps)))
