"""GREIT: the linear map that best turns small targets into equal, evenly blurred spots.

It is by Adler et al., Physiol. Meas. 30 (2009) S35. Lengths are in units of the domain's scale.
"""

import numpy as np
import scipy
from scipy import sparse

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import areas_in_view
from eit_fenicsx.model.model import Model

# The radius of the desired spot, and the width of its edge.
_RADIUS, _EDGE = 0.2, 0.03
# By dimension, the spacing of the targets: well within a spot, and few enough to be quick.
_SPACING = {2: 0.05, 3: 0.1}
# Nearer the wall than this, a target acts on one electrode as a fault of its contact would.
_MARGIN = 0.05
# The radius of the central target on which the noise figure is taken.
_CENTRAL = 0.1


def greit_map(model: Model, J: Floats, noise_figure: float) -> tuple[Floats, float]:
    """Train the map (n, cells) from normalised changes to log(σ/σ₀), and return its weight too.

    J is their Jacobian by log σ, (n, cells). The noise figure is the signal-to-noise ratio of the
    data over that of the image, for a small target in the middle and white noise.
    """
    mesh, domain = model.mesh, model.setup.domain
    points, volumes = mesh.centroids / domain.scale, areas_in_view(mesh)
    volumes = volumes / volumes.sum()
    depths = (volumes > 0) * domain.distance(mesh.centroids) / domain.scale
    inner = np.flatnonzero(depths > min(_MARGIN, depths.max() / 2))
    _, target = np.unique(np.round(points[inner] / _SPACING[mesh.dim]), axis=0, return_inverse=True)
    members = sparse.csr_array(
        (np.ones(len(inner)), (target.ravel(), inner)), (target.max() + 1, len(points))
    )
    sizes = members @ volumes
    centres, Y = members @ (volumes[:, None] * points) / sizes[:, None], members @ J.T

    spots = scipy.spatial.KDTree(points).sparse_distance_matrix(
        scipy.spatial.KDTree(centres), _RADIUS + 5 * _EDGE, output_type="coo_matrix"
    )
    spots.data = scipy.special.expit((_RADIUS - spots.data) / _EDGE)
    desired = spots.tocsr() @ (Y / (spots.T @ volumes)[:, None])  # each spot integrates to 1
    powers, axes = np.linalg.eigh(Y.T @ (Y / sizes[:, None]))
    powers, modes = powers.clip(0), desired @ axes

    away = np.linalg.norm(centres - points[depths.argmax()], axis=1)
    signal = Y[away <= max(_CENTRAL, away.min())].sum(axis=0)
    energies, parts = volumes @ modes**2, signal @ axes

    def excess(log_weight: float) -> float:
        gains = 1 / (powers + powers[-1] * np.exp(log_weight))
        image_ratio = volumes @ np.abs(modes @ (gains * parts)) / np.sqrt(energies @ gains**2)
        return float(np.abs(signal).mean() / image_ratio - noise_figure)

    least, most = (excess(end) + noise_figure for end in (3, -20))
    if not least < noise_figure < most:
        raise InputError(
            f"On this setup GREIT's noise figure ranges from {least:.2g} to {most:.2g}. Give a "
            "`noise_figure=` between those."
        )
    weight = float(np.exp(scipy.optimize.brentq(excess, -20, 3, xtol=1e-3)))
    return axes @ (modes / (powers + powers[-1] * weight)).T, weight
