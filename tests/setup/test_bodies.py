"""Bodies and their electrodes in setup files."""

import json
import math

import numpy as np
import pytest

import eit_fenicsx as eit
from closed_forms import write_hull
from eit_fenicsx.problem.bodies.domain import is_long
from eit_fenicsx.problem.bodies.solid import place_pads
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


RING = "count = 8;width = 0.01"
TRIANGLE = [[0, 0], [1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("domain", "electrodes", "body"),
    [
        (
            'shape = "box";size = [0.3, 0.2, 0.1]',
            f"{RING};first_angle = 5",
            eit.Box([0.3, 0.2, 0.1]),
        ),
        ('Shape = "Ball";radius = 0.1', RING, eit.Ball(0.1)),
        ('shape = "half-space"', "grid = [8, 1];pitch = 2;width = 0.1", eit.HalfSpace()),
        (
            "radius = 0.1;height = 0.2",
            f'{RING};rings = [0.05, 0.1];layout = "zigzag"',
            eit.Cylinder(0.1, 0.2),
        ),
        (
            'shape = "ellipse";a = 0.2;b = 0.1;height = 0.3',
            RING,
            eit.Prism(eit.Oval(0.2, 0.1), 0.3),
        ),
        (
            f'shape = "polygon";points = {TRIANGLE};height = 1',
            RING,
            eit.Prism(eit.Polygon(TRIANGLE), 1),
        ),
        (
            "radius = 0.1;depth = 1e-3",
            "grid = [2, 3];pitch = 0.04;width = 0.01",
            eit.Disk(0.1, 1e-3),
        ),
    ],
)
def test_each_body_is_read_and_kept(load, tmp_path, domain, electrodes, body):
    setup = load(domain, electrodes)
    assert setup.domain == body
    assert_is_kept(setup, tmp_path)


def test_a_closed_surface_is_read_and_kept(load, tmp_path):
    write_hull(tmp_path / "head.stl", eit.Sphere(90, 0, 0, 0, 1).outline)
    setup = load('shape = "mesh";file = "head.stl";unit = "mm"', RING)
    assert np.linalg.norm(centres(setup), axis=1) == pytest.approx(0.09, rel=0.01)
    assert_is_kept(setup, tmp_path)


def test_layers_and_shapes_as_regions(load, tmp_path):
    regions = '[[regions]];name = "soil";conductivity = 0.1;shape = "layer";bottom = -1;'
    regions += '[[regions]];name = "pipe";conductivity = 9;shape = "rod";r = 0.2;length = 3;'
    regions += "x = 0;y = 0;z = -2;tilt_x = 90"
    setup = load('shape = "half-space"', "grid = [8, 1];pitch = 2;width = 0.1", regions)
    assert setup.regions[0].outline == eit.Layer(bottom=-1)
    assert_is_kept(setup, tmp_path)


def centres(setup):
    return np.array([pad.centre for pad in place_pads(setup.domain, setup.electrodes)])


@pytest.mark.parametrize(
    ("layout", "angles", "heights"),
    [
        ("rings", [0, 120, 240, 0, 120, 240], [1, 1, 1, 2, 2, 2]),
        ("zigzag", [0, 60, 120, 180, 240, 300], [1, 2, 1, 2, 1, 2]),
        ("square", [0, 0, 120, 120, 240, 240], [1, 2, 2, 1, 1, 2]),
    ],
)
def test_layouts_of_two_rings(load, layout, angles, heights):
    setup = load(
        "radius = 1;height = 3", f'count = 6;width = 0.1;rings = [1, 2];layout = "{layout}"'
    )
    turn = np.exp(1j * np.radians(angles))
    assert centres(setup) == pytest.approx(np.c_[turn.real, turn.imag, heights], abs=1e-9)


def test_a_grid_lies_on_the_lid(load):
    setup = load('shape = "box";size = [4, 2, 1]', "grid = [3, 2];pitch = [1, 0.5];width = 0.1")
    assert centres(setup).tolist() == [[x, y, 1] for y in (0.75, 1.25) for x in (1, 2, 3)]


@pytest.mark.parametrize(
    "text",
    [
        "label,x,y,z\n1 1,1,0,0\n1 2,2,0,0\n1 3,3,0,0\n1 4,4,0,0\n",
        "Line 3\n\nZ (cm);X (cm);Y (cm)\r\n0;100,0;0\r\n0;200,0;0\r\n0;300,0;0\r\n0;400,0;0\r\n",
        "label\tx\ty\tz\n1 1\t1\t0\t0\n1 2\t2\t0\t0\n1 3\t3\t0\t0\n1 4\t4\t0\t0\nTotal\t10\t0\t0\n",
        "1 0 0\n2 0 0\n3 0 0\n4 0 0\n",
        "1\t1\t0\t0\n2\t2\t0\t0\n3\t3\t0\t0\n4\t4\t0\t0\n",
        "name,x,y\nA,1,0\nB,2,0\nM,3,0\nN,4,0\n",
    ],
)
def test_a_table_of_positions_as_people_save_it(load, tmp_path, text):
    (tmp_path / "places.csv").write_bytes(text.encode("utf-16"))
    setup = load('shape = "half-space"', 'positions = "places.csv";width = 0.1')
    assert centres(setup).tolist() == [[x, 0, 0] for x in (1, 2, 3, 4)]


BOX, SHEET = 'shape = "box";size = [1, 1, 1]', "radius = 1"


def four(*last):
    others = [[0.1, 0.2, 1], [0.3, 0.2, 1], [0.5, 0.2, 1]]
    return f"width = 0.1;positions = {[*(p[: len(last)] for p in others), list(last)]}"


PROBE = ';placement = ["wall", "wall", "wall", "inside"]'


@pytest.mark.parametrize(
    ("domain", "electrodes", "cause"),
    [
        (BOX, four(0.5, 0.5, 1.2), "electrode 4 is 0.2 m from the wall, outside.*same origin"),
        (BOX, four(500, 500, 1000), "electrode 4 .* in metres"),
        (BOX, four(0.5, 0.5, 0.5), 'electrode 4 .* placement = "inside"'),
        (BOX, four(0.55, 0.25, 1), "Electrodes 3 and 4 overlap"),
        (BOX, four(0.98, 0.5, 1), "Electrode 4 reaches over an edge"),
        (BOX, four(1, 0.98, 0.5), "Electrode 4 reaches over an edge"),
        (BOX, four(0.5, 0.5, 0.97) + PROBE, "Electrode 4, a ball .* only 0.03 m inside"),
        (BOX, four(0.5, 0.5, 1) + ';placement = "face"', "for 2D sheets"),
        (BOX, four(0.5, 0.5, 1) + ';placement = ["wall"]', "expected 4, found 1"),
        (BOX, four(0.5, 0.5), "Add each z"),
        (BOX, "count = 4;width = 4", "is a band. Give the electrodes a height"),
        (BOX, "count = 4;width = 4;height = 0.1", "Electrodes 1 and 2 overlap"),
        (BOX, "count = 4;width = 5;height = 0.1", "only 4 m round"),
        (BOX, "grid = [2, 2];width = 0.1", "pitch = 0.02"),
        (BOX, f'{RING};layout = "zigzag"', "two rings or more"),
        (BOX, f'{RING};placement = "inside"', "positions as points"),
        (SHEET, four(0.97, 0) + ';placement = "face"', "Electrode 4, .* not wholly on the sheet"),
        (SHEET, four(0.55, 0.25) + ';placement = "face"', "Electrodes 3 and 4 overlap"),
        (SHEET, four(0, 0) + ';placement = "inside"', 'use "face"'),
        (SHEET, four(0, 0), 'placement = "face"'),
        ('shape = "ball";radius = 1', f"{RING};rings = [0, 2]", "misses the ball"),
        ('shape = "ball";radius = 1', "count = 8;width = 0.8", "overlap"),
        ('shape = "half-space"', RING, "positions as points, or a grid"),
        ('shape = "half-space";depth = 9', RING, "no meaning for this shape"),
        ('shape = "box";size = [1, 1]', RING, "three sides"),
        ("radius = 1;height = 1;depth = 1", RING, "has no depth"),
    ],
)
def test_bad_electrodes_and_bodies_name_their_cause(load, domain, electrodes, cause):
    with pytest.raises(eit.InputError, match=cause):
        load(domain, electrodes)
