"""The profiles of current density on a long body's electrodes, and how they load the modes.

On each electrode, profile 0 is uniform and carries 1 A. The others carry no net current. All are
orthogonal with ∫ f² = 1/area, so amplitudes a cost the power z Σ a² / area in the contact.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.backend.long_body.modes import Modes, find_modes, height_profiles, height_rule
from eit_fenicsx.backend.quadrature import simplex_rule
from eit_fenicsx.mesh.mesh import Mesh, electrode_sides, geometry_degree
from eit_fenicsx.mesh.motion import Velocity
from eit_fenicsx.mesh.nodes import SIDES, lattice, side_nodes

# Enough points on a facet for the profiles' peaks, even where an electrode is one facet.
_RULE = simplex_rule(1, 12)
# Electrodes whose heights differ by less than this factor share the functions of z.
_ALIKE = 1.2


@dataclass(frozen=True, eq=False)
class LongBody:
    """The modes of a long body, and the loads of its electrodes on the F facets under them.

    The loads belong to the nodes, so they follow an electrode that slides or stretches.
    """

    modes: Modes
    electrode: Integers  # (F,)
    cell: Integers  # (F,)
    side: Integers  # (F,)
    nodes: Integers  # (F, s): the cell's nodes on that side, in Gmsh's order
    loads: Floats  # (F, s, M, profiles): ∫ f φ ψ_m over the electrode, for each node's φ
    heights: Floats  # (L,): the mean ones, area over width, in m

    @classmethod
    def on(
        cls, mesh: Mesh, order: int, heights: Floats, *, is_round: bool, is_fine: bool = False
    ) -> Self:
        """Integrate for electrodes of these `heights` (L,) in m: rectangles, or else ellipses."""
        each = electrode_sides(mesh)
        electrode = np.repeat(np.arange(len(each)), list(map(len, each)))
        cell, side = np.vstack(each).T
        lengths = np.linalg.norm(_tangents(mesh, mesh.nodes, cell, side), axis=2) * _RULE.weights
        widths = np.bincount(electrode, lengths.sum(axis=1))
        modes = _modes_for(heights, widths, np.ptp(mesh.points, axis=0).max() / 2, is_fine)
        (t, weights), basis = height_rule(), _facet_basis(order)[0]
        loads, areas = [], np.empty(len(each))
        for k, height in enumerate(heights):
            own = electrode == k
            ends = np.take_along_axis(mesh.cells[cell[own]], SIDES[2][side[own]], axis=1)
            s = _places_along(ends, lengths[own].sum(axis=1))[..., None]
            tall = height * (np.sqrt(1 - s**2) if is_round else np.ones_like(s))
            area = lengths[own, :, None] * tall * weights  # (facets, along, up)
            profiles = _width_profiles(s)[:, None] * height_profiles(t * tall / height, is_fine)
            currents = _orthogonal_currents(profiles.reshape(-1, *area.shape), area)
            per_point = np.einsum("mfqt,fqtb->fqmb", modes.evaluate(tall * t / 2), currents)
            loads.append(np.einsum("qs,fqmb->fsmb", basis, per_point))
            areas[k] = area.sum()
        nodes = side_nodes(2, order)[side]
        return cls(modes, electrode, cell, side, nodes, np.concatenate(loads), areas / widths)

    @cached_property
    def currents(self) -> Floats:
        """The currents e_k − e_L as columns, (L, L − 1): the amplitudes of profile 0."""
        count = len(self.heights)
        return np.eye(count, count - 1) - np.eye(count)[:, -1:]

    def number_backwards(self) -> Self:
        """Return the same body for a mesh whose electrodes are numbered from the last."""
        return replace(
            self, electrode=self.electrode.max() - self.electrode, heights=self.heights[::-1]
        )

    def measure_areas(self, mesh: Mesh) -> Floats:
        """Compute each electrode's area (L,) in m², on the first mesh or a moved one."""
        speeds = np.linalg.norm(_tangents(mesh, mesh.nodes, self.cell, self.side), axis=2)
        return self.heights * np.bincount(self.electrode, speeds @ _RULE.weights)

    def differentiate_by_impedance(self, mesh: Mesh, amplitudes: Numbers) -> Numbers:
        """Compute ∂R/∂z_k, (L, L − 1, L − 1), from the `amplitudes` (L, profiles, L − 1)."""
        return amplitudes.mT @ amplitudes / self.measure_areas(mesh)[:, None, None]

    def differentiate_by_motion(
        self, mesh: Mesh, amplitudes: Numbers, z: Numbers, velocities: Sequence[Velocity]
    ) -> Numbers:
        """Compute the contacts' part of ∂R for each velocity: a stretched contact resists less."""
        tangents = _tangents(mesh, mesh.nodes, self.cell, self.side)
        tangents /= np.linalg.norm(tangents, axis=2, keepdims=True)
        growth = np.zeros((len(velocities), len(z)))
        for row, (cells, values) in zip(growth, velocities, strict=True):
            moves = np.isin(self.cell, cells)
            rates = _tangents(
                mesh, values, np.searchsorted(cells, self.cell[moves]), self.side[moves]
            )
            stretch = np.sum(tangents[moves] * rates, axis=2) @ _RULE.weights
            row[:] = self.heights * np.bincount(self.electrode[moves], stretch, len(z))
        by_impedance = self.differentiate_by_impedance(mesh, amplitudes)
        return -np.tensordot(growth * z / self.measure_areas(mesh), by_impedance, 1)

    def sum_modes(self, mesh: Mesh, u: Numbers, z: Numbers) -> tuple[Numbers, Numbers]:
        """Compute `Backend.potentials` in the electrodes' plane from u (cells, M, n, L − 1)."""
        under = u[self.cell[:, None], :, self.nodes]
        U = (z / self.measure_areas(mesh))[:, None] * self.currents.astype(u.dtype)
        np.add.at(U, self.electrode, np.einsum("fsm,fsmj->fj", self.loads[..., 0], under))
        return np.tensordot(self.modes.values[:, 0], u, (0, 1)), U


def _modes_for(heights: Floats, widths: Floats, scale: float, is_fine: bool) -> Modes:
    """Find the modes for a few of the heights. Lengths are rounded, so near meshes share them."""
    spread = np.log(heights.max() / heights.min()) / np.log(_ALIKE)
    few = np.geomspace(heights.min(), heights.max(), 2 + (spread > 8))
    few = few if spread > 1 else np.median(heights, keepdims=True)
    side, scale = (float(f"{x:.2g}") for x in (min(heights.min(), widths.min()), scale))
    return find_modes(tuple(few.tolist()), side, scale, is_fine)


def _width_profiles(s: Floats) -> Floats:
    """Evaluate the profiles of current along the wall, for s from −1 to 1 between the ends.

    At a good contact the density grows as the inverse root of the distance from an end. The odd
    profiles are the current that passes through an electrode's metal from one end to the other.
    """
    edge = (1.003 - s**2) ** -0.5
    return np.array([np.ones_like(s), s, s**2, edge, s * edge])


def _orthogonal_currents(profiles: Floats, area: Floats) -> Floats:
    """Orthogonalise `profiles` (B, ...), and give their current through each `area`, (..., B)."""
    roots = np.sqrt(area / area.sum()).reshape(-1, 1)
    basis, triangle = np.linalg.qr(profiles.reshape(len(profiles), -1).T * roots)
    return (basis * np.sign(np.diag(triangle)) * roots).reshape(*area.shape, -1)


def _places_along(ends: Integers, lengths: Floats) -> Floats:
    """Place the facets' quadrature points from −1 to 1 along their electrode, (facets, points).

    `ends` holds each facet's two vertices. The pieces of a broken electrode follow one another.
    """
    vertices, uses = np.unique(ends, return_counts=True)
    tips, is_left = vertices[uses == 1], np.ones(len(ends), dtype=bool)
    places, at, gone = np.empty((len(ends), len(_RULE.weights))), -1, 0.0
    for _ in ends:
        choices = (ends == at, np.isin(ends, tips), ends >= 0)  # go on, or begin a piece or a loop
        facet, end = next(np.argwhere(c)[0] for c in choices & is_left[:, None] if c.any())
        places[facet] = gone + lengths[facet] * abs(end - _RULE.points[:, 0])
        at, gone, is_left[facet] = ends[facet, 1 - end], gone + lengths[facet], False
    return 2 * places / gone - 1


def _tangents(mesh: Mesh, nodes: Floats, cell: Integers, side: Integers) -> Floats:
    """Differentiate values at the cells' `nodes` along these sides, (facets, points, 2)."""
    degree = geometry_degree(mesh)
    on_side = nodes[cell[:, None], side_nodes(2, degree)[side]]
    return _facet_basis(degree)[1] @ (on_side - on_side[:, :1])


def _facet_basis(degree: int) -> tuple[Numbers, Numbers]:
    """Evaluate a facet's Lagrange functions and their slopes at the rule's points, (points, s)."""
    polynomial, x = np.polynomial.polynomial, _RULE.points[:, 0]
    coefficients = np.linalg.inv(polynomial.polyvander(lattice(1, degree)[:, 1] / degree, degree))
    slopes = polynomial.polyder(coefficients)
    return polynomial.polyval(x, coefficients).T, polynomial.polyval(x, slopes).T
