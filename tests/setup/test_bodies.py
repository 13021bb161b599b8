"""Bodies and their electrodes in setup files."""

import json
import math

import pytest

import eit_fenicsx as eit
from eit_fenicsx.problem.bodies.domain import is_long
from eit_fenicsx.problem.electrodes import electrode_heights
from eit_fenicsx.setup.document import document_of, setup_of
from eit_fenicsx.setup.toml_writer import write_setup


@pytest.fixture
def load(tmp_path):
    def setup(domain, electrodes, rest=""):
        lines = f"[domain];{domain};[electrodes];contact_impedance = 0.01;{electrodes};[protocol];"
        lines += f'drive = "adjacent";measure = "adjacent";current = 1e-3;{rest}'
        (tmp_path / "s.toml").write_text(lines.replace(";", "\n"), "utf-8")
        return eit.Setup.load(tmp_path / "s.toml")

    return setup


def assert_is_kept(setup, folder):
    """By a saved result, whose JSON must be standard, and by a written setup file."""
    assert setup_of(json.loads(json.dumps(document_of(setup), allow_nan=False))) == setup
    write_setup(folder / "again.toml", setup)
    assert "version = 5" in (folder / "again.toml").read_text()
    assert eit.Setup.load(folder / "again.toml") == setup


@pytest.mark.parametrize(
    "outline",
    [
        "radius = 0.2",
        'shape = "ellipse";a = 0.2;b = 0.1',
        'shape = "polygon";points = [[0, 0], [1, 0], [0, 1]]',
    ],
)
def test_a_long_body(load, tmp_path, outline):
    setup = load(f"{outline};height = inf", "count = 8;width = 0.01")
    assert (setup.domain.dim, setup.domain.height, is_long(setup.domain)) == (2, math.inf, True)
    assert electrode_heights(setup.electrodes).tolist() == 8 * [0.01]
    assert_is_kept(setup, tmp_path)
    taller = load(f'{outline};height = "Inf"', "count = 8;width = 0.01;height = 0.03")
    assert electrode_heights(taller.electrodes).tolist() == 8 * [0.03]
    with pytest.raises(eit.InputError, match="has no depth"):
        load(f"{outline};height = inf;depth = 0.1", "count = 8;width = 0.01")
    with pytest.raises(eit.InputError, match="in one plane"):
        load(f"{outline};height = inf", "count = 8;width = 0.01;rings = [0, 1]")
