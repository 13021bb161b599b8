"""The ellipsoid, the rod, and shapes that users define."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation
from scipy.special import gamma

import eit_fenicsx as eit
from cases import CAN, SMALL, assert_backends_agree, relative
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.region import covers
from eit_fenicsx.problem.interior.shapes import KINDS, canonical_form, example, reorient
from eit_fenicsx.setup.document import document_of, setup_of

EGG = eit.Ellipsoid(0.5, 0.3, 0.2, 0.1, -0.1, 0.6, 2.0, 10, -20, 100)
ROD = eit.Rod(0.2, 0.9, 0.1, -0.1, 0.65, 0.3, 30, -100)


@dataclass(frozen=True)
class Paver(eit.Shape):
    side: float
    x: float
    y: float
    sigma: float

    lengths = ("side",)

    def level(self, m, p, offset):
        return m.sqrt(offset[0] ** 4 + offset[1] ** 4 + 1e-60) / (p["side"] / 2) ** 2


def test_an_ellipsoid_is_turned_as_scipy_turns_it():
    tips = Rotation.from_rotvec([10, -20, 100], degrees=True).apply(np.diag([0.5, 0.3, 0.2]))
    assert LevelSet(EGG).beyond(tips + LevelSet(EGG).centre) == pytest.approx(0, abs=1e-12)


def test_a_rod_leans_as_stated():
    rod = eit.Rod(0.1, 2, 0, 0, 0, 1, 18, 24)
    on_it = [[0.6 * 0.5, 0.8 * 0.5, 0.75**0.5], [-0.08, 0.06, 0]]
    assert LevelSet(rod).beyond(np.array(on_it)) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("shape", [EGG, ROD])
def test_volume_and_canonical_form(shape):
    assert ConvexHull(shape.outline).volume == pytest.approx(shape.volume, rel=0.02)
    same = canonical_form(shape)
    assert LevelSet(same).beyond(shape.outline) == pytest.approx(0, abs=1e-12)
    assert np.linalg.norm([getattr(same, name) for name in same.angles]) < 90
    assert type(example(KINDS[shape.kind])) is type(shape)


@pytest.mark.parametrize("shape", [EGG, ROD])
def test_a_mirror_image(shape):
    mirror, centre = (
        Rotation.from_rotvec([0, 0, 1]).as_matrix() * [1, 1, -1],
        LevelSet(shape).centre,
    )
    points = centre + (shape.outline - centre) @ mirror.T
    assert LevelSet(reorient(shape, mirror)).beyond(points) == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
def test_a_rod_is_fitted_from_a_start():
    electrodes = eit.Electrodes(8, 0.4, 0.05, rings=[0.4, 0.9], layout="zigzag")
    setup = eit.Setup(CAN.domain, electrodes, eit.Protocol.standard(8, include_driven=True))
    model = eit.Model(setup, mesh=eit.Mesh.generate(setup, "paper", 0.15), order=1)
    truth = eit.Phantom(1.0, [eit.Rod(0.3, 0.8, 0.2, -0.1, 0.65, 0.3, 20, 0)])
    start = eit.Phantom(1.0, [eit.Rod(0.25, 0.7, 0.1, 0, 0.6, 0.3)])
    data, empty = model.simulate(truth), model.simulate(eit.Phantom(1.0))
    fit = eit.invert(model, data, reference=empty, start=start, fixed={"sigma": 0.3})
    assert LevelSet(fit.phantom.shapes[0]).beyond(truth.shapes[0].outline) == pytest.approx(
        0, abs=0.02
    )


@pytest.mark.slow
@pytest.mark.fenicsx
def test_the_backends_agree_on_them_with_taylor_order_2():
    upright = replace(ROD, x=-0.5, tilt_x=0, tilt_y=0)
    phantom = eit.Phantom(1.0, [replace(EGG, x=0.4), upright])
    mesh = eit.Mesh.generate(CAN, "paper", 0.25)
    assert_backends_agree(CAN, phantom, mesh=mesh, order=1)
    model, p = eit.Model(CAN, "fenicsx", mesh=mesh, order=1), phantom.parameters
    step = np.random.default_rng(0).normal(size=len(p))
    base, slope = model.simulate(phantom), model.jacobian(phantom) @ step
    large, small = (
        np.linalg.norm(model.simulate(phantom.with_parameters(p + h * step)) - base - h * slope)
        for h in (2e-4, 1e-4)
    )
    assert np.log2(large / small) == pytest.approx(2, abs=0.1)


@pytest.mark.slow
def test_a_users_shape_is_simulated_with_and_without_a_mesh_along_it():
    paver = Paver(0.1, 0.05, 0.02, 2.0)
    assert (paver.kind, KINDS["paver"]) == ("paver", Paver)
    assert LevelSet(paver).content == pytest.approx(0.1**2 * gamma(1.25) ** 2 / gamma(1.5))
    models = (eit.Model(SMALL, quality=quality) for quality in ("default", "fine"))
    changes = (m.simulate(eit.Phantom(1.0, [paver])) - m.simulate(eit.Phantom(1.0)) for m in models)
    assert relative(*changes) < 0.02


def test_a_class_that_breaks_the_protocol():
    @dataclass(frozen=True)
    class Circle(Paver):
        def level(self, m, p, offset):
            return m.sqrt(offset[0] ** 2 + offset[1] ** 2) / p["side"]

    @dataclass(frozen=True)
    class Sizeless(Paver):
        lengths = ()

    assert KINDS["circle"] is eit.Circle
    with pytest.raises(eit.InputError, match="square of the offset"):
        Circle(1, 0, 0, 1)
    with pytest.raises(eit.InputError, match="lengths ="):
        Sizeless(1, 0, 0, 1)


def test_a_region_of_a_users_shape_is_saved_without_its_class():
    @dataclass(frozen=True)
    class Egg(eit.Ellipsoid):
        kind = "egg"

    for setup, shape in ((SMALL, Paver(0.1, 0, 0, 1)), (CAN, Egg(0.5, 0.3, 0.2, 0, 0, 0.6, 1))):
        document = document_of(replace(setup, regions=[eit.Region("own", 2.0, shape)]))
        assert "shape" not in document["regions"][0]
        centre, (region,) = LevelSet(shape).centre, setup_of(document).regions
        assert covers(region, centre + 0.95 * (shape.outline - centre)).all()
        assert not covers(region, centre + 1.05 * (shape.outline - centre)).any()
