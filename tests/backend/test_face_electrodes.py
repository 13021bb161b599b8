"""Electrodes on the face of a sheet, whose contact is a term over cells."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import iv

import eit_fenicsx as eit
from cases import relative
from closed_forms import point_readings, rows_setup
from eit_fenicsx.model.model import discretisation

PLACES = [[0.05, 0.01], [-0.02, 0.06], [-0.06, -0.03], [0.01, -0.04]]
ROWS = [[1, 2, 3, 4], [1, 3, 2, 4], [1, 4, 2, 3]]
SKIN = rows_setup(
    eit.Disk(0.1, depth=1e-3),
    eit.Electrodes(4, 0.003, 1e-4, positions=PLACES, placement="face"),
    ROWS,
)
MIXED = replace(
    SKIN,
    electrodes=eit.Electrodes(
        4,
        0.02,
        [0.01, 0.02, 0.1, 0.03],
        positions=[[0.1, 0], *PLACES[1:]],
        placement=["wall", *3 * ["face"]],
    ),
)


def test_readings_against_the_disks_greens_function():
    a = np.array(PLACES) @ [1, 1j] / 0.1
    green = -np.log(abs((a[:, None] - a) * (1 - a[:, None] * a.conj())) + 1e-30) / (
        2 * np.pi * 2e-3
    )
    assert eit.Model(SKIN).simulate(eit.Phantom(2.0)) == pytest.approx(
        point_readings(SKIN.protocol, green), rel=0.01
    )


@pytest.mark.parametrize("z", [1e-8, 1e-5, 1e-3, 1e-1])
def test_a_patchs_resistance_with_its_contact_impedance(z):
    """Under a round patch the potential is Bessel's function, over the length √(z σ depth)."""
    pair = eit.Electrodes(2, 0.004, z, positions=[[-0.05, 0], [0.05, 0]], placement="face")
    model = eit.Model(eit.Setup(SKIN.domain, pair, eit.Protocol([[1, -1]], [[1, -1]])))
    ratio = 0.002 / np.sqrt(z * 2e-3)
    contact = iv(0, ratio) / (ratio * iv(1, ratio))
    expected = (np.log(0.1 / 0.002 * 1.25 / 0.75) + contact) / (np.pi * 2e-3)
    assert model.simulate(eit.Phantom(2.0)) == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize("setup", [SKIN, MIXED])
def test_files_keep_them(tmp_path, setup):
    mesh = eit.Mesh.generate(setup, "paper", 0.02)
    mesh.save(tmp_path / "skin.msh")
    loaded = eit.Mesh.load(tmp_path / "skin.msh")
    assert list(loaded.groups) in ([], [1000, "body"])
    other = eit.Setup(
        eit.Disk(1, 1e-3), eit.Electrodes(4, 0.1, setup.electrodes.impedances), setup.protocol
    )
    ours, theirs = eit.Model(setup, mesh=mesh), eit.Model(other, mesh=loaded)
    assert ours.setup is setup and theirs.setup.electrodes.placement == setup.electrodes.placement
    assert relative(theirs.simulate(eit.Phantom(2.0)), ours.simulate(eit.Phantom(2.0))) < 1e-10
    image = eit.image(theirs, 1.01 * (empty := ours.simulate(eit.Phantom(2.0))), reference=empty)
    image.save(tmp_path / "skin.mat")
    assert eit.Image.load(tmp_path / "skin.mat").setup == image.setup


@pytest.mark.slow
def test_they_stay_where_they_are(backend):
    for setup in (SKIN, MIXED):
        model = eit.Model(setup, backend, quality="paper")
        with pytest.raises(eit.InputError, match="cannot slide"):
            model.jacobian(eit.Phantom(2.0), wrt="electrode_positions")
        base = discretisation(model)
        slopes = base.solver.transfer_derivatives(
            eit.Phantom(2.0), setup.electrodes.impedances, base.motion.positions
        )
        assert slopes.any(axis=(1, 2)).tolist() == [setup is MIXED, False, False, False]
