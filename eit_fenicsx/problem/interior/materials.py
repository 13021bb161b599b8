"""Admittivities of materials, with the time dependence e^(iωt).

The dispersions are those of Cole and Cole (J. Chem. Phys. 9, 1941), summed and parametrised as in
the tissue tables of Gabriel, Lau and Gabriel (Phys. Med. Biol. 41, 1996).
"""

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Number
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.checks import not_negative, positive, real_array

VACUUM_PERMITTIVITY = 8.8541878188e-12  # F/m, CODATA 2022


def admittivity(
    conductivity: ArrayLike,
    permittivity: ArrayLike,
    frequency: ArrayLike,
    *,
    dispersions: ArrayLike = (),
) -> Number:
    """σ + iωε₀ε in S/m, for σ in S/m, the relative `permittivity` ε and a `frequency` in Hz.

    The three broadcast together. Each row (Δε, τ, α) of `dispersions`, with τ in s and 0 ≤ α < 1,
    adds the Cole-Cole term Δε / (1 + (iωτ)^(1 − α)) to ε. The `conductivity` is then the one at
    zero frequency, and the `permittivity` the one at infinite frequency.
    """
    given = {"conductivity": conductivity, "permittivity": permittivity, "frequency": frequency}
    arrays = [_not_negative(f"The {name}", value) for name, value in given.items()]
    try:
        sigma, epsilon, hertz = np.broadcast_arrays(*arrays)
    except ValueError:
        raise InputError(
            "The conductivity, permittivity and frequency have the shapes {}, {} and {}, which do "
            "not broadcast. Give each one value, or as many as the others.".format(
                *(array.shape for array in arrays)
            )
        ) from None
    i_omega = 2j * np.pi * hertz
    for delta, tau, alpha in _check_dispersions(dispersions):
        epsilon = epsilon + delta / (1 + (i_omega * tau) ** (1 - alpha))
    result = sigma + i_omega * VACUUM_PERMITTIVITY * epsilon
    return result if np.ndim(result) else complex(result)


def _not_negative(name: str, value: ArrayLike) -> Floats:
    array = real_array(name, value)
    for extreme in (array.min(initial=0), array.max(initial=0)):
        not_negative(name, extreme)
    return array


def _check_dispersions(dispersions: ArrayLike) -> Floats:
    rows = real_array("The dispersions", dispersions)
    if rows.size and (rows.ndim not in (1, 2) or rows.shape[-1] != 3):
        raise InputError(
            f"Each dispersion is three values (Δε, τ, α), but the shape given is {rows.shape}. "
            "Give a list such as [(7000, 3.5e-7, 0.1)]."
        )
    for k, (delta, tau, alpha) in enumerate(rows.reshape(-1, 3), start=1):
        not_negative(f"Δε of dispersion {k}", delta)
        positive(f"τ of dispersion {k}", tau, "s")
        if not 0 <= alpha < 1:
            raise InputError(
                f"α of dispersion {k} must be at least 0 and below 1, not {alpha:g}. The exponent "
                "is 1 − α, so give 0 for a Debye term."
            )
    return rows.reshape(-1, 3)
