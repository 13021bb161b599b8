"""Meshes and models that come from other tools, and go to them."""

from contextlib import suppress

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.io import savemat
from scipy.sparse import csc_array
from scipy.spatial import Delaunay

import eit_fenicsx as eit
from cases import SMALL, rectangle, relative, run_eit, shared, small_mesh
from eit_fenicsx.problem.bodies.domain import patches
from eit_fenicsx.setup.document import document_of, setup_of
from files.samples import passive_rows, voltages_of


def eidors(mesh, z, **more):
    electrodes = np.zeros(len(z), [("nodes", object), ("z_contact", object)])
    for k, facets in enumerate(mesh.electrodes):
        electrodes[k] = facets.ravel() + 1, z[k]  # inner nodes come twice
    cells = (mesh.cells + 1).astype(np.uint8)
    return {
        "type": "fwd_model",
        "nodes": mesh.points,
        "elems": cells,
        "electrode": electrodes,
    } | more


def test_an_eidors_model_gives_its_closed_form(tmp_path):
    patterns = {"stim_pattern": csc_array([[2.0], [-2.0]]), "meas_pattern": [[1, -1], [-1, 1]]}
    bar = eidors(rectangle(3, 0.5, 4, 3), [0.1, 0.3], stimulation=patterns)
    other = eidors(rectangle(1, 1, 1, 1), [1, 1])
    savemat(tmp_path / "m.mat", {"a": other, "imdl": {"type": "inv_model", "fwd_model": bar}})
    setup = eit.Setup.load(tmp_path / "m.mat")
    assert eit.Model(setup).simulate(eit.Phantom(0.8)) == pytest.approx([16.6, -16.6])
    assert len(eit.Mesh.load(tmp_path / "m.mat:a").cells) == 2
    with pytest.raises(eit.InputError, match="Choose from: a, imdl"):
        eit.Setup.load(tmp_path / "m.mat:b")
    savemat(tmp_path / "m.mat", {"a": other | {"elems": [[1, 2, 3], [1, 2, 9]]}})
    with pytest.raises(eit.InputError, match="point indices"):
        eit.Setup.load(tmp_path / "m.mat")


@pytest.mark.slow
@pytest.mark.fenicsx
@pytest.mark.parametrize(
    ("name", "cells", "values"),
    [("borsic01mdl3", 1404, 64 * 61), ("tutorial151_model", 20951, 192)],
)
def test_real_models_simulate_alike_on_both_backends(name, cells, values):
    setup = eit.Setup.load(shared(f"data/eidors/{name}.mat"))
    sigma = np.random.default_rng(0).uniform(0.5, 1.5, cells)
    one, other = (eit.Model(setup, b, order=1).simulate(sigma) for b in ("fenicsx", "jax"))
    assert len(one) == values
    assert relative(one, other) < 1e-9


def test_electrodes_given_by_their_faces(tmp_path):
    mesh = rectangle(3, 0.5, 4, 3)
    electrodes = np.zeros(2, [(name, object) for name in ("nodes", "faces", "z_contact")])
    for k, z in enumerate((0.1, 0.3)):  # the faces count, whatever the nodes are
        electrodes[k] = [[], [20]][k], mesh.electrodes[k] + 1, z
    patterns = {"stim_pattern": [[2.0], [-2.0]], "meas_pattern": [[1, -1]]}
    savemat(
        tmp_path / "m.mat", {"m": eidors(mesh, [1, 1], electrode=electrodes, stimulation=patterns)}
    )
    setup = eit.Setup.load(tmp_path / "m.mat")
    assert eit.Model(setup).simulate(eit.Phantom(0.8)) == pytest.approx([16.6])


def with_point_electrodes(path, points, cells, nodes):
    electrodes = np.array(
        [(n + 1, 0.01) for n in nodes], [("nodes", object), ("z_contact", object)]
    )
    savemat(path, {"m": {"nodes": points, "elems": cells + 1, "electrode": electrodes}})
    return eit.Setup.load(path)


@pytest.mark.parametrize("step", [1, 2])
def test_point_electrodes_on_neighbouring_nodes(tmp_path, step):
    rings = [(1 - k / 8, 32 - 4 * k) for k in range(8)]
    z = np.concatenate([[0], *(r * np.exp(2j * np.pi * np.arange(n) / n) for r, n in rings)])
    points, nodes = np.c_[z.real, z.imag], 1 + np.arange(0, 32, step)
    setup = with_point_electrodes(tmp_path / "m.mat", points, Delaunay(points).simplices, nodes)
    mesh = setup.domain.mesh
    assert mesh.areas.sum() == pytest.approx(16 * np.sin(np.pi / 16))
    centres = [mesh.points[facets].mean(axis=(0, 1)) for facets in mesh.electrodes]
    np.testing.assert_allclose(centres, points[nodes], atol=0.003)
    exact = voltages_of(passive_rows(len(nodes)), len(nodes))
    assert relative(eit.Model(setup).simulate(eit.Phantom(1.0)), exact) < 0.05


def test_point_electrodes_on_one_face_of_a_tetrahedron(tmp_path):
    points = np.vstack([np.zeros(3), np.eye(3), np.full(3, 0.2)])
    cells = np.array([[*np.delete(range(4), k), 4] for k in range(4)])
    mesh = with_point_electrodes(tmp_path / "m.mat", points, cells, range(4)).domain.mesh
    assert mesh.areas.sum() == pytest.approx(1 / 6)
    for k, facets in enumerate(mesh.electrodes):
        assert np.linalg.norm(mesh.points[facets] - points[k], axis=2).max() < 0.4


def test_a_setup_file_names_a_mesh_beside_it(tmp_path):
    rectangle(3, 0.5, 4, 3).save(tmp_path / "bar.msh")
    (tmp_path / "bar.toml").write_text(
        '[domain]\nshape = "mesh"\nfile = "bar.msh"\ndepth = 0.2\n'
        "[electrodes]\ncontact_impedance = [0.1, 0.3]\n"
        "[protocol]\ndrive = [[1, -1]]\nmeasure = [[1, -1]]\ncurrent = 1\n"
    )
    setup = eit.Setup.load(tmp_path / "bar.toml")
    assert eit.Model(setup).simulate(eit.Phantom(0.8)) == pytest.approx([8.3 / 0.2])
    assert setup_of(document_of(setup)) == setup


def test_a_mesh_with_other_electrodes_replaces_the_setups():
    turned = eit.Setup(SMALL.domain, eit.Electrodes(8, 0.07, 0.01), SMALL.protocol)
    setup = eit.Model(turned, mesh=small_mesh()).setup
    second = patches(setup.domain, setup.electrodes)[1]
    assert np.degrees(np.angle(second.mean(axis=(0, 1)) @ [1, 1j])) == pytest.approx(-25, abs=1)


@pytest.mark.parametrize("ending", ["vtu", "xdmf"])
def test_potentials_for_paraview(tmp_path, ending):
    options = ("--quality", "paper", "--background", 0.7, "--circle", "0.3,0.4,0.2,1.4")
    run_eit("simulate", *options, "-o", "v.csv", "--potentials", f"u.{ending}", cwd=tmp_path)
    fields, voltages = meshio.read(tmp_path / f"u.{ending}"), eit.read(tmp_path / "v.csv").values
    under = fields.point_data["potential_2"][fields.point_data["electrode"] == 3]
    assert under == pytest.approx(np.full(len(under), voltages[16 + 2]), abs=2e-6)
    assert set(fields.cell_data["conductivity"][0]) == {0.7, 1.4}


ODD = arrays(
    float,
    array_shapes(min_side=0, max_side=4),
    elements=st.sampled_from([0, 1, 2, 3, -1, 0.5, np.nan, 1e300]),
)


@given(
    st.sampled_from(["nodes", "elems", "z_contact", "on", "stim_pattern", "meas_pattern"]),
    ODD | st.just("text"),
)
def test_a_model_with_any_field_spoilt_loads_or_is_refused(tmp_path_factory, name, value):
    patterns = {"stim_pattern": [[1.0], [-1.0]], "meas_pattern": [[1, -1]]}
    model = eidors(rectangle(1, 1, 1, 1), [1, 1], stimulation=patterns)
    if name in ("z_contact", "on"):
        model["electrode"][0]["nodes" if name == "on" else name] = value
    else:
        (patterns if name in patterns else model)[name] = value
    savemat(path := tmp_path_factory.getbasetemp() / "spoilt.mat", {"model": model})
    with suppress(eit.InputError):
        assert eit.Setup.load(path).electrodes.count == 2
