import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import PAPER, SMALL, TWO_CIRCLES, keep_apart, small_mesh
from eit_fenicsx.model.unit_transfer import unit_transfer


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
        (np.full(cells, -1 + 1j), "cell 1 must be passive"),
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


def test_potentials_at_quality_fine_come_from_the_mesh_along_the_outline(backend):
    """Round a concentric circle the first mode is x·(1 + μ) inside, and x·(1 + μ·r²/ρ²) outside."""
    model, radius, mu = eit.Model(PAPER, backend, quality="fine"), 0.4, (1 - 50) / (1 + 50)
    u = model.potentials(eit.Phantom(1.0, [eit.Circle(radius, 0, 0, 50.0)]))[0]
    x, rho = model.mesh.points[:, 0], np.linalg.norm(model.mesh.points, axis=1)
    first = x * (1 + mu * (radius / np.maximum(rho, radius)) ** 2)
    deep = rho < 0.55  # where the electrodes' own modes, from the 15th on, have died out
    expected = first[deep] * (first[deep] @ u[deep]) / (first[deep] @ first[deep])
    assert np.abs(u[deep] - expected).max() < 3e-4 * np.abs(expected).max()


def test_the_kept_transfer_is_the_solved_one(tmp_path, monkeypatch):
    keep_apart(monkeypatch, "transfers", tmp_path)
    setup = eit.Setup.load("kit4")
    deeper = replace(setup, domain=replace(setup.domain, depth=2 * setup.domain.depth))
    first, kept, other = (
        unit_transfer(eit.Model(s, quality="paper")) for s in (setup, setup, deeper)
    )
    assert (first == kept).all()
    assert first == pytest.approx(2 * other, rel=1e-8)
    for entry in tmp_path.glob("*.npz"):
        entry.write_bytes(entry.read_bytes()[:200])
    assert unit_transfer(eit.Model(setup, quality="paper")) == pytest.approx(first, rel=1e-10)
