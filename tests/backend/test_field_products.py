"""Products from the fields, against the Jacobian that each backend forms by itself."""

import math
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import SMALL, TWO_CIRCLES, relative, small_mesh
from eit_fenicsx.inverse.large.field_jacobian import prepare_products


@pytest.mark.parametrize(
    ("domain", "turn"),
    [
        (SMALL.domain, 1.0),
        pytest.param(SMALL.domain, 1 + 0.3j, marks=pytest.mark.slow),
        pytest.param(eit.Disk(0.2, height=math.inf), 1.0, marks=pytest.mark.slow),
    ],
)
def test_products_sums_and_squares_are_those_of_the_array(backend, domain, turn):
    model = eit.Model(replace(SMALL, domain=domain), backend, mesh=small_mesh("default"))
    sigma, rng = turn * TWO_CIRCLES.conductivity(model.mesh.centroids), np.random.default_rng(0)
    J, products = model.jacobian(sigma), prepare_products(model, sigma, None)
    model.simulate(2 * sigma)  # which must leave the products as they are
    weights, change = (rng.standard_normal(n) for n in J.shape)
    groups = rng.permutation(np.arange(len(sigma)) % 130)
    assert relative(products.times(change), J @ change) < 1e-9
    assert relative(products.transposed_times(weights), weights @ J) < 1e-9
    summed = (J * change) @ np.eye(130)[groups]
    assert relative(np.vstack(list(products.by_groups(groups, change))).T, summed) < 1e-9
    assert relative(products.sum_squares(weights > 0), np.sum(abs(J[weights > 0]) ** 2, 0)) < 1e-9
