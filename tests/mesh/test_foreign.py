"""Meshes without electrodes, in the formats of other tools, and outlines from files."""

import itertools
from dataclasses import replace

import meshio
import numpy as np
import pytest

import eit_fenicsx as eit
from cases import CAN, rectangle, relative, run_eit
from eit_fenicsx.mesh.paraview import write_fields
from eit_fenicsx.problem.bodies.facets import measures

CORNERS = np.array([[0, 0], [0.3, 0], [0.3, 0.2], [0, 0.2]])
RIG = eit.Setup(
    eit.Polygon(CORNERS.tolist(), depth=0.05),
    eit.Electrodes(6, 0.04, 0.01, 33.0, "clockwise", spacing="length"),  # 1 lies across a corner
    eit.Protocol.standard(6, current=1e-3, include_driven=True),
)
BODY = eit.Phantom(0.5, [eit.Circle(0.05, 0.1, 0.12, 1.5)])
SHEET = np.pad(CORNERS, ((0, 0), (0, 1)))
HALVES = [("triangle", np.array([[0, 1, 2], [0, 3, 2]], dtype="int32"))]
TEXT = """[domain]
shape = "{}"
file = "{}"
depth = 0.05
{}
[electrodes]
count = 6
width = 0.04
contact_impedance = 0.01
first_angle = 33
direction = "clockwise"
spacing = "length"
[protocol]
drive = "adjacent"
measure = "adjacent"
current = 0.001
include_driven = true
"""


def load(path, shape="mesh", more=""):
    (file := path.with_name("rig.toml")).write_text(TEXT.format(shape, path.name, more))
    return eit.Setup.load(file)


def sizes(mesh):
    return [measures(mesh.points[facets]).sum() for facets in mesh.electrodes]


def test_two_triangles_of_stl_in_millimetres_give_the_polygons_voltages(tmp_path):
    meshio.write(
        path := tmp_path / "sheet.STL", meshio.Mesh(1e3 * SHEET + [0, 0, 7], HALVES), "stl"
    )
    setup = load(path, more='unit = "mm"')
    assert setup.electrodes.width == pytest.approx(6 * [0.04], rel=1e-3)
    assert relative(eit.Model(setup).simulate(BODY), eit.Model(RIG).simulate(BODY)) < 2e-3
    assert load(path, "polygon", 'unit = "mm"').domain.bounds == pytest.approx(RIG.domain.bounds)


FORMATS = ["ply", "stl", "vtk", "vtu", "xdmf", "obj", "off", "inp", "mesh", "msh", "mdpa", "tec"]


@pytest.mark.parametrize("ending", FORMATS)
def test_each_format_whole_and_truncated(tmp_path, ending):
    grid, path = rectangle(0.3, 0.2, 3, 2), tmp_path / f"sheet.{ending}"
    points = np.pad(grid.points, ((0, 0), (0, 1)))
    meshio.write(path, meshio.Mesh(points, [("triangle", grid.cells.astype("int32"))]))
    mesh = eit.Mesh.load(path, RIG.electrodes)
    assert mesh.areas.sum() == pytest.approx(0.06) and sizes(mesh) == pytest.approx(
        6 * [0.04], 1e-3
    )
    with pytest.raises(eit.InputError, match="state count and width"):
        eit.Mesh.load(path)
    content = path.read_bytes()
    for length in np.linspace(1, 0.6 * len(content), 12).astype(int):
        path.write_bytes(content[:length])
        with pytest.raises(eit.InputError):
            eit.Mesh.load(path, RIG.electrodes)


def test_quadrilaterals_with_a_hole_groups_and_a_tagged_wall(tmp_path, caplog):
    x, y = np.meshgrid(np.linspace(0, 0.3, 4), np.linspace(0, 0.2, 4), indexing="ij")
    quads = np.array([[k, k + 4, k + 5, k + 1] for k in (0, 1, 2, 4, 6, 8, 9, 10)])
    points = np.column_stack([x.ravel(), 0 * x.ravel(), y.ravel()])  # upright
    tags = {"gmsh:physical": [[7], [2, 2, 2, 3, 3, 3, 3, 3]]}
    content = meshio.Mesh(points, [("line", [[0, 1]]), ("quad", quads)], cell_data=tags)
    meshio.write(path := tmp_path / "frame.vtu", content)
    mesh = eit.Mesh.load(path, RIG.electrodes)
    assert "not electrodes" in caplog.text and sizes(mesh) == pytest.approx(6 * [0.04], rel=1e-3)
    assert [mesh.areas[mesh.groups[k]].sum() for k in (2, 3)] == pytest.approx([0.02, 0.1 / 3])
    assert mesh.centroids[mesh.groups[2], 0].max() < 0.1
    with pytest.raises(eit.InputError, match="no holes"):
        load(path, "polygon")


def test_slivers_give_way_to_even_cells_within_the_same_walls(tmp_path):
    """A washer of long thin triangles, a quarter of which are a group."""
    k, turn = np.arange(120), np.exp(2j * np.pi * np.arange(120) / 120)
    points = np.r_[0.2 * turn, 0.05 * turn].view(float).reshape(-1, 2)
    on = (k + 1) % 120
    cells = np.stack([np.c_[k, on, k + 120], np.c_[on, on + 120, k + 120]], axis=1).reshape(-1, 3)
    tags = {"medit:ref": [1 + (np.arange(240) < 60)]}
    meshio.write(path := tmp_path / "w.mesh", meshio.Mesh(points, [("triangle", cells)], {}, tags))
    mesh, area = eit.Mesh.load(path, RIG.electrodes), 60 * np.sin(np.pi / 60) * (0.2**2 - 0.05**2)
    assert [mesh.areas.sum(), mesh.areas[mesh.groups[2]].sum()] == pytest.approx([area, area / 4])
    longest = np.linalg.norm(mesh.nodes - np.roll(mesh.nodes, 1, axis=1), axis=2).max(axis=1)
    assert mesh.areas @ (longest**2 < 4 * mesh.areas) > 0.8 * area


def test_tags_come_before_the_setups_electrodes(tmp_path):
    mesh = rectangle(0.3, 0.2, 3, 2)
    write_fields(tmp_path / "ours.vtu", mesh, {}, {})
    mesh.save(tmp_path / "ours.msh")
    tagged = meshio.read(tmp_path / "ours.msh", "gmsh")
    meshio.write(tmp_path / "ours.mesh", tagged)
    for name in ("ours.vtu", "ours.msh", "ours.mesh"):
        again = eit.Mesh.load(tmp_path / name, RIG.electrodes)
        assert len(again.cells) == 12 and sizes(again) == pytest.approx([0.2, 0.2])
    with pytest.raises(eit.InputError, match="2 electrodes, not 6"):
        load(tmp_path / "ours.msh")


@pytest.mark.parametrize("kind", ["hexahedron", "wedge"])
def test_a_bar_of_solids_has_its_resistance(tmp_path, kind):
    """In any numbering of its points, with tagged quadrilaterals for ends."""
    number = np.random.default_rng(0).permutation(36).reshape(4, 3, 3)
    points = np.empty((36, 3))
    points[number.ravel()] = list(itertools.product(range(4), range(3), range(3)))
    square = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = [number[i : 3 + i, j : 2 + j, k : 2 + k].ravel() for k in (0, 1) for i, j in square]
    cells = np.transpose(corners)
    if kind == "wedge":
        cells = np.vstack([cells[:, [0, 1, 2, 4, 5, 6]], cells[:, [0, 2, 3, 4, 6, 7]]])
    ends = np.transpose([number[[0, -1], j : 2 + j, k : 2 + k].ravel() for j, k in square])
    tags = {"electrode": [np.repeat([1, 2], 4), np.zeros(len(cells), int)]}
    content = meshio.Mesh(points, [("quad", ends), (kind, cells)], cell_data=tags)
    meshio.write(path := tmp_path / "bar.vtu", content)
    mesh = eit.Mesh.load(path)
    two = eit.Setup(eit.Disk(1), eit.Electrodes(2, 1, 0.1), eit.Protocol([[1, -1]], [[1, -1]]))
    voltage = eit.Model(two, mesh=mesh, order=1).simulate(np.full(len(mesh.cells), 2.0))
    assert voltage == pytest.approx(3 / (2 * 4) + 2 * 0.1 / 4)


@pytest.mark.slow
@pytest.mark.parametrize("height", [None, 0.3])
def test_electrodes_on_tetrahedra_are_the_cylinders(tmp_path, height):
    setup = replace(CAN, electrodes=replace(CAN.electrodes, height=height))
    other = replace(CAN, electrodes=replace(CAN.electrodes, first_angle=50.0))
    plain = eit.Mesh.generate(other, "paper", size=0.2)
    meshio.write(path := tmp_path / "can.vtk", meshio.Mesh(plain.points, [("tetra", plain.cells)]))
    mesh = eit.Mesh.load(path, setup.electrodes)
    assert sizes(mesh) == pytest.approx(6 * [0.12 if height else np.pi * 0.04], rel=0.04)
    ours = eit.Model(setup, mesh=mesh, order=2).simulate(eit.Phantom(1.0))
    assert relative(ours, eit.Model(setup).simulate(eit.Phantom(1.0))) < 0.03
    high = replace(setup.electrodes, rings=[0.4, 1.28])
    with pytest.raises(eit.InputError, match="reach the end of the mesh"):
        eit.Mesh.load(path, high)


def test_an_electrode_must_fit_on_its_face(tmp_path):
    corners = [(x, y, z) for z in (0, 0.2) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    meshio.write(path := tmp_path / "box.vtu", meshio.Mesh(corners, [("hexahedron", [range(8)])]))
    lids = eit.Electrodes(2, 0.4, 0.1, positions=[[0.5, 0.5, 0.21], [0.4, 0.5, 0]], height=0.3)
    assert sizes(eit.Mesh.load(path, lids)) == pytest.approx([0.12, 0.12], rel=0.03)
    with pytest.raises(eit.InputError, match="Electrode 2 reaches over an edge"):
        eit.Mesh.load(path, replace(lids, positions=[[0.5, 0.5, 0.2], [0, 0.5, 0.1]]))


@pytest.mark.parametrize(
    "text",
    [
        "0,0\n0.3,0\n0.3,0.2\n0,0.2\n0,0\n",
        "Tank\n\nY (mm);X (mm)\r\n0;0\r\n0;300,0\r\n200,0;300,0\r\n200,0;0\r\n",
        "0 0.3 0.3 0\n0 0 0.2 0.2\n",
        ",x_cm,y_cm,z_cm\n0,0,0,5\n1,30,0,5\n2,30,20,5\n3,0,20,5\n",
        "1\t0\t0\n2\t0.3\t0\n3\t0.3\t0.2\n4\t0\t0.2\n",
    ],
)
def test_an_outline_as_people_save_it(tmp_path, text):
    (path := tmp_path / "wall.csv").write_bytes(text.encode("utf-16"))
    assert np.array(load(path, "polygon").domain.points) == pytest.approx(CORNERS)


@pytest.mark.parametrize(
    ("text", "more", "cause"),
    [
        ("x,y\n0,0\n1,1\n1,0\n0,1\n", "", "crosses"),
        ("x,y\n0,0\n1,\n1,1\n0,1\n", "", "Point 2 lacks"),
        ("x (mm),y (mm)\n0,0\n1,0\n1,1\n", 'unit = "cm"', "header says mm"),
        ("x (px),y (px)\n0,0\n1,0\n1,1\n", "", "Unknown unit 'px'"),
        ("0,0,1\n1,0,2\n1,1,5\n", "", "two columns"),
        ("0,0\n1,0\n1,1\n", "points = [[0, 0]]", "either points"),
    ],
)
def test_a_bad_outline_names_its_cause(tmp_path, text, more, cause):
    (path := tmp_path / "wall.csv").write_text(text)
    with pytest.raises(eit.InputError, match=cause):
        load(path, "polygon", more)


@pytest.mark.slow
def test_the_command_line_takes_a_sheet(tmp_path):
    meshio.write(tmp_path / "sheet.ply", meshio.Mesh(SHEET, HALVES))
    load(tmp_path / "sheet.ply", "polygon")
    assert "cells: 2\n" in run_eit("info", "sheet.ply", cwd=tmp_path).stdout
    options = "--setup", "rig.toml", "--mesh", "sheet.ply", "--background", 0.5, "-o", "v.csv"
    assert run_eit("simulate", *options, cwd=tmp_path).returncode == 0
    expected = eit.Model(RIG).simulate(eit.Phantom(0.5))
    assert relative(eit.read(tmp_path / "v.csv").values, expected) < 2e-3
