"""Each kind of body on both backends, under a Taylor test, and on two ranks."""

import subprocess
import sys

import numpy as np
import pytest

from cases import ROOT, mpirun, relative
from each_body import BODIES, solve

pytestmark = [pytest.mark.slow, pytest.mark.fenicsx]


@pytest.mark.parametrize("name", BODIES)
def test_the_backends_agree_with_taylor_order_2(name):
    model, sigma, results = solve(name, "fenicsx")
    assert max(map(relative, results, solve(name, "jax")[2])) < 1e-9
    step, z = (
        sigma * np.random.default_rng(1).uniform(size=len(sigma)),
        model.setup.electrodes.impedances,
    )
    voltages, by_cells, by_contacts = results
    slope = by_cells @ step + by_contacts @ z
    large, small = (
        np.linalg.norm(
            model.simulate(sigma + h * step, contact_impedance=z + h * z) - voltages - h * slope
        )
        for h in (2e-3, 1e-3)
    )
    assert np.log2(large / small) == pytest.approx(2, abs=0.02)


def test_two_ranks_give_the_serial_result(tmp_path):
    command = [*mpirun(2), sys.executable, ROOT / "tests" / "each_body.py", tmp_path / "ranks.npz"]
    subprocess.run(command, check=True, timeout=300)
    with np.load(tmp_path / "ranks.npz") as ranks:
        for name in BODIES:
            for k, serial in enumerate(solve(name, "fenicsx")[2]):
                assert relative(ranks[f"{name} {k}"], serial) < 1e-9
