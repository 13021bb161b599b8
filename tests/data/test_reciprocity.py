import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.data.rig.reciprocity import reciprocity_noise
from eit_fenicsx.problem.acquisition.patterns import read_values


@pytest.mark.parametrize(("drive", "measure"), [("adjacent",) * 2, ("trigonometric", "electrodes")])
def test_noise_is_found_whatever_the_body(drive, measure):
    rng, protocol = np.random.default_rng(0), eit.Protocol.standard(32, drive, measure)
    R = rng.normal(size=(31, 31))
    values, weights = read_values(protocol, R + R.T), np.ones(len(protocol))
    assert reciprocity_noise(protocol, values, weights).variance < 1e-18
    noisy = values + 0.01 * rng.standard_normal(len(values))
    assert reciprocity_noise(protocol, noisy, weights).variance == pytest.approx(1e-4, rel=0.2)


def test_a_protocol_without_repeats_gives_no_estimate():
    protocol = eit.Protocol.standard(16, "opposite", "adjacent")
    half = eit.Protocol(protocol.drives, protocol.measures, protocol.pairs[:24])
    assert reciprocity_noise(half, np.ones(24), np.ones(24)) is None
