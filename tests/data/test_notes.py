"""Warnings of a tall body that is described as a slab, and of swapped files."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import eit_fenicsx as eit
from cases import INPUTS, shared
from eit_fenicsx.data.falloff import note_falloff
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.data.rig.four_electrode import disk_transfer
from eit_fenicsx.model.variants import with_protocol

FLAT = eit.Setup.load(INPUTS / "trunk_flat.toml")
EMPTY = eit.Phantom(0.2, [])


@pytest.fixture(scope="module")
def slab():
    return eit.Model(FLAT, quality="paper")


def says(words, notes):
    return words in " ".join(notes)


def with_gains(values, deviation, seed=0):
    return values * np.random.default_rng(seed).lognormal(0, deviation, np.shape(values))


def cylinder_frame(protocol, height):
    """Of small electrodes half-way up a uniform cylinder of radius 1, from its Bessel series."""
    n, k = np.arange(1, 129)[:, None], 2 * np.pi / height * np.arange(1, int(25 * height))
    ratios = 1 / (n + k * special.ive(n + 1, k) / special.ive(n, k).clip(1e-300))
    modes = (1 / n[:, 0] + 2 * ratios @ np.exp(-((0.02 * k) ** 2))) * np.exp(-((0.02 * n.T) ** 2))
    angles = 2 * np.pi * np.arange(protocol.electrodes) / protocol.electrodes
    transfer = np.cos((angles[:, None] - angles)[..., None] * n[:, 0]) @ modes[0]
    return (protocol.drives @ transfer @ protocol.measures.T)[*protocol.pairs.T]


@pytest.mark.parametrize("gains", [0, 0.05, 0.15])
def test_a_trunk_that_is_described_as_a_slab(slab, gains):
    notes = prepare(slab, with_gains(eit.read(INPUTS / "trunk.csv").values, gains)).notes
    assert says("as in a 3D body", notes) and says("`height = inf` under [domain]", notes)


@pytest.mark.parametrize("height", [2, 6])
@pytest.mark.parametrize(
    ("count", "drive", "measure"),
    [
        (8, "adjacent", "adjacent"),
        (12, "adjacent", "adjacent"),
        (24, "adjacent", "electrodes"),
        (32, "adjacent", "adjacent"),
        (32, "skip-4", "skip-4"),
        (16, "trigonometric", "electrodes"),
    ],
)
def test_other_rings_and_patterns_on_tall_bodies(count, drive, measure, height):
    protocol = eit.Protocol.standard(count, drive, measure)
    setup = eit.Setup(FLAT.domain, eit.Electrodes(count, 0.005, 0.01), protocol)
    tall, flat = cylinder_frame(protocol, height), cylinder_frame(protocol, 0.01)
    assert note_falloff(setup, protocol, tall, disk_transfer(count))
    assert not note_falloff(setup, protocol, flat, disk_transfer(count))


def test_bodies_that_are_not_slabs_get_no_such_warning():
    values, long = cylinder_frame(FLAT.protocol, 6), eit.Disk(0.2, height=math.inf)
    tall, chest = eit.Setup.load(INPUTS / "trunk_tall.toml"), eit.Setup.load("adult")
    for setup in (replace(FLAT, domain=long), tall, chest):
        assert not note_falloff(setup, FLAT.protocol, values, disk_transfer(16))


@pytest.mark.parametrize("sigma", [1e-3, 0.6, 2, 200])
@pytest.mark.parametrize(("r", "x"), [(0.06, 0), (0.1, 0), (0.12, 0), (0.1, 0.08), (0.05, 0.14)])
def test_objects_in_a_slab_are_not_its_height(slab, r, x, sigma):
    values = slab.simulate(np.where(np.hypot(*(slab.mesh.centroids - [x, 0]).T) < r, sigma, 0.2))
    assert not says("3D", prepare(slab, with_gains(values, 0.01)).notes)


@pytest.mark.parametrize("patterns", [("adjacent",) * 2, ("trigonometric", "electrodes")])
@pytest.mark.parametrize(
    "circle", [(0.05, 0.03, 0, 9), (0.04, 0.1, 0.05, 1e-3), (0.03, 0, -0.15, 1)]
)
def test_swapped_files(slab, patterns, circle):
    model = with_protocol(slab, eit.Protocol.standard(16, *patterns, 1e-3))
    empty, full = (
        with_gains(with_gains(model.simulate(phantom), 2e-3), 5e-4, seed)
        for seed, phantom in enumerate([EMPTY, eit.Phantom(0.21, [eit.Circle(*circle)])], 1)
    )
    assert says("may be swapped", prepare(model, empty, full).notes)
    assert not says("swapped", prepare(model, full, empty).notes)


def test_a_noisy_reference_or_a_moving_object_is_no_swap(slab):
    empty = slab.simulate(EMPTY)
    assert not says("swapped", prepare(slab, empty, with_gains(empty, 0.05)).notes)
    near, deep = (
        slab.simulate(eit.Phantom(0.2, [eit.Circle(0.04, x, 0, 2)])) for x in (0.14, -0.1)
    )
    assert not says("swapped", prepare(slab, deep, near).notes)


def test_an_insulator_that_makes_a_tall_tank_look_flat_is_no_swap(slab):
    tall = cylinder_frame(FLAT.protocol, 1.5)
    rod = slab.simulate(eit.Phantom(0.2, [eit.Circle(0.09, 0, 0, 1e-3)])) / slab.simulate(EMPTY)
    assert not says("swapped", prepare(slab, tall * rod, tall).notes)


@pytest.mark.slow
def test_every_result_of_swapped_kit4_files_says_so(models):
    empty, ring = (eit.read(shared(f"data/kit4/datamat_1_{k}.mat")) for k in (0, 2))
    model = models("kit4", quality="paper")
    for result in (
        eit.invert(model, empty, reference=ring),
        eit.image(model, empty, reference=ring, linear=True),
        eit.LiveImager(model, empty, reference=ring).image,
    ):
        assert says("may be swapped", result.warnings)
