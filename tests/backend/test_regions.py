"""Regions under a phantom's shapes, against one σ per cell and against differences."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import SMALL, TWO_CIRCLES, relative, small_mesh
from eit_fenicsx.backend.embedding import Fitted, Regions
from eit_fenicsx.model.model import discretisation, model_of

CIRCLE = eit.Phantom(0.5, TWO_CIRCLES.shapes[:1])


def with_regions(backend, embedding, phantom, sigma):
    """A model whose left has its own σ and whose top has a share, and σ under the shapes."""
    mesh = small_mesh()
    quality = "paper" if embedding == "arctan" else "default"
    base = discretisation(eit.Model(SMALL, backend, quality=quality, mesh=mesh, order=1))
    x, y = mesh.centroids.T
    regions = Regions(np.where(x < -0.05, 0.0, np.where(y > 0.04, 0.3, 1.0)), sigma * (x < -0.05))
    problem = replace(base.problem, regions=regions)
    if embedding == "fitted":
        problem = replace(problem, embedding=Fitted.on(mesh, phantom, SMALL.domain))
    under = regions.share * phantom.background + regions.sigma
    return model_of(replace(base, problem=problem)), under


@pytest.mark.parametrize(
    ("embedding", "phantom", "known"),
    [
        ("step", CIRCLE, 2.0),
        ("arctan", CIRCLE, 2 + 1j),
        ("fitted", CIRCLE, 2 + 1j),
        ("step", eit.Phantom(0.5), 2 + 1j),
    ],
)
def test_voltages_and_jacobian(backend, embedding, phantom, known):
    model, under = with_regions(backend, embedding, phantom, known)
    p, x = phantom.parameters, model.mesh.centroids
    if embedding == "fitted":
        sigma = np.where(phantom.conductivity(x) == phantom.background, under, 1.5)
    else:  # P1 takes the step at the centroids
        step = discretisation(model).problem.embedding
        sigma = step.sigma(np, phantom, [*p[:-1], under], step.width, list(x.T))
    assert relative(model.simulate(phantom), model.simulate(sigma)) < 1e-11
    step = 1e-6 * p * np.linspace(1, 2, len(p))
    ahead, behind = (model.simulate(phantom.with_parameters(p + s)) for s in (step, -step))
    assert relative(model.jacobian(phantom) @ step, (ahead - behind) / 2) < 1e-6
