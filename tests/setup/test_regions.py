"""Regions: how they are stated, meshed, simulated and kept."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
import shapely
from scipy.io import savemat
from typer.testing import CliRunner

import eit_fenicsx as eit
from cases import CAN, ROOT, SMALL, assert_backends_agree, rectangle, relative, small_mesh
from eit_fenicsx.cli.dispatch import app
from eit_fenicsx.mesh.shares import mixture
from eit_fenicsx.setup.document import document_of, setup_of
from eit_fenicsx.setup.regions import outlines_of
from files.test_models import eidors

SAMPLE = ROOT / "tests" / "formats" / "setup-2.toml"
CORE = eit.Circle(0.1, 0, 0, 0.1)
BAR = eit.Setup(eit.Disk(1.0), eit.Electrodes(2, 1.0, 0.1), eit.Protocol([[1, -1]], [[1, -1]]))
# One reaches through the wall, and the other lies across its edge.
CROSSING = [
    eit.Region("layer", 0.1, [[-1, -1], [1, -1], [1, -0.05], [-1, -0.05]]),
    eit.Region("rod", 2.0, eit.Circle(0.05, 0.03, -0.04, 1)),
]


def series(thirds):
    """Of a bar 3 m by 1 m with these conductivities along it, and the contacts of `BAR`."""
    return sum(1 / sigma for sigma in thirds) + 0.2


@pytest.fixture(scope="module")
def fine():
    return eit.Model(SMALL, quality="fine")


@pytest.mark.parametrize(("quality", "error"), [("default", 1e-3), ("fine", 2e-5)])
def test_a_region_is_the_same_circle_as_a_shape(fine, quality, error):
    setup = replace(SMALL, regions=[eit.Region("core", CORE.sigma, CORE)])
    voltages = eit.Model(setup, quality=quality).simulate(eit.Phantom(0.5))
    assert relative(voltages, fine.simulate(eit.Phantom(0.5, [CORE]))) < error


@pytest.mark.slow
def test_shapes_lie_on_top_at_fine_and_move_without_the_regions(fine):
    model = eit.Model(replace(SMALL, regions=[eit.Region("core", 0.1, CORE)]), quality="fine")
    inner = eit.Circle(0.04, 0.03, 0.02, 2.0)
    phantom, both = eit.Phantom(0.5, [inner]), eit.Phantom(0.5, [CORE, inner])
    assert relative(model.simulate(phantom), fine.simulate(both)) < 2e-5
    assert max(map(relative, model.jacobian(phantom).T, fine.jacobian(both).T[4:])) < 1e-3
    across = eit.Phantom(0.5, [eit.Circle(0.05, 0.1, 0, 0.1)])  # which no mesh follows
    union = replace(SMALL, regions=[eit.Region(str(s.x), 0.1, s) for s in (CORE, *across.shapes)])
    assert relative(model.simulate(across), eit.Model(union).simulate(eit.Phantom(0.5))) < 3e-3


@pytest.mark.parametrize("quality", ["paper", "default", "fine"])
def test_a_mesh_follows_outlines_that_cross(quality):
    mesh = eit.Mesh.generate(replace(SMALL, regions=CROSSING), quality)
    share, sigma = mixture(mesh, CROSSING)
    rod = shapely.Point(0.03, -0.04).buffer(0.05, 256)
    layer = (shapely.Point(0, 0).buffer(0.2, 256) & shapely.box(-1, -1, 1, -0.05)) - rod
    assert mesh.areas @ sigma == pytest.approx(2 * rod.area + 0.1 * layer.area, rel=5e-3)
    is_mixed = ~np.isclose(sigma[:, None], [0, 0.1, 2]).any(axis=1)
    assert mesh.areas[is_mixed].sum() < 2e-3 * mesh.areas.sum()
    assert not share[np.isclose(sigma, 2)].any()


def test_cells_that_an_outline_cuts_are_mixed():
    mesh, region = rectangle(3, 1, 5, 4), eit.Region("a", 2.0, eit.Circle(0.4, 1.3, 0.5, 1))
    share, sigma = mixture(mesh, [region])
    assert mesh.areas @ (1 - share) == pytest.approx(np.pi * 0.16, rel=0.02)
    assert sigma == pytest.approx(2 * (1 - share))


@pytest.mark.fenicsx
@pytest.mark.slow
def test_the_backends_agree():
    phantom = eit.Phantom(0.5, [eit.Circle(0.06, 0.07, 0.0, 1.5)])
    assert_backends_agree(replace(SMALL, regions=CROSSING), phantom, mesh=small_mesh(), order=1)


def test_a_mesh_follows_a_sphere():
    ball = eit.Sphere(0.4, 0.2, 0, 0.6, 1)
    setup = replace(CAN, regions=[eit.Region("ball", 3.0, ball)])
    mesh = eit.Mesh.generate(setup, "paper")
    assert mesh.areas @ mixture(mesh, setup.regions)[1] == pytest.approx(3 * ball.volume, rel=0.03)


def grouped():
    mesh = rectangle(3, 1, 6, 2)
    x = mesh.centroids[:, 0]
    groups = {"Left": np.flatnonzero(x < 2), 7: np.flatnonzero((x > 1) & (x < 2))}
    return eit.Mesh(mesh.points, mesh.cells, mesh.electrodes, groups=groups)


def test_gmsh_groups_by_name_and_tag(tmp_path, backend):
    grouped().save(tmp_path / "bar.msh")
    mesh = eit.Mesh.load(tmp_path / "bar.msh")
    assert np.array_equal(mesh.cells, grouped().cells)
    setup = replace(BAR, regions=[eit.Region("left", 0.5), eit.Region("middle", 4.0, group=7)])
    model = eit.Model(setup, backend, mesh=mesh, order=1)
    assert model.simulate(eit.Phantom(2.0)) == pytest.approx([series([0.5, 4, 2])])
    assert model.simulate(np.full(24, 2.0)) == pytest.approx([series([2, 2, 2])])
    areas = [shapely.Polygon(outline.points).area for outline in outlines_of(model.setup)]
    assert areas == pytest.approx([2, 1])
    kept = setup_of(json.loads(json.dumps(document_of(model.setup))))
    assert kept == model.setup
    assert mixture(rectangle(3, 1, 6, 2), kept.regions)[1] == pytest.approx(
        mixture(mesh, setup.regions)[1]
    )
    with pytest.raises(eit.InputError, match="Give that mesh"):
        eit.Model(setup)
    with pytest.raises(eit.InputError, match=r"no group 'lung'.*Choose from: .*'Left'"):
        eit.Model(replace(BAR, regions=[eit.Region("lung", 1.0)]), mesh=mesh)


def test_groups_of_format_4_that_overlap(tmp_path):
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        occ.fragment([(2, occ.addRectangle(x, 0, 0, 1, 1)) for x in range(3)], [])
        occ.synchronize()
        for k, x in enumerate((0, 3), start=1):
            ((_, end),) = gmsh.model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 1, 1)
            gmsh.model.addPhysicalGroup(1, [end], k)
        gmsh.model.addPhysicalGroup(2, [1, 2, 3], 1, "all")
        gmsh.model.addPhysicalGroup(2, [2], 2, "middle")
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "bar.msh"))
    finally:
        gmsh.finalize()
    setup = replace(BAR, regions=[eit.Region("middle", 4.0)])
    model = eit.Model(setup, mesh=eit.Mesh.load(tmp_path / "bar.msh"), order=1)
    assert model.simulate(eit.Phantom(2.0)) == pytest.approx([series([2, 4, 2])])


def test_mat_idx_of_an_eidors_model(tmp_path):
    parts = np.empty(2, object)
    parts[:] = [cells + 1 for cells in grouped().groups.values()]
    savemat(tmp_path / "bar.mat", {"fmdl": eidors(grouped(), [0.1, 0.1], mat_idx=parts)})
    (tmp_path / "bar.toml").write_text(
        '[domain]\nshape = "mesh"\nfile = "bar.mat"\n[electrodes]\ncontact_impedance = 0.1\n'
        '[protocol]\ndrive = "adjacent"\nmeasure = "adjacent"\ninclude_driven = true\n'
        'current = 1\n[[regions]]\nName = "middle"\nconductivity = 4\nmat_idx = 2\n'
    )
    model = eit.Model(eit.Setup.load(tmp_path / "bar.toml"), order=1)
    assert abs(model.simulate(eit.Phantom(2.0))[0]) == pytest.approx(series([2, 4, 2]))


def test_the_outline_of_a_group_goes_round_its_hole():
    plain = rectangle(3, 3, 3, 3)
    ring = np.flatnonzero(np.abs(plain.centroids - 1.5).max(axis=1) > 0.5)
    mesh = eit.Mesh(plain.points, plain.cells, plain.electrodes, groups={"ring": ring})
    setup = eit.Model(replace(BAR, regions=[eit.Region("ring", 1.0)]), mesh=mesh).setup
    ((_, _, points),) = outlines_of(setup)
    inside = shapely.contains_xy(shapely.Polygon(points), *np.add(plain.centroids, [0.01, 0]).T)
    assert np.array_equal(np.flatnonzero(inside), ring)


def test_a_stored_setup_with_regions():
    setup = eit.Setup.load(SAMPLE)
    assert setup.background == 1
    assert setup.regions == (
        eit.Region("gel", 0.3, [[-2, -2], [2, -2], [2, -0.4], [-2, -0.4]]),
        eit.Region("rod", 3.0, eit.Circle(0.25, -0.4, 0.3, 3.0)),
    )
    assert setup_of(json.loads(json.dumps(document_of(setup)))) == setup


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("x = -0.4", "x = -400", "wholly outside"),
        ("r = 0.25", "", "Region 2 has no 'r'"),
        ("conductivity = 0.3", "conductivty = 0.3", "Did you mean 'conductivity'"),
        ("conductivity = 0.3", "conductivity = 0", "region 'gel' must be positive"),
        ("conductivity = 0.3", "conductivity = 0.3\ngroup = 1", "Keep one"),
        ('"rod"', '"gel"', "Two regions"),
        ('"circle"', '"sphere"\nz = 0', "is 3D"),
        ("[2, -2], [2, -0.4]", "[2, -0.4], [2, -2]", "region 'gel': The polygon crosses"),
    ],
)
def test_faulty_regions_are_refused(tmp_path, old, new, words):
    (tmp_path / "rig.toml").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(eit.InputError, match=words):
        eit.Setup.load(tmp_path / "rig.toml")


def test_the_commands_show_regions(tmp_path):
    def run(*arguments):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    assert json.loads(run("info", SAMPLE, "--json"))["regions"]["rod"]["conductivity"] == 3
    rig = "--setup", SAMPLE, "--quality", "paper"
    assert "rod: 3 S/m" in run("mesh", *rig, "-o", tmp_path / "m.msh")
    mesh = eit.Mesh.load(tmp_path / "m.msh")
    assert mesh.areas[mesh.groups["rod"]].sum() == pytest.approx(np.pi / 16, rel=0.01)
    assert "gel" in run("info", tmp_path / "m.msh")
    run("dataset", *rig, "--cases", 2, "--pixels", 16, "-o", tmp_path / "d.h5")
    with h5py.File(tmp_path / "d.h5") as file:
        assert np.median(file["images"][:, -3, 4:12]) == pytest.approx(0.3)
        assert json.loads(file.attrs["setup"])["regions"][0]["name"] == "gel"
