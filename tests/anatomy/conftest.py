import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.problem.bodies import anatomies


@pytest.fixture(scope="session")
def chest():
    """Makes the adult's setup, with other electrodes or another protocol if asked."""

    def setup(protocol=None, direction="clockwise", scale=1.0):
        wall = scale * np.array(anatomies.chest("adult").points)
        width = float(np.linalg.norm(wall[1] - wall[0]))
        belt = eit.Electrodes(16, width, 0.01, 90.0, direction, spacing="length")
        protocol = protocol or eit.Protocol.standard(16, current=5e-3)
        return eit.Setup(eit.Polygon(wall.tolist()), belt, protocol)

    return setup
