"""How far an image is from the truth, if truth and errors are as the image's priors expect.

Bodies and errors are drawn, and imaged by the linearised map. For a MAP estimate the differences
are draws from Laplace's approximation of the posterior, as in Papandreou and Yuille, Adv. Neural
Inf. Process. Syst. 23 (2010) 1858. Any other image, such as GREIT's, is wrong besides by its
distance from the MAP estimate.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.imaging.priors import PriorRoot

# So many draws give a standard deviation to 3%. They are made in batches, to bound the memory.
_BATCHES, _BATCH = 8, 64
# Beyond this variance of log σ, nothing is known of a cell.
_UNKNOWN = 25.0


class Part(NamedTuple):
    """The modulus of an image, or its phase: a uniform value plus a field."""

    J: Floats  # (r, cells)
    uniform: float  # the standard deviation of the uniform value
    field: float  # and of the field, in units of the root's
    root: PriorRoot


@dataclass(frozen=True, eq=False)
class MapError:
    """Of the image `basis` (r, cells) makes from readings whose errors have this `covariance`."""

    basis: Numbers
    parts: Sequence[Part]
    covariance: Floats
    is_proportional: bool = False  # the image is of Δσ/σ, and not of log σ

    def __call__(self) -> Numbers:
        """The root mean square error of each cell, relative to its σ; the phase's is imaginary."""
        squares = np.zeros((2, self.basis.shape[1]))
        for error in islice(self.draws(), _BATCHES):
            squares += [np.mean(part**2, axis=1) / _BATCHES for part in (error.real, error.imag)]
        modulus, phase = squares
        if not self.is_proportional:  # the mean of (eˣ − 1)² for a normal x
            modulus = modulus.clip(max=_UNKNOWN)
            modulus = np.expm1(2 * modulus) - 2 * np.expm1(modulus / 2)
        return np.sqrt(modulus) + (1j * np.sqrt(phase) if len(self.parts) > 1 else 0)

    def draws(self) -> Iterator[Numbers]:
        """Without end: images less their truths, (cells, some)."""
        rng, units = np.random.default_rng(0), (1, 1j)[: len(self.parts)]
        powers, axes = np.linalg.eigh(self.covariance)
        root, samplers = axes * np.sqrt(powers.clip(0)), [p.root.sampler() for p in self.parts]
        while True:
            fields = [
                part.uniform * rng.standard_normal(_BATCH) + part.field * draw(rng, _BATCH)
                for part, draw in zip(self.parts, samplers, strict=True)
            ]
            data = root @ rng.standard_normal((len(root), _BATCH))
            data += sum(part.J @ x for part, x in zip(self.parts, fields, strict=True))
            yield self.basis.T @ data - sum(u * x for u, x in zip(units, fields, strict=True))


def root_mean_square(images: Numbers) -> Numbers:
    """Over frames, of each part."""
    real, imaginary = (np.sqrt(np.mean(part**2, axis=0)) for part in (images.real, images.imag))
    return real + 1j * imaginary if np.iscomplexobj(images) else real


def with_bias(errors: Callable[[], Numbers], bias: Numbers) -> Numbers:
    return np.sqrt(2) * root_mean_square(np.array([errors(), bias]))


def of_both_parts(modulus: Callable[[], Floats], phase: Callable[[], Floats]) -> Numbers:
    """The errors of an admittivity whose parts were imaged apart."""
    return modulus() + 1j * phase()
