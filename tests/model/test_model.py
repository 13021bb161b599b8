import subprocess
import sys

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import PAPER, SMALL, TWO_CIRCLES, small_mesh


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"backend": "fenix"}, "Unknown backend"),
        ({"quality": "best"}, "Unknown quality"),
        ({"order": 4}, "order must be"),
        ({"device": "tpu"}, "Unknown device"),
        ({"mesh": "disk.msh"}, "Mesh.load"),
    ],
)
def test_bad_settings(arguments, cause):
    with pytest.raises(eit.InputError, match=cause):
        eit.Model(PAPER, **arguments)


def test_a_mesh_of_another_rig():
    with pytest.raises(eit.InputError, match="1 to 8, but the setup has 16"):
        eit.Model(PAPER, mesh=small_mesh())


def test_bad_conductivities(backend):
    model = eit.Model(SMALL, backend, quality="paper", mesh=small_mesh())
    cells = len(model.mesh.cells)
    for sigma, cause in [
        (np.ones(7), f"expected {cells}, found 7"),
        (np.r_[np.ones(cells - 1), -1], f"cell {cells} must be positive"),
        (np.full(cells, np.nan), "must be finite"),
        (np.ones(cells, dtype=complex), "real"),
        (eit.Phantom(1, [eit.Circle(0.1, 0.15, 0, 2)]), "0.05 m outside"),
    ]:
        with pytest.raises(eit.InputError, match=cause):
            model.simulate(sigma)


def test_noise_is_seeded_and_of_the_stated_size():
    model = eit.Model(SMALL, quality="paper", mesh=small_mesh())
    clean = model.simulate(TWO_CIRCLES)
    noisy = np.array([model.simulate(TWO_CIRCLES, noise=0.01, seed=seed) for seed in range(50)])
    assert np.std(noisy - clean) == pytest.approx(0.01 * np.sqrt(np.mean(clean**2)), rel=0.05)
    assert np.array_equal(noisy[3], model.simulate(TWO_CIRCLES, noise=0.01, seed=3))


def test_importing_the_package_and_its_help_loads_nothing_heavy():
    code = (
        "import sys, eit_fenicsx, eit_fenicsx.cli;"
        "print(*{'jax', 'dolfinx', 'gmsh', 'numpy', 'pyadjoint', 'jax_backend'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
