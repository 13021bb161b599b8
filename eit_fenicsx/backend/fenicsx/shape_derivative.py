"""Derivatives by the mesh's coordinates, which UFL takes from the weak form.

The method is by Ham, Mitchell, Paganini and Wechsung, Struct. Multidisc. Optim. 60 (2019) 1813.
"""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
import ufl

from eit_fenicsx.arrays import Booleans, Floats, Numbers
from eit_fenicsx.backend.fenicsx.compiler import FormCode
from eit_fenicsx.backend.fenicsx.contacts import ContactTerms
from eit_fenicsx.backend.fenicsx.equations import Equations
from eit_fenicsx.backend.fenicsx.forms import Forms, blocks, part
from eit_fenicsx.backend.fenicsx.grid import Grid, fill
from eit_fenicsx.mesh.motion import Velocity


def body_by_motion(
    equations: Equations, u: Numbers, slopes: Numbers | None, velocities: Sequence[Velocity]
) -> Numbers:
    """Compute this rank's share of the cells' ∂a(u_i, u_j) along each velocity.

    Cells carry their σ with them, unless it is fixed in space and has the gradient `slopes`,
    (this rank's cells, points, ..., dim).
    """
    result = np.zeros((len(velocities), u.shape[1], u.shape[1]), u.dtype)
    for velocity, members in _batches(equations.grid, velocities):
        change = equations.by_position(velocity) @ u
        if slopes is not None:
            drift = np.einsum("cq...i,cqi->cq...", slopes, _to_points(equations.forms) @ velocity)
            change += equations.by_sigma(drift) @ u
        for k, is_moved in members:
            dofs = np.flatnonzero(np.tile(is_moved, equations.modes))
            result[k] = u[dofs].T @ change[dofs]
    return result


def contacts_by_motion(
    contacts: ContactTerms, u: Numbers, U: Numbers, z: Numbers, velocities: Sequence[Velocity]
) -> Numbers:
    """Compute this rank's share of the contacts' ∂a(x_i, x_j) along each velocity, x = (u, U)."""
    drops, on_wall = contacts.drops(u, U), contacts.equations
    flows = drops / z[contacts.electrode, None]
    result = np.zeros((len(velocities), u.shape[1], u.shape[1]), u.dtype)
    for velocity, members in _batches(on_wall.grid, velocities):
        fill(on_wall.function(on_wall.forms.velocity), velocity)
        crossing = contacts.matrix(_contact_by_position(on_wall.forms)) @ flows
        for k, is_moved in members:
            under = is_moved[contacts.dofs]
            result[k] = drops[under].T @ crossing[under]
    return result


def _batches(
    grid: Grid, velocities: Sequence[Velocity]
) -> Iterator[tuple[Floats, list[tuple[int, Booleans]]]]:
    """Yield sums of velocities (our cells, nodes, dim), with the dofs that each member moves.

    Those of a sum share no dof, so one assembly keeps them apart. All ranks form the same sums.
    """
    of_cells = grid.potentials.dofmap.list
    dofs = of_cells.max(initial=-1) + 1
    taken: list[Booleans] = []
    batches: list[list[tuple[int, Booleans]]] = []
    for k, (cells, _) in enumerate(velocities):
        is_moved, own = np.zeros(dofs, dtype=bool), grid.local_cells[cells]
        is_moved[of_cells[own[own >= 0]]] = True
        clashes = np.sum(grid.comm.allgather([(t & is_moved).any() for t in taken] + [False]), 0)
        if (first := clashes.argmin()) == len(taken):
            taken.append(np.zeros(dofs, dtype=bool))
            batches.append([])
        taken[first] |= is_moved
        batches[first].append((k, is_moved))
    for members in batches:
        velocity = np.zeros((grid.total_cells, *velocities[0].values.shape[1:]))
        for k, _ in members:
            velocity[velocities[k].cells] = velocities[k].values
        yield grid.local_nodes(velocity), members


@functools.cache
def _contact_by_position(forms: Forms) -> FormCode:
    """Compile the (u, w) block of ∂a/∂x over an electrode."""
    between_dofs = blocks(part(forms.a, "exterior_facet"))[0]
    return FormCode(ufl.derivative(between_dofs, forms.x, forms.velocity))


@functools.cache
def _to_points(forms: Forms) -> Floats:
    """Tabulate the interpolation from a cell's nodes to its quadrature points, (points, nodes)."""
    points = forms.rule.points
    return forms.mesh.ufl_coordinate_element().basix_element.tabulate(0, points)[0, :, :, 0]
