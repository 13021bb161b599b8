import numpy as np
import pytest

from eit_fenicsx.result.fits import chains


@pytest.mark.parametrize(("draws", "expected"), [(25, 1.166506783263), (26, 1.164481963571)])
def test_r_hat_is_that_of_arviz(draws, expected):
    """The expected values are from arviz-stats. Of 25 draws it leaves out the middle one."""
    samples = np.sin(np.arange(4.0 * draws) ** 2)[:, None] + np.linspace(0, 1, 4 * draws)[:, None]
    assert chains.r_hat(samples) == pytest.approx([expected], rel=1e-9)
