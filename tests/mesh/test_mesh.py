import re

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import PAPER, ROOT, SMALL, rectangle, small_mesh


@pytest.mark.parametrize("quality", ["paper", "default", "fine"])
def test_electrodes_end_on_nodes_where_the_setup_says(quality):
    mesh = small_mesh(quality)
    for k, facets in enumerate(mesh.electrodes):
        points = mesh.points[facets.ravel()] @ [1, 1j] / np.exp(1j * np.radians(20 - 45 * k))
        assert np.abs(points) == pytest.approx(0.2)
        assert (np.angle(points).min(), np.angle(points).max()) == pytest.approx((-0.175, 0.175))


@pytest.mark.parametrize(("name", "cells"), [("paper-data", 5815), ("paper-inversion", 5210)])
def test_committed_meshes_have_the_papers_sizes(name, cells):
    mesh = eit.Mesh.load(ROOT / "meshes" / f"{name}.msh")
    assert len(mesh.cells) == pytest.approx(cells, rel=0.1)
    assert len(mesh.electrodes) == 16


@pytest.mark.parametrize("quality", ["paper", "default", "fine"])
def test_a_saved_mesh_comes_back_exactly_and_gmsh_sees_its_tags(tmp_path, quality):
    import gmsh

    mesh, path = small_mesh(quality), tmp_path / "disk.msh"
    mesh.save(path)
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(path))
        assert [tag for _, tag in gmsh.model.getPhysicalGroups(1)] == list(range(1, 9))
        third = gmsh.model.mesh.getNodesForPhysicalGroup(1, 3)[1].reshape(-1, 3)
        gmsh.option.setNumber("Mesh.Binary", 1)
        gmsh.write(str(tmp_path / "v4.msh"))
    finally:
        gmsh.finalize()
    assert np.degrees(np.arctan2(third[:, 1], third[:, 0])) == pytest.approx(-70, abs=10.1)
    for name in ("disk.msh", "v4.msh"):
        assert np.array_equal(eit.Mesh.load(tmp_path / name).nodes, mesh.nodes)


def test_a_missing_tag_and_a_truncated_file(tmp_path):
    path = tmp_path / "disk.msh"
    small_mesh().save(path)
    text = path.read_text()
    path.write_text(re.sub(r"(?m)^(\d+ 1 2) 5 5 ", r"\1 0 0 ", text))
    with pytest.raises(eit.InputError, match="physical tag 5"):
        eit.Mesh.load(path)
    path.write_text(text[: len(text) // 2])
    with pytest.raises(eit.InputError, match="truncated"):
        eit.Mesh.load(path)


def test_the_cache_is_used_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("EIT_CACHE_DIR", str(tmp_path))
    first = small_mesh()
    (entry,) = tmp_path.glob("meshes/*.npz")
    written = entry.stat().st_mtime_ns
    assert np.array_equal(small_mesh().nodes, first.nodes)
    assert entry.stat().st_mtime_ns == written
    for damaged in (entry.read_bytes()[:3000], b""):
        entry.write_bytes(damaged)
        assert np.array_equal(eit.Mesh.generate(SMALL, "paper", 0.025).nodes, first.nodes)


def test_an_absurd_size_is_refused():
    with pytest.raises(eit.InputError, match="limit is 10,000,000"):
        eit.Mesh.generate(PAPER, size=1e-7)


def test_arrays_that_are_no_mesh():
    good = rectangle(1, 1, 2, 2)
    left, right = good.electrodes
    for cells, electrodes, cause in [
        (good.cells + 1, [left, right], "subtract 1"),
        (good.cells, [left, left], "overlap"),
        (good.cells, [left, [[3, 4]]], "not on the mesh's boundary"),
        (np.vstack([good.cells, good.cells[:1]]), [left, right], "repeated"),
    ]:
        with pytest.raises(eit.InputError, match=cause):
            eit.Mesh(good.points, cells, electrodes)
