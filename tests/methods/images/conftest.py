from dataclasses import replace

import pytest

import eit_fenicsx as eit
from cases import PAPER

RIG = replace(
    PAPER,
    electrodes=eit.Electrodes(16, 0.2, 0.02),
    protocol=eit.Protocol.standard(16, current=1e-3),
)


@pytest.fixture(scope="package")
def source():
    """Makes the data, on another mesh and of another order than any that images them."""
    return eit.Model(RIG)


@pytest.fixture(scope="package")
def model():
    return eit.Model(RIG, mesh=eit.Mesh.generate(RIG, "paper", 0.06), order=1)


@pytest.fixture(scope="package")
def empty(source):
    return source.simulate(eit.Phantom(1.0))
