"""The user's Gaussian prior of an image, learnt from samples or stated by a kernel."""

from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh, areas_in_view
from eit_fenicsx.problem.checks import real_array
from eit_fenicsx.storage.memory import check_memory

# A kernel is taken exactly at about so many cells, which lie closer than any protocol resolves.
_LANDMARKS = 1200
# In the padding of a body without end, they lie at least so many cells apart.
_CELLS_APART = 3
# Modes with less than this share of the strongest one's variance are left out.
_NEGLIGIBLE = 1e-9

type Kernel = Callable[[Floats, Floats], ArrayLike]
# From a mesh, the mean of log σ (cells,), if it is stated, and a root (cells, k) of its covariance.
type Moments = Callable[[Mesh], tuple[Floats | None, Floats]]


class GaussianPrior:
    """A Gaussian prior of log σ for `image`. Make it with `from_samples` or `from_kernel`.

    It holds as stated, and a `weight` divides its covariance. What the data show beyond it is
    imaged as a smooth field, so a body that it does not foresee is not painted over.
    """

    def __init__(self, _moments: Moments) -> None:
        self._moments = _moments

    @classmethod
    def from_samples(cls, sigmas: ArrayLike) -> Self:
        """Learn the mean and the covariance of log σ from `sigmas`, (samples, cells) in S/m.

        The cells are those of the model that makes the image.
        """
        samples = real_array("The samples", sigmas)
        if samples.ndim != 2 or len(samples) < 2:
            raise InputError(
                f"The samples must have shape (samples, cells), with at least two rows, not "
                f"{samples.shape}."
            )
        if not (is_valid := np.isfinite(samples) & (samples > 0)).all():
            row, cell = np.argwhere(~is_valid)[0]
            raise InputError(
                f"Samples are conductivities in S/m, so they must be positive, but sigmas[{row}, "
                f"{cell}] is {samples[row, cell]:g}."
            )
        mean = np.log(samples).mean(axis=0)
        root = (np.log(samples) - mean).T / np.sqrt(len(samples) - 1)
        if root.shape[1] > root.shape[0]:
            root = np.linalg.qr(root.T, mode="r").T

        def moments(mesh: Mesh) -> tuple[Floats, Floats]:
            if len(mesh.cells) != len(mean):
                raise InputError(
                    f"The prior's samples have {len(mean):,} cells, but the model has "
                    f"{len(mesh.cells):,}. Draw them at this model's `mesh.centroids`."
                )
            return mean, root

        return cls(moments)

    @classmethod
    def from_kernel(cls, kernel: Kernel) -> Self:
        """State the covariance of log(σ/σ₀) about the background σ₀.

        `kernel(a, b)` takes points (n, dimension) and (m, dimension) in m, and returns their
        covariances (n, m), as the kernels of scikit-learn do.

        On a half-space the prior is exact under the electrodes, and coarser farther out.
        """
        if not callable(kernel):
            raise InputError(f"The kernel must be a function of two arrays, not {kernel!r:.40}.")
        return cls(lambda mesh: (None, _expand_kernel(kernel, mesh)))


def moments_on(prior: GaussianPrior, mesh: Mesh) -> tuple[Floats | None, Floats]:
    """The mean (cells,) of log σ, if it is stated, and a root (cells, k) of its covariance."""
    return prior._moments(mesh)


def _expand_kernel(kernel: Kernel, mesh: Mesh) -> Floats:
    """Find a root of the kernel's covariance by Nyström's method, from evenly spread cells."""
    points, chosen = mesh.centroids, _choose_landmarks(mesh)
    check_memory(32 * len(points) * len(chosen), "A kernel on this mesh", "Use a coarser mesh.")
    across = real_array("The kernel's values", kernel(points, points[chosen]))
    if across.shape != (len(points), len(chosen)) or not np.isfinite(across).all():
        raise InputError(
            f"For {len(points)} and {len(chosen)} points the kernel must return finite values of "
            f"shape ({len(points)}, {len(chosen)}), one a pair. It gave shape {across.shape}."
        )
    among = across[chosen]
    powers, axes = np.linalg.eigh(among)
    if np.abs(among - among.T).max() > 1e-6 * powers[-1] or -powers[0] >= 1e-4 * powers[-1]:
        raise InputError(
            "The kernel is no covariance: it must be symmetric and positive definite. Try "
            "exp(−distance² / length²)."
        )
    kept = powers > max(_NEGLIGIBLE * powers[-1], -10 * powers[0])
    return across @ (axes[:, kept] / np.sqrt(powers[kept]))


def _choose_landmarks(mesh: Mesh) -> Integers:
    """Choose a cell at each point of a lattice. In any padding it coarsens as the mesh does."""
    in_view = areas_in_view(mesh)
    spacing = (in_view.sum() / _LANDMARKS) ** (1 / mesh.dim)
    sizes = _CELLS_APART * mesh.areas ** (1 / mesh.dim) / spacing
    factors = np.where(in_view > 0, 1, 2 ** np.ceil(np.log2(sizes.clip(1))))[:, None]
    places = np.hstack([factors, np.round(mesh.centroids / (factors * spacing))])
    return np.unique(places, axis=0, return_index=True)[1]
