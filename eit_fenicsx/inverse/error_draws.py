"""How far an image is from the truth, if truth and errors are as the image's priors expect.

Bodies and errors are drawn, and imaged by the linearised map. For a MAP estimate the differences
are draws from Laplace's approximation of the posterior, as in Papandreou and Yuille, Adv. Neural
Inf. Process. Syst. 23 (2010) 1858. Any other image, such as GREIT's, is wrong besides by its
distance from the MAP estimate.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.inverse.posterior import Posterior

# So many draws give a standard deviation to 3%. They are made in batches, to bound the memory,
# and in smaller ones where that is too short for a Jacobian.
_DRAWS, _BATCH, _SMALL_BATCH = 512, 64, 16
# Beyond this variance of log σ, nothing is known of a cell.
_UNKNOWN = 25.0


@dataclass(frozen=True, eq=False)
class ErrorDraws:
    """The errors of the images that `estimate` makes from columns (n, count) of data.

    `draw_truths` takes a generator and a count. It gives so many true images (cells, count), and
    the data (n, count) that they cause. The noise in those has the `covariance`.
    """

    draw_truths: Callable[[np.random.Generator, int], tuple[Numbers, Floats]]
    estimate: Callable[[Floats], Numbers]
    covariance: Floats
    is_proportional: bool = False  # the image is of Δσ/σ, and not of log σ
    batch: int = _BATCH

    @classmethod
    def of(
        cls, posterior: Posterior, to_image: Callable[[Mapping[Hashable, Floats]], Numbers]
    ) -> "ErrorDraws":
        """Draw from a posterior. `to_image` is linear, and takes each part's unknowns."""
        linear, priors = posterior.linear.approximation, posterior.problem.priors
        x, parts = posterior.point.coordinates, posterior.point.parts
        coarse = {name: part.products.sampler for name, part in parts.items() if part.products}

        def draw_truths(rng: np.random.Generator, count: int) -> tuple[Numbers, Floats]:
            truths = {
                name: linear.variances[name] ** 0.5
                * (coarse.get(name) or prior.sampler(x[name]))(rng, count)
                for name, prior in priors.items()
            }
            return to_image(truths), linear.predict(truths)

        covariance = linear.noise.covariance(linear.variances)
        batch = _SMALL_BATCH if coarse else _BATCH
        return cls(draw_truths, lambda d: to_image(linear.estimate(d)), covariance, batch=batch)

    def __call__(self) -> Numbers:
        """The root mean square error of each cell, relative to its σ; the phase's is imaginary."""
        sizes = root_mean_square(
            np.array([root_mean_square(e.T) for e in islice(self.draws(), _DRAWS // self.batch)])
        )
        modulus = sizes.real**2
        if not self.is_proportional:  # the mean of (eˣ − 1)² for a normal x
            modulus = modulus.clip(max=_UNKNOWN)
            modulus = np.expm1(2 * modulus) - 2 * np.expm1(modulus / 2)
        return np.sqrt(modulus) + (sizes - sizes.real)

    def draws(self) -> Iterator[Numbers]:
        """Yield batches (cells, some) of images less their truths, for ever."""
        rng, (powers, axes) = np.random.default_rng(0), np.linalg.eigh(self.covariance)
        root = axes * np.sqrt(powers.clip(0))
        while True:
            truths, data = self.draw_truths(rng, self.batch)
            yield self.estimate(data + root @ rng.standard_normal((len(root), self.batch))) - truths


def root_mean_square(images: Numbers) -> Numbers:
    """The root mean square over the first axis, of the real and of any imaginary part."""
    real, imaginary = (np.sqrt(np.mean(part**2, axis=0)) for part in (images.real, images.imag))
    return real + 1j * imaginary if np.iscomplexobj(images) else real


def add_bias(errors: Callable[[], Numbers], bias: Numbers) -> Numbers:
    """Add a bias to root mean square errors, in quadrature."""
    return np.sqrt(2) * root_mean_square(np.array([errors(), bias]))
