from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import CAN, assert_backends_agree, relative
from eit_fenicsx.mesh.mesh import domain_of
from eit_fenicsx.model.model import discretisation

BALL = eit.Phantom(0.5, [eit.Sphere(0.4, 0.3, -0.2, 0.6, 1.5)])


def box(sides, n=3):
    """Cubes of six tetrahedra each. The faces at the two ends of x are the electrodes."""
    node = np.arange((n + 1) ** 3).reshape(3 * [n + 1])
    points = np.indices(node.shape).reshape(3, -1).T / n * sides
    paths = np.cumsum([[0, *p] for p in permutations([(n + 1) ** 2, n + 1, 1])], axis=1)
    cells = (node[:-1, :-1, :-1].reshape(-1, 1, 1) + paths).reshape(-1, 4)
    faces = cells[:, :3], cells[:, 1:]
    ends = [f[(points[f, 0] == x).all(axis=1)] for f, x in zip(faces, (0, sides[0]), strict=True)]
    return eit.Mesh(points, cells, ends)


@pytest.mark.parametrize("order", [1, 3])
def test_a_box_between_plates(backend, order):
    setup = eit.Setup(
        CAN.domain, eit.Electrodes(2, 0.3, [0.1, 0.3]), eit.Protocol([[1, -1]], [[1, -1]])
    )
    model = eit.Model(setup, backend, mesh=box([3.0, 0.5, 0.2]), order=order)
    sigma = np.full(len(model.mesh.cells), 0.8)
    assert model.simulate(sigma) == pytest.approx([(3 / 0.8 + 0.4) / 0.1], rel=1e-10)
    # The potential falls linearly, from the first plate's voltage less its contact's drop.
    expected = model.simulate(sigma) / 2 - 0.1 / 0.1 - model.mesh.points[:, 0] / 0.8 / 0.1
    assert model.potentials(sigma)[0] == pytest.approx(expected, abs=1e-9)


def test_the_distance_from_an_imported_wall():
    points = np.random.default_rng(0).uniform(-0.3, 1.3, (500, 3))
    beyond = np.abs(points - 0.5) - 0.5
    expected = -np.linalg.norm(beyond.clip(0), axis=1) - beyond.max(axis=1).clip(None, 0)
    assert domain_of(box([1.0, 1.0, 1.0])).distance(points) == pytest.approx(expected)


def test_full_height_electrodes_converge_to_the_slab():
    electrodes, empty = eit.Electrodes(6, 0.5, 0.05), eit.Phantom(0.7)
    slab = eit.Setup(eit.Disk(1.0, 0.3), electrodes, CAN.protocol)
    tank = eit.Setup(eit.Cylinder(1.0, 0.3), replace(electrodes, height=0.3), CAN.protocol)
    expected = eit.Model(slab, quality="fine").simulate(empty)
    coarse, default, fine = (
        relative(eit.Model(tank, quality=quality).simulate(empty), expected)
        for quality in ("paper", "default", "fine")
    )
    assert fine < default / 3 < coarse / 9
    assert fine < 1e-3


@pytest.mark.fenicsx
@pytest.mark.slow
def test_the_backends_agree():
    assert_backends_agree(CAN, BALL, mesh=eit.Mesh.generate(CAN, size=0.4))


@pytest.mark.slow
def test_the_step_against_a_mesh_along_the_sphere():
    unseen = BALL.with_parameters([*BALL.parameters[:4], 0.5, 0.5])
    models = [eit.Model(CAN, quality=quality) for quality in ("default", "fine")]
    assert relative(*(m.simulate(BALL) - m.simulate(unseen) for m in models)) < 0.02
    smooth, sharp = (model.jacobian(BALL) for model in models)
    assert max(map(relative, smooth.T, sharp.T)) < 0.06


@pytest.mark.parametrize("quality", ["paper", "default"])
def test_round_electrodes_and_the_mesh_file(tmp_path, quality):
    mesh = eit.Mesh.generate(CAN, quality, size=0.4)
    for k, facets in enumerate(mesh.electrodes):
        x, y, z = mesh.points[facets].reshape(-1, 3).T
        across = ((x + 1j * y) * np.exp(-2j * np.pi * k / 3)).imag
        assert np.hypot(across, z - (0.4, 0.9)[k // 3]).max() == pytest.approx(0.2, abs=1e-5)
    mesh.save(tmp_path / "can.msh")
    loaded = eit.Mesh.load(tmp_path / "can.msh")
    assert np.array_equal(loaded.nodes, mesh.nodes)
    assert eit.Model(CAN, mesh=loaded).setup is CAN


def test_gmshs_own_order_of_nodes():
    import gmsh

    from eit_fenicsx.mesh.nodes import lattice

    gmsh.initialize(interruptible=False)
    try:
        for degree in (2, 3):
            kind = gmsh.model.mesh.getElementType("Tetrahedron", degree)
            nodes = gmsh.model.mesh.getElementProperties(kind)[4].reshape(-1, 3)
            assert lattice(3, degree)[:, 1:] / degree == pytest.approx(nodes)
    finally:
        gmsh.finalize()


def test_a_shape_of_the_wrong_dimension():
    with pytest.raises(eit.InputError, match="Use: sphere, ellipsoid, rod"):
        eit.Model(CAN).simulate(eit.Phantom(1.0, [eit.Circle(0.3, 0, 0, 2)]))


@pytest.mark.slow
def test_a_sphere_is_found_from_noisy_data_of_another_mesh(tmp_path):
    electrodes = eit.Electrodes(8, 0.4, 0.05, rings=[0.4, 0.9])
    setup = eit.Setup(CAN.domain, electrodes, eit.Protocol.standard(8, include_driven=True))
    data = eit.Model(setup, quality="fine").simulate(BALL, noise=1e-4, seed=0)
    fit = eit.invert(eit.Model(setup), data, fixed={"sigma": 1.5})
    assert fit.status == "converged"
    assert fit.phantom.parameters == pytest.approx(BALL.parameters, abs=0.02)
    fit.save(tmp_path / "fit.json")
    assert eit.Fit.load(tmp_path / "fit.json").setup == setup
    assert [axes.get_ylabel() for axes in eit.plot(fit).axes[:3]] == ["y (m)", "z (m)", "z (m)"]


def test_an_image_in_three_sections(tmp_path):
    model = eit.Model(CAN, mesh=eit.Mesh.generate(CAN, "paper", 0.2), order=1)
    image = eit.image(model, model.simulate(BALL), reference=model.simulate(eit.Phantom(0.5)))
    weights = image.change.clip(0) ** 2 * model.mesh.areas
    assert np.average(model.mesh.centroids, 0, weights) == pytest.approx([0.3, -0.2, 0.6], abs=0.2)
    figure = eit.plot(image, tmp_path / "image.png", truth=BALL)
    assert [axes.get_title()[0] for axes in figure.axes[:3]] == ["z", "y", "x"]


@pytest.mark.fenicsx
@pytest.mark.slow
def test_a_sphere_in_a_corner_refines_the_mesh_only_where_it_touches():
    model = eit.Model(CAN, "fenicsx", quality="fine")
    cells, changes = [], []
    for gap in (1e-2, 3e-5):
        ball = eit.Phantom(1.0, [eit.Sphere(0.3, 0.0, gap - 0.7, 0.3 + gap, 3.0)])
        hidden = eit.Phantom(1.0, [replace(ball.shapes[0], sigma=1.0)])
        changes.append(model.simulate(ball) - model.simulate(hidden))
        cells.append(len(discretisation(model).choose_for(ball).problem.mesh.cells))
    assert cells[1] < 1.5 * cells[0]
    assert relative(*changes) < 0.1
