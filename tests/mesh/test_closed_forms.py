"""Four-electrode readings on each kind of body, against closed forms and series."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import eval_legendre

import eit_fenicsx as eit
from cases import relative
from closed_forms import in_box, point_readings, rows_setup

pytestmark = pytest.mark.slow

ROWS = [[1, 4, 2, 3], [1, 2, 3, 4], [1, 3, 2, 4]]


def assert_within_one_percent(setup, green, phantom):
    centres = np.array(setup.electrodes.positions)
    expected = point_readings(setup.protocol, green(centres[:, None], centres))
    ours = eit.Model(setup).simulate(phantom)
    assert ours == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("z", "placement"),
    [(4 * [0.1], "wall"), ([0.03, 0.1, 0.06, 0.0], ["inside", "wall", "inside", "wall"])],
)
def test_a_box_with_lid_electrodes_and_probes(z, placement):
    xy = [[0.05, 0.06], [0.11, 0.09], [0.17, 0.08], [0.24, 0.14]]
    electrodes = eit.Electrodes(4, 0.004, 0.01, positions=np.c_[xy, z], placement=placement)
    setup = rows_setup(eit.Box([0.3, 0.2, 0.1]), electrodes, ROWS)
    assert_within_one_percent(setup, in_box([0.3, 0.2, 0.1], 0.5), eit.Phantom(0.5))


@pytest.mark.parametrize("lower", [0.1, 0.01, 1.0])
def test_a_half_space_of_one_or_two_layers(lower):
    line = eit.Electrodes(4, 0.05, 0.1, positions=[[500 + x, 70, 0] for x in (0, 2, 4, 6)])
    top = [eit.Region("soil", 0.1, eit.Layer(bottom=-1.5))] * (lower != 0.1)
    setup = replace(rows_setup(eit.HalfSpace(), line, ROWS), regions=top)

    def green(a, b):
        r, n = np.linalg.norm(a - b, axis=-1)[..., None] + 1e-9, np.arange(-300, 301)
        reflection = (0.1 - lower) / (0.1 + lower)
        return np.sum(reflection ** abs(n) / np.hypot(r, 2 * n * 1.5), axis=-1) / (2 * np.pi * 0.1)

    assert_within_one_percent(setup, green, eit.Phantom(lower))


def test_three_shells_with_a_skull_twenty_times_less_conductive():
    radii, sigmas = np.array([0.08, 0.085, 0.092]), [0.33, 0.0165, 0.33]
    ways = np.array([[0, 0, 1], [0.7, 0.1, 0.7], [0.9, -0.5, 0.1], [-0.6, -0.8, 0.2]])
    places = radii[2] * ways / np.linalg.norm(ways, axis=1, keepdims=True)
    shells = [
        eit.Region(n, sigmas[k], eit.Sphere(radii[k], 0, 0, 0, 1))
        for k, n in [(1, "skull"), (0, "brain")]
    ]
    setup = rows_setup(eit.Ball(radii[2]), eit.Electrodes(4, 0.003, 0.01, positions=places), ROWS)

    def green(a, b):
        """Carry each harmonic's r σ u′ / u outward, and sum how it differs from a plain ball's."""
        n = np.arange(1, 300)
        flux = sigmas[0] * n
        for k in (1, 2):
            ratio = (sigmas[k] * n - flux) / (sigmas[k] * (n + 1) + flux)
            ratio = ratio * (radii[k - 1] / radii[k]) ** (2 * n + 1)
            flux = sigmas[k] * (n - (n + 1) * ratio) / (1 + ratio)
        cos = np.minimum(np.sum(a * b, axis=-1) / radii[2] ** 2, 1 - 1e-9)
        half = np.sqrt((1 - cos) / 2)
        plain = (1 / half - 2 - np.log(half + half**2)) / sigmas[2]
        rest = eval_legendre(n, cos[..., None]) @ ((2 * n + 1) * (1 / flux - 1 / (sigmas[2] * n)))
        return (plain + rest) / (4 * np.pi * radii[2])

    assert_within_one_percent(replace(setup, regions=shells), green, eit.Phantom(sigmas[2]))


def test_bands_round_a_core():
    bands = eit.Electrodes(4, 0.06 * np.pi, 0.01, rings=[0.05, 0.1, 0.15, 0.2], height=0.004)
    model = eit.Model(rows_setup(eit.Cylinder(0.03, 0.25), bands, [[1, 4, 2, 3]]))
    assert model.simulate(eit.Phantom(0.1)) == pytest.approx(
        1e-3 * 0.05 / (0.1 * np.pi * 0.03**2), rel=0.01
    )


def test_a_probe_has_the_resistance_of_a_sphere():
    probes = eit.Electrodes(2, 0.02, 1e-3, positions=[[0, 0, -1], [1, 0, -1]], placement="inside")
    model = eit.Model(eit.Setup(eit.HalfSpace(), probes, eit.Protocol([[1, -1]], [[1, -1]])))
    spreading = (1 / 0.01 - 1 + 1 / 2 - 1 / 5**0.5) / (4 * np.pi)
    assert model.simulate(eit.Phantom(1.0)) == pytest.approx(
        2 * (spreading + 1e-3 / (np.pi * 0.02**2)), rel=0.01
    )


@pytest.mark.parametrize(
    ("domain", "ends", "area", "length"),
    [
        (eit.Cylinder(0.1, 0.3), {"positions": [[0, 0, 0], [0, 0, 0.3]]}, np.pi * 0.01, 0.3),
        (
            eit.Box([0.5, 0.2, 0.1]),
            {"positions": [[0, 0.1, 0.05], [0.5, 0.1, 0.05]], "height": 0.1},
            0.02,
            0.5,
        ),
    ],
)
def test_plates_that_cover_two_ends(domain, ends, area, length):
    setup = eit.Setup(
        domain, eit.Electrodes(2, 0.2, 0.05, **ends), eit.Protocol([[1, -1]], [[1, -1]])
    )
    model = eit.Model(setup, mesh=eit.Mesh.generate(setup, size=0.1))
    assert model.simulate(eit.Phantom(2.0)) == pytest.approx((length / 2 + 0.1) / area, rel=1e-4)


@pytest.mark.parametrize(
    "outline", [eit.Oval(0.7, 1.0), eit.Polygon([[0, 0], [2, 0], [1.5, 1], [0, 1]])]
)
def test_a_prism_with_full_height_electrodes_is_the_slab(outline):
    electrodes, protocol = eit.Electrodes(5, 0.5, 0.05, 30), eit.Protocol.standard(5)
    slab = eit.Setup(replace(outline, depth=0.3), electrodes, protocol)
    tank = eit.Setup(eit.Prism(outline, 0.3), replace(electrodes, height=0.3), protocol)
    assert relative(*(eit.Model(s).simulate(eit.Phantom(1.0)) for s in (tank, slab))) < 0.003
