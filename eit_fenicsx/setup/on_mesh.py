"""The geometry that a given mesh has, which may not be its setup's."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh, domain_of
from eit_fenicsx.problem.bodies.domain import (
    extent_of,
    has_fixed_mesh,
    is_on_mesh_wall,
    patches,
)
from eit_fenicsx.problem.bodies.imported import Imported, electrodes_on
from eit_fenicsx.problem.electrodes import inner_electrodes, typical_width
from eit_fenicsx.setup.setup import Setup


def load_mesh_for(setup: Setup, path: Path) -> Mesh:
    """Load a mesh. If it tags no electrodes, place the setup's, and grade it to the used ones."""
    from eit_fenicsx.mesh.loading import read_mesh

    if isinstance(setup.domain, Imported):  # which knows no positions
        return Mesh.load(path)
    return read_mesh(path, Mesh, setup.electrodes, None, setup.protocol)


def setup_on(mesh: Mesh, setup: Setup) -> Setup:
    """Give the setup the mesh's geometry, unless the mesh is of it: its own geometry is exact."""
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
    return setup if _is_same(setup, own, domain) and not has_groups else own


def _is_same(setup: Setup, own: Setup, mesh_body: Imported) -> bool:
    domain = setup.domain
    if has_fixed_mesh(domain) or domain.dim != mesh_body.dim:
        return False
    on_probes = np.isin(mesh_body.owner, inner_electrodes(setup.electrodes, domain.dim)[0] + 1)
    if not is_on_mesh_wall(domain, mesh_body.wall[~on_probes, 0]).all():
        return False
    boxes = [
        [(p.min(axis=(0, 1)), p.max(axis=(0, 1))) for p in patches(s.domain, s.electrodes)]
        for s in (setup, own)
    ]
    return bool(np.abs(np.diff(boxes, axis=0)).max() < typical_width(setup.electrodes) / 4)
