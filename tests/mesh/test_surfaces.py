"""Closed surfaces that are filled, meshes along shapes in 3D, and grading to used electrodes."""

import itertools
from dataclasses import replace

import meshio
import numpy as np
import pytest
from scipy.spatial import ConvexHull

import eit_fenicsx as eit
from cases import CAN, relative, shared
from closed_forms import rows_setup, write_hull
from eit_fenicsx.mesh.loading import read_mesh_or_surface
from eit_fenicsx.problem.bodies.facets import measures

CUBE = np.array(list(itertools.product((0.0, 1.0), repeat=3)))
ROWS = [[1, 4, 2, 3], [1, 2, 3, 4]]
ON_BOX = eit.Electrodes(
    4,
    0.02,
    0.01,
    positions=[[0.05, 0.06, 0.1], [0.11, 0.09, 0.05], [0.2, 0, 0.04], [0.3, 0.14, 0.05]],
    placement=["wall", "inside", "wall", "wall"],
)


def read_surface(path, unit=None):
    return read_mesh_or_surface(path, eit.Mesh, ON_BOX, unit)


@pytest.mark.parametrize("ending", ["stl", "ply", "obj"])
def test_a_surface_is_turned_outward(tmp_path, ending):
    body = read_surface(write_hull(tmp_path / f"box.{ending}", CUBE * [300, 200, 100]), "mm")
    points = np.random.default_rng(0).uniform(-0.05, 0.35, (300, 3))
    assert body.distance(points) == pytest.approx(eit.Box([0.3, 0.2, 0.1]).distance(points))


@pytest.mark.slow
def test_a_filled_box_with_a_probe_and_a_sphere_is_the_box(tmp_path):
    body = read_surface(write_hull(tmp_path / "box.stl", CUBE * [0.3, 0.2, 0.1]))
    lump = [eit.Region("lump", 0.1, eit.Sphere(0.03, 0.2, 0.1, 0.05, 1))]
    setups = (
        replace(rows_setup(d, ON_BOX, ROWS), regions=lump) for d in (body, eit.Box([0.3, 0.2, 0.1]))
    )
    ours, drawn = (eit.Model(setup).simulate(eit.Phantom(1.0)) for setup in setups)
    assert ours == pytest.approx(drawn, rel=0.01)


@pytest.mark.slow
def test_a_filled_ball_with_rings_is_the_ball(tmp_path):
    path = write_hull(tmp_path / "ball.stl", eit.Sphere(0.1, 0, 0, 0, 1).outline)
    rings = eit.Electrodes(4, 0.02, 0.01, rings=[-0.02, 0.05], layout="zigzag")
    setup = rows_setup(eit.Ball(0.1), rings, ROWS)
    mesh = eit.Mesh.load(path, rings)
    areas = [measures(mesh.points[facets]).sum() for facets in mesh.electrodes]
    assert areas == pytest.approx(4 * [np.pi * 1e-4], rel=0.02)
    ours, drawn = (eit.Model(setup, mesh=m).simulate(eit.Phantom(1.0)) for m in (mesh, None))
    assert relative(ours, drawn) < 0.01


def dented():
    """A ball whose top is pushed out through its bottom."""
    points = eit.Sphere(1, 0, 0, 0, 1).outline
    triangles = ConvexHull(points).simplices
    points[-1, 2] = -1.5
    return points, triangles


FACES = ConvexHull(CUBE).simplices


@pytest.mark.parametrize(
    ("points", "triangles", "cause"),
    [
        (CUBE, FACES[1:], "is open: 3 edges"),
        (*dented(), "crosses itself"),
        (np.vstack([CUBE, CUBE + 0.4]), np.vstack([FACES, FACES + 8]), "crosses itself"),
        (np.vstack([CUBE, CUBE + 2]), np.vstack([FACES, FACES + 8]), "2 separate surfaces"),
        (
            np.vstack([CUBE, CUBE + np.array([1, 1, 0])]),
            np.vstack([FACES, FACES + 8]),
            "touches itself",
        ),
    ],
)
def test_a_bad_surface_names_its_cause(tmp_path, points, triangles, cause):
    meshio.write(tmp_path / "bad.stl", meshio.Mesh(points, [("triangle", triangles)]))
    with pytest.raises(eit.InputError, match=cause):
        read_surface(tmp_path / "bad.stl")


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [
        eit.Ellipsoid(0.5, 0.4, 0.3, 0.1, 0, 0.6, 3.0, 10, 20, 30),
        eit.Rod(0.3, 0.9, 0.2, 0, 0.65, 3.0, 20),
    ],
)
def test_a_mesh_along_a_shape(shape):
    setup = replace(CAN, regions=[eit.Region("known", 3.0, shape)])
    mesh = eit.Mesh.generate(setup, "paper", 0.2)
    depths = eit.Phantom(1.0, [shape]).conductivity(
        0.98 * mesh.nodes + 0.02 * mesh.centroids[:, None]
    )
    is_inside = eit.Phantom(1.0, [shape]).conductivity(mesh.centroids) == 3
    assert (depths[is_inside] == 3).all()
    assert mesh.areas[is_inside].sum() == pytest.approx(shape.volume, rel=0.05)


@pytest.mark.slow
def test_only_used_electrodes_are_graded_to():
    electrodes = eit.Electrodes(12, 0.1, 0.01, rings=[0.5, 1.0])
    mesh = eit.Mesh.generate(rows_setup(eit.Cylinder(1, 1.5), electrodes, ROWS), size=0.4)
    counts = np.array([len(facets) for facets in mesh.electrodes])
    assert counts[:4].min() > 2 * counts[4:].max()


@pytest.mark.slow
def test_the_sand_column(tmp_path):
    folder = shared("data/column")
    (tmp_path / "column.toml").write_text(
        f'[domain]\nshape = "mesh"\nfile = "{folder}/mesh.msh"\n'
        f'[electrodes]\npositions = "{folder}/elec.csv"\nwidth = 0.003\ncontact_impedance = 0.01\n'
        '[protocol]\ndrive = "adjacent"\nmeasure = "adjacent"\ncurrent = 1e-3\n'
    )
    setup = eit.Setup.load(tmp_path / "column.toml")
    mesh = eit.Mesh.generate(replace(setup, protocol=eit.read(folder / "dataset025.dat").protocol))
    assert len(mesh.electrodes) == 96 and len(mesh.cells) < 60_000
