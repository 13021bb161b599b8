"""How a mesh's nodes follow its electrodes and its outline, so that it need not be made again.

This is the velocity method of Sokołowski and Zolésio, Introduction to Shape Optimization (1992).
Only the wall's motion has a meaning. Inside, any will do that spares the cells.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.mesh.mesh import Mesh, geometry_degree, outward_wall
from eit_fenicsx.mesh.nodes import lattice
from eit_fenicsx.problem.bodies.facets import measures, normals

# The outline's modes have so many waves. Fewer would only shift or scale the body.
WAVES = (2, 3, 4, 5)
# A wall that turns by more than this at a vertex, in radians, has a corner or an edge there.
_SHARP = 0.5
# At each end of a gap, this share of it moves rigidly: the current is nearly singular there.
_RIGID = 0.1
# An electrode whose mean normal is shorter than this has no one direction to slide in.
_ALL_WAYS = 0.3


class Velocity(NamedTuple):
    """The speed of some cells' nodes, in m for each unit of a parameter. Other cells are still."""

    cells: Integers  # (m,), ascending
    values: Floats  # (m, nodes, dim)


class Motion:
    """The ways in which a mesh can move while the vertices `held` stay where they are."""

    def __init__(self, mesh: Mesh, held: Integers) -> None:
        self._mesh, self._held = mesh, held
        degree = geometry_degree(mesh)
        self.to_nodes = lattice(mesh.dim, degree) / degree  # from a cell's vertices
        self._own = [np.unique(facets) for facets in mesh.electrodes]
        self.wall, self._normals, self._free = _wall_frames(mesh)
        # Of each vertex: how far it is from the wall's nearest, and that one's index in `wall`.
        self._depth, self.foot = scipy.spatial.KDTree(mesh.points[self.wall]).query(mesh.points)
        self._centres = np.array([mesh.points[own].mean(axis=0) for own in self._own])
        # The usual distance between neighbouring electrodes, in m.
        self.pitch = float(
            np.median(scipy.spatial.KDTree(self._centres).query(self._centres, 2)[0][:, 1])
        )

    @cached_property
    def positions(self) -> list[Velocity]:
        """The velocities that slide each electrode counterclockwise by 1 m; in 3D, then up."""
        count = len(self._own)
        return [
            self._at_rest if k in self.stuck else self._slide(k, axis, self._weights[k][1])
            for axis in range(self._mesh.dim - 1)
            for k in range(count)
        ]

    @cached_property
    def widths(self) -> list[Velocity]:
        """The velocities that widen each electrode of a 2D mesh by 1 m about its centre."""
        return [
            self._at_rest
            if k in self.stuck
            else self._slide(k, 0, weights * self._along(k, vertices).clip(-0.5, 0.5))
            for k, (vertices, weights) in enumerate(self._weights)
        ]

    def waves(self, centre: Floats, scale: float) -> list[Velocity]:
        """Make velocities that grow a 2D wall from `centre` by cos(mθ)/scale, then sin(mθ)/scale.

        That is for each m of `WAVES` in turn. Electrodes keep their angles and their widths.
        """
        mesh, x = self._mesh, self._mesh.points
        radius, loose = np.linalg.norm(x - centre, axis=1), self._distance_from(self._held)
        weights = (radius / (radius + self._depth + 1e-300)) ** 2
        weights /= 1 + self._depth / (loose + 1e-12 * scale)
        ray = (mesh.nodes - centre) * (weights[mesh.cells] @ self.to_nodes.T)[..., None] / scale
        angle, fields = np.angle(ray @ [1, 1j])[..., None], []
        for values in (ray * wave(m * angle) for m in WAVES for wave in (np.cos, np.sin)):
            at_vertices = np.zeros_like(x)
            at_vertices[mesh.cells] = values[:, :3]
            drift = np.array([self._drift(k, at_vertices) for k in range(len(self._own))])
            values -= total(mesh, self.positions + self.widths, drift.T.ravel())
            fields.append(Velocity(np.arange(len(values)), values))
        return fields

    @cached_property
    def stuck(self) -> list[int]:
        """The electrodes that cannot slide: on a sheet's face, or facing all ways as bands do."""
        mesh = self._mesh
        facing = [self._normals[self.foot[own]].mean(axis=0) for own in self._own]
        return [
            k
            for k, rows in enumerate(mesh.electrodes)
            if rows.shape[1] > mesh.dim or (mesh.dim == 3 and np.linalg.norm(facing[k]) < _ALL_WAYS)
        ]

    @property
    def _at_rest(self) -> Velocity:
        return Velocity(np.zeros(1, dtype=int), np.zeros_like(self._mesh.nodes[:1]))

    @cached_property
    def cornered(self) -> list[int]:
        """The electrodes of a 2D mesh that end on a corner, or are `stuck`. Those ends stay put."""
        corners = self.wall[~self._free.any(axis=(1, 2))]
        return [
            k
            for k, ends in enumerate(self._ends)
            if np.isin(ends, corners).any() or k in self.stuck
        ]

    @cached_property
    def _ends(self) -> list[Integers]:
        """Each 2D electrode's two ends: the vertices that only one of its facets has."""
        counted = (np.unique(facets, return_counts=True) for facets in self._mesh.electrodes)
        return [vertices[np.argsort(uses, kind="stable")[:2]] for vertices, uses in counted]

    @cached_property
    def _weights(self) -> list[tuple[Integers, Floats]]:
        """The vertices that follow each electrode, and how fully: from 1 on it to 0 on others."""
        x = self._mesh.points
        reach, tree = (
            min(self.pitch, np.ptp(x, axis=0).max() / 4),
            scipy.spatial.KDTree(x, balanced_tree=False),
        )
        corners = self.wall[~self._free.any(axis=(1, 2))]
        loose = np.setdiff1d(np.r_[self._held, corners], np.concatenate(self._own))
        nearest, second, near = self._distance_from(loose), np.full(len(x), np.inf), []
        for own, centre in zip(self._own, self._centres, strict=True):
            size = np.linalg.norm(x[own] - centre, axis=1).max()
            at = np.array(tree.query_ball_point(centre, size + reach))
            distance = scipy.spatial.KDTree(x[own]).query(x[at])[0]
            second[at] = np.minimum(second[at], np.maximum(nearest[at], distance))
            nearest[at] = np.minimum(nearest[at], distance)
            near.append((at, distance))
        weights = []
        for at, distance in near:
            other = np.where(distance > nearest[at], nearest[at], second[at])
            share = distance / np.minimum(distance + other + 1e-300, reach)
            weight = np.minimum((1 - _RIGID - share) / (1 - 2 * _RIGID), 1)
            weights.append((at[weight > 0], weight[weight > 0]))
        return weights

    def _along(self, k: int, vertices: Integers) -> Floats:
        """Find vertices' places along electrode k's chord, from −½ to ½ counterclockwise."""
        a, b = self._mesh.points[self._ends[k]]
        ahead = np.sign(np.sum(self._directions(k, 0, self._own[k]) @ (b - a)))
        return ahead * (self._mesh.points[vertices] - (a + b) / 2) @ (b - a) / np.sum((b - a) ** 2)

    def _drift(self, k: int, velocity: Floats) -> tuple[float, float]:
        """Find how far a velocity of the vertices shifts electrode k's middle, and widens it."""
        facets = self._mesh.electrodes[k]
        edges, changes = (np.diff(v[facets], axis=1)[:, 0] for v in (self._mesh.points, velocity))
        growth, places = np.sum(edges * changes, axis=1) / _lengths(edges), self._along(k, facets)
        side = places.sum(axis=1) / (np.abs(places).sum(axis=1) + 1e-300)
        return growth @ side / 2, growth.sum()

    def _distance_from(self, vertices: Integers) -> Floats:
        """Each vertex's distance from the nearest of these."""
        x = self._mesh.points
        return (
            scipy.spatial.KDTree(x[vertices]).query(x)[0]
            if len(vertices)
            else np.full(len(x), np.inf)
        )

    def _directions(self, k: int, axis: int, vertices: Integers) -> Floats:
        """Find the wall's tangent at each vertex's foot: round the body, or up it for axis 1."""
        foot, own = self.foot[vertices], self.foot[self._own[k]]
        n = self._normals[foot]
        if self._mesh.dim == 2:
            along = n[:, ::-1] * [-1, 1]
        else:
            facing = self._normals[own].mean(axis=0)
            facing /= np.linalg.norm(facing)
            pole = np.eye(3)[2 if abs(facing[2]) < 0.9 else 1]  # on a lid, y stands for up
            along = pole - facing * (pole @ facing) if axis else np.cross(pole, facing)
            along = np.broadcast_to(along / np.linalg.norm(along), n.shape)
        along = np.einsum("vij,vj->vi", self._free[foot], along)
        # Where the wall has turned far from the direction, what is left of it fades.
        return along / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 0.5)

    def _slide(self, k: int, axis: int, speeds: Floats) -> Velocity:
        """Make the velocity of electrode k's sliding from the speeds of its vertices."""
        mesh, speed = self._mesh, np.zeros(len(self._mesh.points))
        speed[self._weights[k][0]] = speeds
        cells = np.flatnonzero(_any_vertex(mesh, speed != 0))
        vertices, local = np.unique(mesh.cells[cells], return_inverse=True)
        directions = self._directions(k, axis, vertices)
        speed = (speed[vertices] * np.linalg.norm(directions, axis=1))[local] @ self.to_nodes.T
        # Speed and direction are interpolated apart, so that a curved side stays on the wall.
        along = self.to_nodes @ directions[local]
        return Velocity(cells, along * (speed / (_lengths(along) + 1e-300))[..., None])


def total(mesh: Mesh, fields: Sequence[Velocity], amounts: Floats) -> Floats:
    """Sum velocities times amounts into each cell's nodes' displacement, (cells, nodes, dim)."""
    displacement = np.zeros_like(mesh.nodes)
    for (cells, values), amount in zip(fields, amounts, strict=True):
        displacement[cells] += amount * values
    return displacement


def displace_mesh(mesh: Mesh, displacement: Floats) -> Mesh:
    nodes, points = mesh.nodes + displacement, mesh.points.copy()
    points[mesh.cells] = nodes[:, : mesh.dim + 1]
    nodes[:, : mesh.dim + 1] = points[mesh.cells]
    return Mesh(points, mesh.cells, mesh.electrodes, nodes, groups=mesh.groups)


def between(mesh: Mesh, values: Floats) -> Integers:
    """The vertices at which cells with different `values` (cells,) meet."""
    any_one = np.zeros(len(mesh.points), values.dtype)
    any_one[mesh.cells] = values[:, None]
    return np.unique(mesh.cells[any_one[mesh.cells] != values[:, None]])


def _any_vertex(mesh: Mesh, marked: Booleans) -> Booleans:
    return np.logical_or.reduce([marked[column] for column in mesh.cells.T])


def _lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def _wall_frames(mesh: Mesh) -> tuple[Integers, Floats, Floats]:
    """The wall's vertices, their outward normals, and projectors on the ways they can slide.

    The weights make the normals exact on circles and spheres (Max, J. Graphics Tools 4, 1999).
    """
    facets, dim = outward_wall(mesh), mesh.dim
    wall, local = np.unique(facets, return_inverse=True)
    corners = mesh.points[facets]
    n, sides = normals(corners), _lengths(np.roll(corners, -1, axis=1) - corners)
    weights = measures(corners)[:, None] / (sides * np.roll(sides, 1, axis=1)) ** (dim - 1)
    outward, spread = np.zeros((len(wall), dim)), np.zeros((len(wall), dim, dim))
    np.add.at(outward, local, weights[..., None] * n[:, None])
    outward /= _lengths(outward)[:, None] + 1e-300
    np.add.at(spread, local, (n[:, :, None] * n[:, None])[:, None])
    sizes, axes = np.linalg.eigh(spread)
    is_free = sizes < np.tan(_SHARP / 2) ** 2 * sizes[:, -1:]
    smooth = np.eye(dim) - outward[:, :, None] * outward[:, None]
    sharp = np.einsum("vik,vk,vjk->vij", axes, is_free, axes)
    return wall, outward, np.where(is_free[:, -2, None, None], smooth, sharp)
