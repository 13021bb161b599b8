"""A model whose electrodes and outline differ from a given one's, on the same mesh, moved."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh, geometry_degree, wall_sides
from eit_fenicsx.mesh.motion import displace_mesh, total
from eit_fenicsx.mesh.nodes import side_nodes
from eit_fenicsx.mesh.topology import signed_volumes
from eit_fenicsx.model.discretisation import Discretisation
from eit_fenicsx.model.model import Model, discretisation, model_of
from eit_fenicsx.problem.bodies.domain import (
    Domain,
    has_fixed_mesh,
    has_outline,
)
from eit_fenicsx.problem.bodies.planar import electrode_ends, wall_of
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.setup.on_mesh import setup_on
from eit_fenicsx.setup.setup import Setup

# A cell that is squeezed to less than this share of its area spoils the accuracy.
_SQUEEZED = 0.1
# A point this near the wall, in units of the scale, is at its angle. Curves are cut that finely.
_ON_WALL = 1e-3


class FoldedMeshError(InputError):
    """The mesh cannot move so far without folding, so a new one must be made."""


def slide_electrodes(model: Model, slides: ArrayLike) -> Model:
    """Slide each electrode of a 2D model counterclockwise along the wall by `slides` (L,), in m.

    Its voltages are smooth in the slides. It stays on the moved mesh, so for a sharp phantom at
    quality "fine", move the model that serves it. Each gap can close by about two thirds.
    """
    base, amounts = discretisation(model), np.asarray(slides, dtype=float)
    mesh, setup = model.mesh, model.setup
    straight = total(mesh, base.velocities("electrode_positions"), amounts)
    if not has_outline(setup.domain):
        return deform_mesh(model, straight)
    return deform_mesh(model, _bend_to_wall(base, straight), slide_setup(setup, amounts))


def deform_mesh(model: Model, displacement: Floats, setup: Setup | None = None) -> Model:
    """Displace each cell's nodes by (cells, nodes, dim), in m, which makes it a mesh of `setup`."""
    base = discretisation(model)
    before = base.problem.mesh
    growth = signed_volumes(before.nodes + displacement) / signed_volumes(before.nodes)
    if growth.min() < _SQUEEZED:
        raise FoldedMeshError("The mesh cannot move so far without folding. Make a new one.")
    mesh = displace_mesh(before, displacement)
    problem = replace(base.problem, mesh=mesh, unmoved=base.problem.unmoved or before)
    setup = setup or _setup_of(mesh, base.setup)
    return model_of(replace(base, setup=setup, problem=problem, is_generated=False))


def slide_setup(setup: Setup, slides: Floats) -> Setup:
    """Slide each electrode of a disk, ellipse or polygon counterclockwise by (L,) metres."""
    domain, electrodes = setup.domain, setup.electrodes
    centres = wall_of(domain).at(electrode_ends(domain, electrodes).mean(axis=1) + slides)
    return replace(setup, electrodes=place_electrodes(domain, electrodes, centres))


def place_electrodes(domain: Domain, electrodes: Electrodes, centres: Floats) -> Electrodes:
    """Put the electrodes at `centres` (L, 2), stated as angles if those tell the places apart."""
    wall = wall_of(domain)
    angles, positions = np.angle((centres - wall.centre) @ [1, 1j]), centres
    with suppress(InputError):  # some direction meets no wall
        if np.allclose(wall.at(wall.facing(angles)), centres, 0, _ON_WALL * domain.scale):
            positions = np.degrees(angles) % 360
    count, width, z = electrodes.count, electrodes.width, electrodes.contact_impedance
    return Electrodes(count, width, z, positions=positions.tolist(), height=electrodes.height)


def _setup_of(mesh: Mesh, setup: Setup) -> Setup:
    return setup_on(mesh, setup) if has_fixed_mesh(setup.domain) else setup


def _bend_to_wall(base: Discretisation, straight: Floats) -> Floats:
    """Turn displacements along the wall's tangents so that they follow the wall itself."""
    mesh, motion, domain = base.problem.mesh, base.motion, base.setup.domain
    wall = wall_of(domain)

    def bend(points: Floats, steps: Floats, feet: Integers) -> Floats:
        is_round = bool(wall.semi_axes)  # and then its places are far cheaper to find by angle
        s = wall.facing(np.angle(points @ [1, 1j])) if is_round else wall.nearest(points)
        s, h = s[feet], 1e-7 * wall.perimeter
        ahead = np.sign(np.sum(steps * (wall.at(s + h) - wall.at(s - h)), axis=1))
        return wall.at(s + ahead * np.linalg.norm(steps, axis=1)) - wall.at(s) - steps

    at_vertices = np.zeros_like(mesh.points)
    at_vertices[mesh.cells] = straight[:, :3]
    result = (
        straight
        + motion.to_nodes @ bend(mesh.points[motion.wall], at_vertices, motion.foot)[mesh.cells]
    )
    cells, sides = wall_sides(mesh)
    inner = cells[:, None], side_nodes(2, geometry_degree(mesh))[sides, 2:]
    if (steps := straight[inner]).size:
        flat = steps.reshape(-1, 2)
        bends = bend(mesh.nodes[inner].reshape(-1, 2), flat, np.arange(len(flat)))
        result[inner] = steps + bends.reshape(steps.shape)
    return result
