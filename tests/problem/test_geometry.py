"""Domains other than the disk, and electrodes at given places."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ellipe

import eit_fenicsx as eit
from cases import relative
from eit_fenicsx.problem.bodies.planar import wall_of

TURN = np.linspace(0, 2 * np.pi, 90, endpoint=False)
THORAX = eit.Polygon(
    np.c_[0.16 * np.cos(TURN), 0.11 * np.sin(TURN) + 0.025 * np.exp(-(((TURN - 4.71) / 0.35) ** 2))]
)


def adjacent(domain, electrodes):
    return eit.Setup(domain, electrodes, eit.Protocol.standard(electrodes.count, current=1e-3))


def lengths_and_centres(mesh):
    ends = [mesh.points[facets] for facets in mesh.electrodes]
    lengths = [np.linalg.norm(e[:, 1] - e[:, 0], axis=1) for e in ends]
    centres = [np.average(e.mean(axis=1), 0, w) for e, w in zip(ends, lengths, strict=True)]
    return np.array([w.sum() for w in lengths]), np.array(centres)


@pytest.mark.parametrize("count", [7, 32, 64])
def test_electrodes_on_a_thorax(count):
    electrodes = eit.Electrodes(count, 0.006, 1e-3, 90, "clockwise", spacing="length")
    lengths, centres = lengths_and_centres(eit.Mesh.generate(adjacent(THORAX, electrodes), "paper"))
    assert lengths == pytest.approx(np.full(count, 0.006))
    assert centres[0] == pytest.approx([0, 0.11], abs=1e-3)
    assert (np.diff(np.unwrap(np.angle(centres @ [1, 1j]))) < 0).all()
    steps = np.linalg.norm(centres - np.roll(centres, 1, axis=0), axis=1)
    assert steps == pytest.approx(np.full(count, steps.mean()), rel=0.1)


def test_uneven_electrodes_over_300_degrees():
    angles, widths = 300 * np.linspace(0, 1, 16) ** 1.3, np.linspace(0.05, 0.12, 16)
    setup = adjacent(eit.Disk(1.0), eit.Electrodes(16, widths, 1e-3, positions=angles))
    lengths, centres = lengths_and_centres(eit.Mesh.generate(setup))
    assert lengths == pytest.approx(widths, rel=1e-3)
    assert np.degrees(np.unwrap(np.angle(centres @ [1, 1j]))) == pytest.approx(angles, abs=1e-3)
    angles[9] = angles[4] + 1
    with pytest.raises(eit.InputError, match="Electrodes 5 and 10 overlap"):
        adjacent(eit.Disk(1.0), eit.Electrodes(16, widths, 1e-3, positions=angles))


@pytest.mark.slow
def test_a_square_off_the_origin_with_an_electrode_across_a_corner(tmp_path):
    square = eit.Polygon([[0, 0], [0, 5], [5, 5], [5, 0]])
    setup = adjacent(square, eit.Electrodes(16, 0.4, 1e-2, first_angle=45))
    truth = eit.Phantom(1.0, [eit.Circle(0.7, 3.4, 1.6, 2.0)])
    model = eit.Model(setup)
    assert lengths_and_centres(model.mesh)[1][0] == pytest.approx([4.95, 4.95])
    fit = eit.invert(model, eit.Model(setup, quality="fine").simulate(truth))
    assert fit.status == "converged"
    assert fit.phantom.parameters == pytest.approx(truth.parameters, rel=0.02)
    fit.save(tmp_path / "fit.json")
    assert eit.Fit.load(tmp_path / "fit.json").setup == setup
    assert eit.plot(fit).axes[0].get_xlim() == pytest.approx((-0.55, 5.55))


def test_a_rectangle_between_its_ends_has_its_closed_form_resistance(backend):
    ends = eit.Electrodes(2, 0.5, [0.1, 0.3], positions=[[1, 0.25], [4, 0.25]])
    bar = eit.Polygon([[1, 0], [4, 0], [4, 0.5], [1, 0.5]], depth=0.2)
    setup = eit.Setup(bar, ends, eit.Protocol([[1, -1]], [[1, -1]]))
    (resistance,) = eit.Model(setup, backend, quality="paper").simulate(eit.Phantom(0.8))
    assert resistance * 0.2 == pytest.approx(3 / (0.8 * 0.5) + 0.4 / 0.5, rel=1e-10)


def test_an_ellipse_against_the_polygon_of_its_points():
    oval, t = eit.Oval(1.0, 1.5), np.linspace(0, 2 * np.pi, 600, endpoint=False)
    polygon = eit.Polygon(np.c_[np.cos(t), 1.5 * np.sin(t)])
    assert wall_of(oval).perimeter == pytest.approx(6 * ellipe(1 - 1 / 1.5**2), rel=1e-9)
    points = np.vstack([np.random.default_rng(0).uniform(-2, 2, (200, 2)), [[0, 0], [0, 0.5]]])
    assert oval.distance(points) == pytest.approx(polygon.distance(points), abs=1e-4)
    electrodes, phantom = eit.Electrodes(8, 0.3, 1e-2), eit.Phantom(1.0)
    voltages = (eit.Model(adjacent(d, electrodes)).simulate(phantom) for d in (oval, polygon))
    assert relative(*voltages) < 3e-4


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: eit.Polygon([[0, 0], [1, 1], [1, 0], [0, 1]]), "crosses or touches"),
        (lambda: eit.Polygon([[0, 0], [1, 1], [2, 2]]), "on one line"),
        (lambda: eit.Electrodes(3, 0.1, 1, positions=[0, 90]), "expected 3"),
        (lambda: eit.Electrodes(2, 0.1, 1, 90, positions=[0, 90]), "Remove first_angle"),
        (lambda: eit.Electrodes(9, 0.1, 1, rings=[1, 2]), "equal rings"),
        (
            lambda: adjacent(THORAX, eit.Electrodes(4, 0.01, 1, positions=np.eye(4, 2))),
            "from the wall",
        ),
        (lambda: adjacent(eit.Disk(1), eit.Electrodes(8, 0.1, 1, rings=[1])), "3D domain"),
        (lambda: adjacent(eit.Cylinder(1, 1), eit.Electrodes(8, 0.3, 1, rings=[0.9])), "the end"),
        (
            lambda: adjacent(eit.Cylinder(1, 1), eit.Electrodes(8, 0.3, 1, rings=[0.4, 0.6])),
            "1 and 5",
        ),
    ],
)
def test_bad_geometry_names_its_cause(make, cause):
    with pytest.raises(eit.InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("domain", "z"),
    [(eit.Disk(0.14), []), (eit.Oval(0.14, 0.1), []), (eit.Cylinder(0.14, 0.1), [0.05])],
)
def test_a_position_inside_the_wall_is_moved_with_one_note(caplog, domain, z):
    def placed(x):
        electrodes = eit.Electrodes(2, 0.02, 1, positions=[[-0.14, 0, *z], [x, 0, *z]])
        return eit.Setup(domain, electrodes, eit.Protocol([[1, -1]], [[1, -1]]))

    placed(0.1398)
    assert not caplog.messages
    setup = replace(placed(0.13), background=1.0)
    (note,) = caplog.messages
    assert "electrode 2 is 10 mm inside the wall" in note
    assert setup.electrodes.positions[1] == pytest.approx([0.14, 0, *z], abs=1e-4)
