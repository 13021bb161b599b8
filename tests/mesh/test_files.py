"""Gmsh's files as other people's scripts write them, and ours for ParaView."""

import gzip
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import eit_fenicsx as eit
from cases import CAN, INPUTS, SMALL, rectangle, small_mesh
from eit_fenicsx.mesh.paraview import write_fields


def lengths(mesh):
    return [np.linalg.norm(np.diff(mesh.points[e], axis=1), axis=2).sum() for e in mesh.electrodes]


@pytest.mark.parametrize(
    "change",
    [
        bytes,
        gzip.compress,
        lambda content: content.replace(b" 0 1 2 2 2 -3", b" 0 1 -2 2 2 -3"),  # all of electrode 2
    ],
)
def test_a_curve_may_run_backwards_in_its_group(tmp_path, change):
    (tmp_path / "bar.msh").write_bytes(change((INPUTS / "reversed_curve.msh").read_bytes()))
    assert lengths(eit.Mesh.load(tmp_path / "bar.msh")) == pytest.approx([1, 1])


def test_a_body_in_two_physical_groups(tmp_path):
    (mesh := rectangle(2, 1, 3, 2)).save(path := tmp_path / "bar.msh")
    head, rest = path.read_text().split("$Elements\n")
    rows = [line.split()[1:] for line in rest.splitlines()[1:-1]]
    rows += [[*row[:2], "7", *row[3:]] for row in rows if row[0] == "2"][:8]
    lines = "".join(f"{k} {' '.join(row)}\n" for k, row in enumerate(rows, start=1))
    path.write_text(f"{head}$Elements\n{len(rows)}\n{lines}$EndElements\n")
    assert np.array_equal(eit.Mesh.load(path).cells, mesh.cells)


def test_an_xdmf_file_holds_no_numbers_itself(tmp_path):
    mesh, path = rectangle(2, 1, 3, 2), tmp_path / "at 12:30.xdmf"
    (dataset := path.with_suffix(".h5")).write_text("another file")
    write_fields(path, mesh, {"x": mesh.points[:, 0]}, {"area": mesh.areas})
    assert {item.get("Format") for item in ElementTree.parse(path).iter("DataItem")} == {"HDF"}
    assert "format version 2" in path.read_text() and dataset.read_text() == "another file"
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(TypeError):
        write_fields(path, mesh, {"x": np.array([object()])}, {})
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
    fields = meshio.read(path)
    assert np.array_equal(fields.point_data["x"], fields.points[:, 0])
    assert np.array_equal(fields.cell_data["area"][0], mesh.areas)


@pytest.mark.parametrize("ending", [".vtu", ".VTK"])
@pytest.mark.parametrize("body", ["small", "fine", "can"])
def test_a_mesh_is_saved_in_the_format_of_its_ending(tmp_path, ending, body):
    setup, quality = CAN if body == "can" else SMALL, "fine" if body == "fine" else "default"
    mesh = eit.Mesh.generate(setup, quality, setup.domain.scale / 2)
    mesh.save(path := tmp_path / f"m{ending}")
    assert len(meshio.read(path, ending[1:].lower()).cells[-1]) == len(mesh.cells)
    again = eit.Mesh.load(path)
    assert np.array_equal(again.nodes, mesh.nodes[:, : again.nodes.shape[1]])
    for theirs, ours in zip(again.electrodes, mesh.electrodes, strict=True):
        assert set(map(tuple, again.points[theirs.ravel()])) == set(
            map(tuple, mesh.points[ours.ravel()])
        )


@pytest.mark.parametrize("name", ["m.stl", "m.xdmf", "m.mat", "m.msh.gz"])
def test_a_mesh_is_not_saved_under_another_formats_ending(tmp_path, name):
    with pytest.raises(eit.InputError, match=r"Use \.msh"):
        small_mesh().save(tmp_path / name)
    assert not list(tmp_path.iterdir())
