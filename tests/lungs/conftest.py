import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.anatomy.recording import simulate_recording


@pytest.fixture(scope="package")
def made(models):
    """30 s at 20 Hz, with 15 breaths and 70 beats a minute. The left lung takes half as much."""
    return simulate_recording(
        models("adult"), "adult", ventilation=lambda p: 1 - 0.5 * (p[:, 0] > 0), size=0.16
    )


@pytest.fixture(scope="package")
def lungs(models, made):
    return eit.ventilation(models("adult"), made.frames, frame_rate=20)


@pytest.fixture(scope="package")
def parts(made):
    """The frame at rest, and what a breath and a beat add to it."""
    return np.linalg.lstsq(np.c_[made.times**0, made.filling, made.beat], made.frames)[0]
