"""How well an image shows one small target: Adler et al., Physiol. Meas. 30 (2009) S35."""

import math

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh, areas_in_view
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.shapes import UNIT_BALL, Shape, check_dimension


def figures_of_merit(
    mesh: Mesh, change: Floats, background: float, target: Shape
) -> dict[str, float]:
    """Compute `Image.figures_of_merit` from the `change` log(σ/background) in each cell."""
    check_dimension(type(target), dim := mesh.dim)
    true, volumes, sigma = LevelSet(target), areas_in_view(mesh), abs(target.sigma)
    # To first order a target acts by its polarisability, which is Δσ/σ where that is small.
    strength = true.content * dim * (sigma - background) / (sigma + (dim - 1) * background)
    x = change * np.sign(strength) * (volumes > 0)
    if not x.max() > 0:
        raise InputError("The image has no change of the target's sign. Check the target's sigma.")
    spot = volumes * (x >= x.max() / 4)
    centre, middle = (np.average(mesh.centroids, axis=0, weights=w) for w in (spot, volumes))
    radius, extent = ((v.sum() / UNIT_BALL[dim]) ** (1 / dim) for v in (spot, volumes))
    is_round = np.linalg.norm(mesh.centroids - centre, axis=1) <= radius
    return {
        "amplitude_response": float(volumes @ x / abs(strength)),
        "position_error": (math.dist(true.centre, middle) - math.dist(centre, middle))
        / float(extent),
        "resolution": float(radius / extent),
        "shape_deformation": float(spot[~is_round].sum() / spot.sum()),
        "ringing": float(
            -(volumes * x.clip(max=0))[~is_round].sum() / abs((volumes * x)[is_round].sum())
        ),
    }
