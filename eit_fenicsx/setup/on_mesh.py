"""The geometry that a given mesh has, which may not be its setup's."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh, domain_of
from eit_fenicsx.problem.bodies.domain import (
    extent_of,
    has_fixed_mesh,
    patches,
)
from eit_fenicsx.problem.bodies.imported import Imported, electrodes_on
from eit_fenicsx.problem.electrodes import typical_width
from eit_fenicsx.setup.setup import Setup


def setup_on(mesh: Mesh, setup: Setup) -> Setup:
    """The setup itself if the mesh is of it, since that is exact; else with the mesh's geometry."""
    if len(mesh.electrodes) != setup.electrodes.count:
        raise InputError(
            f"The mesh has electrodes tagged 1 to {len(mesh.electrodes)}, but the setup has "
            f"{setup.electrodes.count}. Add any missing tag, or use the mesh's own setup; an "
            "EIDORS model is one."
        )
    domain = replace(domain_of(mesh), **extent_of(setup.domain))
    electrodes = electrodes_on(domain, setup.electrodes.contact_impedance, setup.electrodes)
    own = replace(setup, domain=domain, electrodes=electrodes)
    has_groups = any(region.group is not None for region in setup.regions)
    return setup if _is_same(setup, own) and not has_groups else own


def _is_same(setup: Setup, own: Setup) -> bool:
    domain = setup.domain
    if has_fixed_mesh(domain) or domain.dim != own.domain.dim:
        return False
    assert isinstance(own.domain, Imported)
    if np.abs(domain.distance(own.domain.wall[:, 0])).max() > 1e-6 * domain.scale:
        return False
    boxes = [
        [(p.min(axis=(0, 1)), p.max(axis=(0, 1))) for p in patches(s.domain, s.electrodes)]
        for s in (setup, own)
    ]
    return bool(np.abs(np.diff(boxes, axis=0)).max() < typical_width(setup.electrodes) / 4)
