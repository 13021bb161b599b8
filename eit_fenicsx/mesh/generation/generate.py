"""A mesh from its plan."""

import logging

from eit_fenicsx.mesh.generation.plan import PlanarPlan, SolidPlan
from eit_fenicsx.mesh.generation.planar_mesh import mesh_planar
from eit_fenicsx.mesh.topology import MeshArrays

log = logging.getLogger(__name__)


def run_gmsh(plan: PlanarPlan | SolidPlan) -> MeshArrays:
    """Generate the mesh, in the plan's own coordinates."""
    log.info("Meshing")
    if isinstance(plan, PlanarPlan):
        return mesh_planar(plan)
    from eit_fenicsx.mesh.generation.solid_mesh import mesh_solid

    return mesh_solid(plan)
