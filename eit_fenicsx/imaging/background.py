"""The background that a user gives for an image, as one conductivity a cell."""

import io

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.arrays.npy import is_numpy, numpy_arrays
from eit_fenicsx.mesh.interpolation import locate
from eit_fenicsx.mesh.shares import mixture
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.checks import passive_array
from eit_fenicsx.problem.interior.phantom import Phantom, check_inside
from eit_fenicsx.problem.interior.region import Region
from eit_fenicsx.result.image import Image
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.reading import naming, read_bytes

# How far a cell may lie outside the body of an image on another mesh, in units of the scale.
_OVERHANG = 0.05

type Background = Phantom | Image | ArrayLike


def read_background(path: PathLike) -> Image | Floats:
    """A saved image, or a NumPy file of one σ a cell."""
    content = read_bytes(path)
    if not is_numpy(content[:128]):
        return Image.load(path)
    with naming(path):
        arrays = [np.squeeze(array) for array in numpy_arrays(io.BytesIO(content)).values()]
        if len(arrays) != 1 or arrays[0].ndim > 1:
            raise InputError(
                "A background is one array with one conductivity a cell, not pixels. To use an "
                "image, save it as .mat."
            )
    return arrays[0]


def on_cells(background: Background, model: Model) -> tuple[Floats, tuple[str, ...]]:
    """In S/m, and what to warn of. A phantom lies on the setup's regions, as in a simulation."""
    if isinstance(background, Image):
        note = f"The background is an image whose status is {background.status}."
        return _resampled(background, model), (note,) * (background.status != "converged")
    if not isinstance(background, Phantom):
        return passive_array("The background", background, len(model.mesh.cells), "cell"), ()
    check_inside(background, model.setup.domain)
    shapes = [Region(shape.kind, shape.sigma, shape) for shape in background.shapes]
    share, sigma = mixture(model.mesh, [*model.setup.regions, *shapes])
    return share * background.background + sigma, ()


def _resampled(image: Image, model: Model) -> Floats:
    if len(image) > 1:
        raise InputError(f"The background holds {len(image)} frames. Give the image of one.")
    if np.array_equal(image.mesh.nodes, model.mesh.nodes):
        return image.conductivity
    centroids, body = model.mesh.centroids, image.setup.domain
    if (
        body.dim != model.mesh.dim
        or np.abs(body.bounds - model.setup.domain.bounds).max() > _OVERHANG * body.scale
        or body.distance(centroids).min() < -_OVERHANG * body.scale
    ):
        raise InputError("The background is an image of another domain. Make it with this setup.")
    return image.conductivity[locate(image.mesh, centroids)[0]]
