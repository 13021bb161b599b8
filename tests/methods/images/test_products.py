"""A large image, which keeps no Jacobian, against the same one from arrays."""

import copy

import pytest

import eit_fenicsx as eit
from cases import CAN, relative
from eit_fenicsx.inverse.parameters import jacobian_products
from eit_fenicsx.inverse.priors import cell_prior

pytestmark = pytest.mark.fenicsx


@pytest.mark.parametrize("prior", ["smoothness", "tv"])
def test_products_and_mumps_give_the_image_of_arrays_and_superlu(prior, monkeypatch):
    model = eit.Model(CAN, "fenicsx", mesh=eit.Mesh.generate(CAN, "paper", 0.3), order=1)
    ball = eit.Phantom(1.0, [eit.Sphere(0.4, 0.4, 0.1, 0.6, 3.0)])
    frame, empty = (model.simulate(p, noise=1e-4, seed=0) for p in (ball, eit.Phantom(1.0)))
    expected = eit.image(model, frame, reference=empty, prior=prior)
    monkeypatch.setattr(jacobian_products, "_LARGE", 0)
    monkeypatch.setattr(cell_prior, "_MANY", 100)
    monkeypatch.setattr(cell_prior, "splu", None)
    formed, form = [], jacobian_products.JacobianProducts.array
    monkeypatch.setattr(
        jacobian_products.JacobianProducts, "array", lambda J: formed.append(1) or form(J)
    )
    image = eit.image(model, frame, reference=empty, prior=prior)
    assert formed
    assert (image.status, image.iterations) == (expected.status, expected.iterations)
    assert relative(image.change, expected.change) < 1e-6
    monkeypatch.undo()
    assert relative(copy.deepcopy(image).std, expected.std) < 1e-6
