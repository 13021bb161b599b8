"""A half-space's mesh reaches far beyond its electrodes. That padding must set no scale."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import eit_fenicsx as eit
from each_body import BODIES
from eit_fenicsx.inverse.priors.learnt import moments_on
from eit_fenicsx.result.images.figures_of_merit import figures_of_merit
from eit_fenicsx.studies.cross_check import cross_check

GROUND = eit.Setup(*BODIES["half-space"], eit.Protocol.standard(4))
TARGET = eit.Sphere(0.3, 1.0, 0.5, -0.4, 1.1)


@pytest.fixture(scope="module")
def mesh():
    return eit.Mesh.generate(GROUND, "paper", 0.15)


@pytest.mark.slow
def test_a_kernel_keeps_its_variance_under_the_electrodes(mesh):
    prior = eit.GaussianPrior.from_kernel(lambda a, b: np.exp(-cdist(a, b, "sqeuclidean") / 0.4**2))
    variances = np.sum(moments_on(prior, mesh)[1] ** 2, axis=1)
    low, high = GROUND.domain.bounds
    is_shown = ((low < mesh.centroids) & (mesh.centroids < high)).all(axis=1)
    assert variances.max() < 1 + 1e-6
    assert np.quantile(variances[is_shown], 0.05) > 0.9


def test_figures_of_merit_are_in_radii_of_the_part_under_the_electrodes(mesh):
    change = np.log(eit.Phantom(1.0, [TARGET]).conductivity(mesh.centroids))
    figures = figures_of_merit(mesh, change, 1.0, TARGET)
    assert figures["resolution"] == pytest.approx(TARGET.r / GROUND.domain.scale, rel=0.4)
    assert figures["amplitude_response"] == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_the_colours_of_a_design_span_what_is_shown(mesh):
    model = eit.Model(GROUND, mesh=mesh, order=1)
    figure = eit.plot(eit.design(model, eit.Phantom(1.0, [TARGET]), noise=1e-3, drives=1))
    (picture,) = figure.axes[0].images
    assert picture.norm.vmin < np.ma.median(picture.get_array()) < picture.norm.vmax


@pytest.mark.slow
def test_the_check_of_backends_draws_shapes_that_fit():
    model = eit.Model(GROUND, mesh=eit.Mesh.generate(GROUND, "paper", 0.3), order=1)
    assert all(check.passed for check in cross_check([model, model], seed=0))
