"""A device's finished images, in the form of our own."""

from dataclasses import replace

import numpy as np
import shapely

from eit_fenicsx.arrays import Booleans
from eit_fenicsx.files.devices.draeger_images import FORMAT
from eit_fenicsx.lungs.images.plausibility import UNLIKE, are_unlike
from eit_fenicsx.lungs.images.series import Series
from eit_fenicsx.lungs.recording.recordings import Joined
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.model.geometry import place_electrodes
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.bodies.domain import electrode_centres, has_fixed_mesh, pixel_centres
from eit_fenicsx.problem.bodies.planar import Polygon
from eit_fenicsx.result.chest.belt import find_wall
from eit_fenicsx.result.chest.breathing import pixel_factors
from eit_fenicsx.result.chest.grid import PIXELS
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.provenance import package_versions
from eit_fenicsx.setup.setup import Setup

# Noise rises and falls too, but most of its change from one frame to the next is as large.
_ABOVE_NOISE = 2.0

_NOTE = (
    "These are a device's own images. Their errors are unknown, so a standard error counts only "
    "how the breaths differ."
)


def unit_of(joined: Joined) -> str:
    """Return the unit of the images' impedance."""
    return "a.u." if joined.measurement.format == FORMAT else "%"


def adopt_images(model: Model, joined: Joined) -> Image:
    """Put a device's pixels on a mesh of two triangles each, over the bounding box of the chest."""
    assert joined.basis is not None
    found, setup = joined.measurement, _widen_outline(model.setup, joined.basis.any(axis=0))
    return Image(
        mesh=_mesh_pixels(setup),
        setup=setup,
        status="converged",
        background=1.0,
        contact_impedance=setup.electrodes.impedances,
        weight=None,
        relative_residual=0.0,
        iterations=0,
        is_difference=True,
        is_calibrated=False,
        warnings=(*found.notes, _NOTE),
        options={"method": "device"},
        versions=package_versions(),
        frame_rate=found.frame_rate,
        times=found.times,
        _coefficients=found.values,
        _basis=np.tile(joined.basis.reshape(len(joined.basis), -1) / -100, 2),
        _margins=None,
        _is_proportional=True,
    )


def judge_device_breaths(series: Series, tidal: Image, breaths: int) -> tuple[str, list[str]]:
    """Decide whether the swings, whose mean and each are `tidal`, are breaths."""
    mean = pixel_factors(tidal)[0][0]

    jitter = np.nanmedian(np.linalg.norm(np.diff(series.coefficients[:4096], axis=0), axis=1))
    is_clear = breaths > 1 or np.linalg.norm(mean) > _ABOVE_NOISE * jitter
    if are_unlike(tidal) or not is_clear:
        return "no_breaths", [UNLIKE]
    return "converged" if breaths else "partial_breath", []


def _widen_outline(setup: Setup, is_shown: Booleans) -> Setup:
    """Return the setup with an outline that holds every pixel of the device, in the same box."""
    centres = pixel_centres(setup.domain, PIXELS)[is_shown]
    if (setup.domain.distance(centres) >= 0).all():
        return setup
    margin = np.diff(setup.domain.bounds, axis=0).min() / PIXELS / 8
    shapes = [
        shapely.MultiPoint(find_wall(setup.domain).ring),
        shapely.MultiPoint(centres).convex_hull.buffer(margin, 2),
    ]
    hull = shapely.GeometryCollection(shapes).convex_hull
    outline, belt = Polygon(shapely.get_coordinates(hull).tolist()), setup.electrodes
    if has_fixed_mesh(setup.domain):  # which alone knew where the electrodes are
        belt = place_electrodes(outline, belt, electrode_centres(setup.domain, belt))
    return replace(setup, domain=outline, electrodes=belt, regions=())


def _mesh_pixels(setup: Setup) -> Mesh:
    """Mesh the bounding box. Cells k and k + 1024 make pixel k, row by row from the front."""
    (left, back), (right, front) = setup.domain.bounds
    x, y = np.meshgrid(np.linspace(left, right, PIXELS + 1), np.linspace(front, back, PIXELS + 1))
    corner = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    halves = np.array([[0, PIXELS + 1, 1], [1, PIXELS + 1, PIXELS + 2]])
    cells = np.vstack([corner + half for half in halves])
    # A mesh must have two electrodes. Nothing is solved on this one.
    return Mesh(np.column_stack([x.ravel(), y.ravel()]), cells, [[[0, 1]], [[2, 3]]])
