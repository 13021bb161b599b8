from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import INPUTS
from eit_fenicsx.data.symmetry import blind_symmetries

OPPOSITE = eit.Setup.load(INPUTS / "opposite.toml")
RING = eit.Setup(eit.Cylinder(1.0, 2.0), eit.Electrodes(8, 0.2, 0.01), eit.Protocol.standard(8))


def images(setup, used=None):
    """Where each symmetry takes one point, and whether it is exact."""
    point = np.array([0.04, 0.02, 0.3][: setup.domain.dim])
    moves = blind_symmetries(setup, np.ones(len(setup.protocol), bool) if used is None else used)
    return sorted((*move(point).round(2).tolist(), move.is_exact) for move in moves)


def with_electrodes(setup, **changes):
    return replace(setup, electrodes=replace(setup.electrodes, **changes))


@pytest.mark.parametrize(
    "patterns",
    [("adjacent",), ("opposite",), ("skip-3", "skip-3"), ("trigonometric", "electrodes")],
)
def test_usual_protocols_have_none(patterns):
    assert images(replace(OPPOSITE, protocol=eit.Protocol.standard(16, *patterns))) == []


def test_opposite_pairs_are_blind_to_half_a_turn():
    assert images(OPPOSITE) == [(-0.04, -0.02, True)]
    assert images(replace(OPPOSITE, domain=eit.Oval(0.12, 0.1))) == [(-0.04, -0.02, True)]


def test_regions_and_misplaced_electrodes_make_it_inexact():
    one, other = (eit.Region(f"{x}", 1.0, eit.Circle(0.02, x, 0, 1)) for x in (0.05, -0.05))
    assert images(replace(OPPOSITE, regions=[one])) == [(-0.04, -0.02, False)]
    assert images(replace(OPPOSITE, regions=[one, other])) == [(-0.04, -0.02, True)]
    angles = (22.5 * np.arange(16) + (np.arange(16) == 3)).tolist()
    assert images(with_electrodes(OPPOSITE, positions=angles)) == [(-0.04, -0.02, False)]


def test_only_the_used_readings_count():
    # The first two are their own reciprocals' images across the x axis, and the third is not.
    protocol = eit.Protocol.four_electrode(16, [(2, 3, 16, 15), (4, 7, 14, 11), (1, 2, 4, 5)])
    setup = replace(OPPOSITE, protocol=protocol)
    assert images(setup) == []
    assert images(setup, np.array([True, True, False])) == [(0.04, -0.02, True)]


def test_one_ring_cannot_tell_above_from_below_and_two_can():
    assert images(RING) == [(0.04, 0.02, 1.7, True)]
    assert images(with_electrodes(RING, rings=[0.8])) == [(0.04, 0.02, 1.3, False)]
    assert images(with_electrodes(RING, rings=[0.7, 1.3])) == []


@pytest.mark.parametrize(("electrodes_at", "count"), [(0.5, 0), (0.25, 1)])
def test_a_body_that_ends_at_the_electrodes_has_no_mirror_image(electrodes_at, count):
    """Electrodes in a line: along the top of a rectangle, or on a step that the body rises past."""
    step = [(3, electrodes_at), (-0.1, electrodes_at)]
    wall = [(-1, 0), (3, 0), *step, (-0.1, 0.5), (-1, 0.5)]
    places = [(x, electrodes_at) for x in (0.1, 0.25, 0.45, 0.55, 0.8, 1.0)]
    domain = eit.Polygon(list(dict.fromkeys(wall)))
    electrodes = eit.Electrodes(6, 0.02, 0.01, positions=places)
    assert len(images(eit.Setup(domain, electrodes, eit.Protocol.standard(6)))) == count
