"""The 3D body and its derivatives, against the 2D model and finite differences."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import SMALL, relative
from eit_fenicsx.anatomy import extrusion, subjects
from eit_fenicsx.anatomy.extrusion import HEIGHTS, LEVELS, Extrusion, readout
from eit_fenicsx.anatomy.random_source import RandomSource
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.mesh.mesh import domain_of
from eit_fenicsx.problem.bodies.facets import join_points
from eit_fenicsx.problem.bodies.imported import Imported, electrodes_on


@pytest.fixture(scope="module")
def section():
    return Section.of(SMALL, 0.3)


def test_a_body_that_is_all_electrode_height_is_the_2d_model(section, backend):
    """With almost no conductivity above the electrodes' layer, the body is a slab."""
    flat = np.random.default_rng(0).uniform(0.5, 2, len(section.mesh.cells))
    sigma = flat[:, None] * np.where(LEVELS[1] > HEIGHTS, 1, 1e-9)
    transfer = Extrusion(section, section.mesh.points, backend).solve(sigma).transfer
    # The user's electrodes run clockwise, and the section's the other way.
    patches = [section.mesh.electrodes[k] for k in np.argsort(section.order)]
    mesh = eit.Mesh(section.mesh.points, section.mesh.cells, patches)
    slab = replace(SMALL, domain=eit.Disk(0.2, depth=2 * LEVELS[1]))
    model = eit.Model(slab, mesh=mesh, order=1)
    expected = model.simulate(flat, contact_impedance=extrusion._CONTACT)
    assert relative(readout(section, SMALL.protocol) @ transfer, expected) < 5e-3
    centres = [section.mesh.points[facets].mean(axis=(0, 1)) @ [1, 1j] for facets in patches]
    assert np.abs(np.angle(centres * np.exp(-1j * SMALL.electrodes._angles))).max() < 0.01


def test_derivatives_match_finite_differences(section):
    rng, points = np.random.default_rng(1), section.mesh.points
    backend = eit.Model(SMALL, quality="paper").backend
    sigma, change = rng.uniform(0.5, 2, (2, len(section.mesh.cells), len(HEIGHTS)))
    body, h = Extrusion(section, points, backend), 1e-5
    at = body.solve(sigma)
    slope = (body.solve(sigma * np.exp(h * change)).transfer - at.transfer) / h
    assert relative(at.sensitivity(change).sum(axis=0), slope) < 1e-4
    # The wall stays, since the derivative leaves out the stretching of the contacts.
    move = rng.normal(size=points.shape) * section.depths[:, None]
    slope = (Extrusion(section, points + h * move, backend).solve(sigma).transfer - at.transfer) / h
    assert relative(at.strain_sensitivity(body.gradients(move[None]))[0], slope) < 1e-3


def test_a_mesh_gives_the_section_of_its_setup(section):
    mesh = eit.Mesh.generate(SMALL, "paper")
    imported = Section.of(replace(SMALL, domain=domain_of(mesh)), 0.3)
    ours, theirs = (
        np.array(s.setup.electrodes.positions)[np.argsort(s.order)] for s in (section, imported)
    )
    assert np.abs(ours - theirs).max() < 2e-3
    assert imported.radius == pytest.approx(0.2, rel=1e-3)


def test_no_drawn_outline_folds_a_triangle():
    corners = eit.Polygon([[0, 0], [3, 0], [3, 2], [1.5, 1.4], [0, 2]])
    belt = eit.Electrodes(12, 0.05, 0.01, 10.0, spacing="length")
    section = Section.of(eit.Setup(corners, belt, eit.Protocol.standard(12)), 0.15)
    random, cells = RandomSource(np.random.default_rng(0)), section.mesh.cells
    turns = [
        np.linalg.det(np.diff(subjects.draw_build(section, random).points[cells], axis=1))
        for _ in range(30)
    ]
    assert (turns * np.linalg.det(np.diff(section.mesh.nodes, axis=1)) > 0).all()


def test_an_electrode_in_a_hole_is_on_no_belt():
    square = np.array([[0, 0], [3, 0], [3, 3], [0, 3.0]])
    rings = [join_points(np.vstack([ring, ring[:1]])) for ring in (square, 1 + square[::-1] / 3)]
    body = Imported(np.vstack(rings), np.array([1, 0, 2, 0, 3, 0, 4, 0]))
    with pytest.raises(eit.InputError, match="Electrode 3 is not on the outer wall"):
        Section.of(eit.Setup(body, electrodes_on(body, 0.01), eit.Protocol.standard(4)), 0.3)
