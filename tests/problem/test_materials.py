import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.problem.checks import number_in

# Muscle, from Gabriel, Lau and Gabriel (Phys. Med. Biol. 41, 1996), table 1.
MUSCLE = [
    (50, 7.23e-12, 0.1),
    (7000, 353.68e-9, 0.1),
    (1.2e6, 318.31e-6, 0.1),
    (2.5e7, 2.274e-3, 0),
]


def test_water_is_a_conductor_beside_a_capacitor():
    assert eit.admittivity(0.5, 80, 1e6) == pytest.approx(0.5 + 4.45060e-3j, abs=1e-8)
    assert eit.admittivity([[0.1], [0.2]], 80, [0, 1e3, 1e6]).shape == (2, 3)


def test_muscle_has_its_tabulated_values():
    frequency = np.array([1e4, 1e5, 1e6])
    value = eit.admittivity(0.2, 4, frequency, dispersions=MUSCLE)
    assert value.real == pytest.approx([0.341, 0.362, 0.503], rel=3e-3)
    permittivity = value.imag / (2 * np.pi * frequency * 8.854e-12)
    assert permittivity == pytest.approx([25900, 8090, 1840], rel=3e-3)


def test_a_debye_term_is_a_resistor_in_series_with_a_capacitor():
    frequency, capacitance, tau = np.logspace(0, 8, 9), 5000 * 8.8541878e-12, 1e-5
    expected = 1 / (tau / capacitance + 1 / (2j * np.pi * frequency * capacitance))
    found = eit.admittivity(0, 0, frequency, dispersions=[(5000, tau, 0)])
    assert found == pytest.approx(expected, rel=1e-7)


def test_parameters_are_complex_only_if_a_conductivity_is():
    real = eit.Phantom(1, [eit.Fourier(0.3, 0.1, 0, 2, [0.1], [0.0])])
    made = real.with_parameters(real.parameters - [0, 0, 0, 0.5j, 0, 0, 0])
    assert (real.parameters.dtype, made.parameters.dtype) == (float, complex)
    assert (type(made.shapes[0].r), made.shapes[0].area) == (float, real.shapes[0].area)
    assert made.conductivity([[0.1, 0], [0.9, 0]]).tolist() == [2 - 0.5j, 1]


@pytest.mark.parametrize("text", ["0.5-0.1j", " 0.5 - 0.1 I", "(5e-1\u22121E-1j)", "0.5-j*1e-1"])
def test_complex_numbers_as_people_write_them(text):
    assert number_in(text) == 0.5 - 0.1j


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: eit.Phantom(-0.1 + 1j), "passive.*gives out power.*real part above 0"),
        (lambda: eit.Circle(0.1, 0, 0, 1j), "passive.*real part above 0"),
        (lambda: eit.Phantom(complex(1, np.nan)), "finite"),
        (lambda: eit.Circle(0.1, 1j, 0, 1), "x must be"),
        (lambda: eit.Electrodes(2, 0.1, [1, -1 - 1j]), "electrode 2 must be passive"),
        (lambda: eit.Electrodes(2, 0.1, 0j), "passive"),
        (lambda: eit.Electrodes(2, 0.1 + 0.1j, 1), "width must be real"),
        (
            lambda: eit.Phantom(1, [eit.Circle(1, 0, 0, 1)]).with_parameters([1, 1j, 0, 1, 1]),
            "x is",
        ),
        (lambda: eit.admittivity(1, -80, 1e3), "permittivity cannot be negative"),
        (lambda: eit.admittivity(1, 80, [1e3, np.nan]), "frequency must be finite"),
        (lambda: eit.admittivity([1, 2], 80, [1, 2, 3]), "broadcast"),
        (lambda: eit.admittivity(1, 80, 1e3, dispersions=[(10, 1e-6)]), "three values"),
        (lambda: eit.admittivity(1, 80, 1e3, dispersions=[(10, 1e-6, 1)]), "below 1"),
    ],
)
def test_impossible_values(make, cause):
    with pytest.raises(eit.InputError, match=cause):
        make()
