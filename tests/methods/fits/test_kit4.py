"""The real tank of Hauptmann et al. (arXiv:1704.01178).

Positions are model-estimated from the archive's photographs, as (x, y, r) in tank radii.
"""

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import shared

RINGS = {
    "1_2": [(-0.05, 0.28, 0.27)],
    "2_3": [(0.44, 0.39, 0.17), (0.25, -0.39, 0.27)],
    "3_4": [(-0.43, 0.35, 0.17), (0.38, 0.14, 0.27), (-0.34, -0.51, 0.17)],
}


def invert(model, case, **options):
    data, empty = (eit.read(shared(f"data/kit4/datamat_{name}.mat")) for name in (case, "1_0"))
    return eit.invert(model, data, reference=empty, **options)


def test_one_ring(models, backend):
    fit = invert(models("kit4", backend), "1_2")
    (ring,), (x, y, r) = fit.phantom.shapes, RINGS["1_2"][0]
    assert fit.status == "converged"
    assert np.hypot(ring.x / 0.14 - x, ring.y / 0.14 - y) < 0.05
    assert abs(ring.r / 0.14 - r) < 0.025
    assert fit.relative_residual < 0.08


def test_plastic_is_resistive(models):
    fit = invert(models("kit4"), "1_1")
    assert fit.status == "converged"
    assert fit.phantom.shapes[0].sigma < 0.1 * fit.phantom.background


@pytest.mark.parametrize("case", RINGS)
@pytest.mark.slow
def test_auto_finds_every_ring(models, case):
    fit = invert(models("kit4"), case, circles="auto")
    found = np.array([[ring.x, ring.y] for ring in fit.phantom.shapes]) / 0.14
    assert (fit.status, len(found)) == ("converged", len(RINGS[case]))
    for x, y, _ in RINGS[case]:
        assert np.linalg.norm(found - [x, y], axis=1).min() < 0.07


@pytest.mark.parametrize("case", ["6_1", "8_1"])
@pytest.mark.slow
def test_what_is_no_circle_is_a_poor_fit(models, case):
    assert invert(models("kit4"), case).status == "poor_fit"


def test_the_reference_against_itself(models):
    assert invert(models("kit4"), "1_0").status == "no_anomaly"
