"""Voltages against values that were computed without this project.

`references.npz` holds, for the setup `paper`: a P1 mesh, its σ and EIDORS 3.10's voltages on it;
and the empty disk and 20 circles (r, x, y, σ, background) from a boundary integral equation, good
to about 1e-6.
"""

from pathlib import Path

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import PAPER, rectangle, relative

REFERENCES = Path(__file__).with_name("references.npz")


def eidors_error(**options):
    file = np.load(REFERENCES)
    electrodes = [file["electrode_facets"][file["facet_electrode"] == k] for k in range(1, 17)]
    model = eit.Model(
        PAPER, mesh=eit.Mesh(file["points"], file["cells"], electrodes), order=1, **options
    )
    return relative(model.simulate(file["sigma"]), file["voltages"].ravel())


def test_same_mesh_as_eidors(backend):
    assert eidors_error(backend=backend) < 1e-9


@pytest.mark.fenicsx
@pytest.mark.parametrize("preconditioner", ["cholesky", "gamg"])
def test_same_mesh_as_eidors_with_either_preconditioner(preconditioner):
    assert eidors_error(backend="fenicsx", preconditioner=preconditioner) < 1e-9


@pytest.mark.parametrize(("quality", "cases", "bound"), [("default", 20, 1e-3), ("fine", 1, 2e-5)])
def test_exact_voltages(models, backend, quality, cases, bound):
    file, model = np.load(REFERENCES), models("paper", backend, quality)
    errors = [relative(model.simulate(eit.Phantom(0.7)), file["empty_voltages"])]
    for p, exact in zip(file["general_parameters"][:cases], file["general_voltages"], strict=False):
        errors.append(relative(model.simulate(eit.Phantom(p[4], [eit.Circle(*p[:4])])), exact))
    assert np.median(errors) <= bound
    assert max(errors) <= 5 * bound


def test_the_papers_discretisation_has_the_papers_error(models, backend):
    exact = np.load(REFERENCES)["empty_voltages"]
    assert (
        0.06 < relative(models("paper", backend, "paper").simulate(eit.Phantom(0.7)), exact) < 0.07
    )


@pytest.mark.parametrize("z", [1e-8, 1e-3, 1e2])
def test_resistance_of_a_bar(backend, z):
    width, height, depth, sigma = 3.0, 0.5, 0.2, 0.8
    protocol = eit.Protocol([[1, -1]], [[1, -1]])
    setup = eit.Setup(eit.Disk(1.0, depth), eit.Electrodes(2, height, [z, 3 * z]), protocol)
    model = eit.Model(setup, backend, mesh=rectangle(width, height, 9, 4), order=1)
    expected = (width / (sigma * height) + 4 * z / height) / depth
    assert model.simulate(np.full(72, sigma)) == pytest.approx([expected], rel=1e-11)


@pytest.mark.parametrize("sigma", [0.01, 0.3, 2.0, 9.0])
def test_the_smooth_step_keeps_a_circles_size(models, sigma):
    """Unshifted, the step makes a circle act up to 0.003 radii too large."""
    phantom, empty = eit.Phantom(1.0, [eit.Circle(0.35, -0.2, 0.3, sigma)]), eit.Phantom(1.0)
    smooth, sharp = (
        m.simulate(phantom) - m.simulate(empty) for m in (models(), models(quality="fine"))
    )
    by_radius = models().jacobian(phantom)[:, 0]
    assert abs(by_radius @ (smooth - sharp) / (by_radius @ by_radius)) < 8e-4
