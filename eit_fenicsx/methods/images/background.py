"""What a user knows of a body before its image: a background, bounds, and where it may change."""

import io
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.errors import InputError
from eit_fenicsx.files.arrays.npy import is_numpy, numpy_arrays
from eit_fenicsx.mesh.interpolation import locate
from eit_fenicsx.mesh.shares import mixture
from eit_fenicsx.model.discretisation import check_cell_values
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.checks import choice, real_array
from eit_fenicsx.problem.interior.field import Field, sample_field
from eit_fenicsx.problem.interior.phantom import Phantom, check_inside
from eit_fenicsx.problem.interior.region import Region
from eit_fenicsx.result.image import Image
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.reading import naming, read_bytes

# How far a cell may lie outside the body of an image on another mesh, in units of the scale.
_OVERHANG = 0.05

type Background = Phantom | Field | Image | ArrayLike


def read_background(path: PathLike) -> Image | Floats:
    """Read a saved image, or a NumPy file of one σ a cell."""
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


def background_on_cells(background: Background, model: Model) -> tuple[Floats, tuple[str, ...]]:
    """Find each cell's σ or tensor in S/m, and any notes. A phantom lies on the setup's regions."""
    if isinstance(background, Image):
        note = f"The background is an image whose status is {background.status}."
        return _resample(background, model), (note,) * (background.status != "converged")
    if isinstance(background, Field):
        background = sample_field(background, model.mesh.centroids)
    if not isinstance(background, Phantom):
        return check_cell_values("The background", background, model.mesh), ()
    check_inside(background, model.setup.domain)
    shapes = [Region(shape.kind, shape.sigma, shape) for shape in background.shapes]
    share, sigma = mixture(model.mesh, [*model.setup.regions, *shapes])
    return share * background.background + sigma, ()


def check_bounds(bounds: object, frames: Frames) -> tuple[float, float]:
    """Check (low, high) in S/m, where None leaves a side open."""
    if not (isinstance(bounds, Sequence | np.ndarray) and len(bounds) == 2):
        raise InputError(f"bounds must be (low, high) in S/m, not {bounds!r:.40}.")
    sides = [default if b is None else b for b, default in zip(bounds, (0, np.inf), strict=True)]
    low, high = real_array("The bounds", sides).reshape(-1)[:2].tolist()
    if not 0 <= low < high:
        raise InputError(f"The bounds must satisfy 0 ≤ low < high, not ({low:g}, {high:g}).")
    if not frames.is_calibrated:
        raise InputError(
            "Bounds in S/m need the current and the unit, which the data do not state. Give "
            "`current=` or `scale=`, or leave out `bounds=`."
        )
    return low, high


def mask_cells(within: str | ArrayLike, model: Model) -> Booleans:
    """Find the cells of a region that is named, or check a mask of them."""
    mesh, regions = model.mesh, model.setup.regions
    if isinstance(within, str):
        names = [region.name.lower() for region in regions]
        if not names:
            raise InputError(f"The setup has no regions, so none is named {within!r:.40}. Add one.")
        name = choice("region", within, names)
        # Later regions cover earlier ones, so the regions of that name are mixed as a dye.
        dyes = [
            replace(r, conductivity=1 + (n == name)) for r, n in zip(regions, names, strict=True)
        ]
        share, sigma = mixture(mesh, dyes)
        mask = share + sigma > 1.5
    else:
        mask = np.asarray(within)
    if mask.shape != (len(mesh.cells),) or not np.isin(mask, (0, 1)).all():
        raise InputError(
            f"`within=` must name a region, or hold True or False for each of the "
            f"{len(mesh.cells):,} cells. It holds {mask.dtype} values of shape {mask.shape}."
        )
    if not mask.any():
        raise InputError("`within=` holds no cell, so nothing could change. Make it larger.")
    return mask.astype(bool)


def _resample(image: Image, model: Model) -> Floats:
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
