import numpy as np
import pytest

import eit_fenicsx as eit


def test_areas_have_their_closed_forms():
    assert eit.Ellipse(0.3, 0.1, 1, 2, 40, 1).area == pytest.approx(np.pi * 0.03)
    star = eit.Fourier(0.5, 0, 0, 1, cos=[0.2, 0], sin=[0, 0.1])
    assert star.area == pytest.approx(np.pi * 0.25 * (1 + 0.05 / 2))


def test_an_ellipses_angle_turns_it_counterclockwise():
    phantom = eit.Phantom(1, [eit.Ellipse(0.5, 0.1, 0, 0, 45, 3)])
    assert phantom.conductivity([[0.3, 0.3], [0.3, -0.3]]).tolist() == [3, 1]


def test_parameters_are_in_jacobian_order_and_later_shapes_cover_earlier():
    phantom = eit.Phantom(9, [eit.Circle(1, 2, 3, 4), eit.Circle(0.5, 2, 3, 8)])
    assert phantom.parameters.tolist() == [1, 2, 3, 4, 0.5, 2, 3, 8, 9]
    assert phantom.names[3:5] == ["sigma_1", "r_2"]
    assert phantom.conductivity([[2, 3], [2.7, 3], [0, 0]]).tolist() == [8, 4, 9]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: eit.Circle(0.1, 0, 0, -2), "conductivity.*positive"),
        (lambda: eit.Circle(0, 0, 0, 2), "r must be positive"),
        (lambda: eit.Circle(0.1, np.nan, 0, 2), "finite"),
        (lambda: eit.Phantom(1, [(0.1, 0, 0, 2)]), "list of shapes"),
        (lambda: eit.Fourier(0.1, 0, 0, 2, [1.0], [0.0]), "Reduce its cos"),
    ],
)
def test_impossible_shapes(make, cause):
    with pytest.raises(eit.InputError, match=cause):
        make()
