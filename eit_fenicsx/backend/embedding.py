"""How a phantom's parameters enter the equations on a mesh.

The formulas are written against a namespace `m` of math functions, so that UFL differentiates them
symbolically and JAX by automatic differentiation. Neither backend holds a shape derivative.
Complex parameters come as a `ComplexPair`, of which the geometry takes the real part.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.backend.complex_pair import ComplexPair
from eit_fenicsx.mesh.mesh import Mesh, cell_spacing
from eit_fenicsx.problem.bodies.domain import Domain
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom, is_conductivity, shape_numbers, split
from eit_fenicsx.problem.interior.shapes import Math, Value, axes_of

# A polarisability is at most 1 in size unless two phases differ by over 90°. The step's bias was
# fitted within that range, and its sixth power must not run away outside it.
_LARGEST_POLARISABILITY = 1.25
# The Lagrange polynomials of the nodes −2 to 2 at the point i. That of 0 makes their sum 1.
_AT_I = {k: ComplexPair(-5 / 6, 5 / 6 * k) for k in (-1, 1)} | {
    k: ComplexPair(1 / 12, -k / 12) for k in (-2, 2)
}


class Regions(NamedTuple):
    """The known regions under a phantom: in each cell, σ = `share` × background + `sigma`."""

    share: Value  # (cells,)
    sigma: Value  # (cells,), in S/m


def mix_background(background: Value, regions: Regions | None) -> Value:
    """Compute σ of the body without shapes, from its background and its regions."""
    return background if regions is None else regions.share * background + regions.sigma


@dataclass(frozen=True)
class Step:
    """Shapes on a fixed mesh: σ steps smoothly across each outline over a length `width`."""

    width: float
    stiffness: float = 0.0

    @classmethod
    def on(cls, mesh: Mesh, order: int) -> Self:
        """Choose a step half a cell wide. A narrower one shows the quadrature points as ripple."""
        return cls(cell_spacing(mesh) / 2, 0.02 if order == 3 else 0.04)

    def bias(self, mu: Value) -> Value:
        """Estimate how much larger a shape of polarisability `mu` seems than it is, in widths.

        Elements cannot follow the potential's kink inside a cell. The effect depends on the
        contrast alone. `benchmarks/constants/step_bias.py` fits the constants, here and in `on`.
        """
        return self.stiffness * mu * (1 + mu) ** 2 + 0.06 * mu**6

    @property
    def reach(self) -> float:
        """The distance in m beyond a ball up to which σ changes. A complex bias counts thrice."""
        return (0.5 + 3 * self.bias(_LARGEST_POLARISABILITY)) * self.width

    def sigma(
        self,
        m: Math,
        phantom: Phantom,
        p: Value,
        width: Value,
        x: Sequence[Value],
        regions: Regions | None = None,
    ) -> Value:
        """Evaluate σ at the point x for the parameters p of a phantom with these kinds of shape.

        The width, and the regions' values at x, are arguments so that they are not compiled in.
        """
        groups, background = _split_parameters(phantom, p)
        sigma = mix_background(background, regions)
        for shape, q in zip(phantom.shapes, groups, strict=True):
            sigma = self._cover(m, sigma, LevelSet(shape, q), width, x)
        return sigma

    def _cover(
        self, m: Math, sigma: Value, outline: LevelSet, width: Value, x: Sequence[Value]
    ) -> Value:
        """Lay one shape over `sigma`, the conductivity at x so far."""
        inner, dim, level = outline.p["sigma"], len(x), outline.level(m, outline.offset(x))
        # Near the outline this is the depth inside it. Being linear in the enclosed area or volume,
        # it gives a symmetric step exactly the shape's.
        depth = outline.size * (1 - (level if dim == 2 else level**1.5)) / dim
        mu = (inner - sigma) / (inner + sigma)
        if isinstance(mu, ComplexPair):
            mu = mu / m.sqrt(m.maximum(mu.square_modulus / _LARGEST_POLARISABILITY**2, 1.0))
        h = _smooth_step(m, depth / width - self.bias(mu))
        # Maxwell Garnett's rule mixes what the electrodes see, the polarisability. Under it a shape
        # keeps its apparent size as σ goes to zero or infinity.
        mixed = inner * (1 + (dim - 1) * h) + (dim - 1) * sigma * (1 - h)
        return sigma * mixed / (inner * (1 - h) + sigma * (dim - 1 + h))


@dataclass(frozen=True)
class ArctanStep(Step):
    """The paper's step, arctan((r² − ‖x − c‖²)/ε)/π + ½, with ε = `width`²."""

    @property
    def reach(self) -> float:
        return math.inf

    def _cover(
        self, m: Math, sigma: Value, outline: LevelSet, width: Value, x: Sequence[Value]
    ) -> Value:
        s = outline.size**2 * (1 - outline.level(m, outline.offset(x)))
        return sigma + (outline.p["sigma"] - sigma) * (m.arctan(s / width**2) / math.pi + 0.5)


@dataclass(frozen=True, eq=False)
class Fitted:
    """Shapes on a mesh along the outlines of `anchor`, whose nodes move with the parameters.

    σ is then sharp, and the voltages are smooth in the parameters as long as no cell folds.
    """

    anchor: Phantom
    owner: Integers  # (cells,): which parameter is the cell's σ
    weights: Floats  # (cells, n, shapes): 1 on that shape's outline, 0 on the others and the wall

    @classmethod
    def on(cls, mesh: Mesh, anchor: Phantom, region: Domain) -> Self:
        """Find each cell's shape and each node's weights, on a mesh made along `anchor`."""
        groups, background = split(anchor, range(len(anchor.names)))
        owner = np.array([background, *(q["sigma"] for q in groups)])
        points = mesh.nodes.reshape(-1, mesh.nodes.shape[-1])
        distances = [region.distance(points)] + [
            LevelSet(shape).beyond(points) for shape in anchor.shapes
        ]
        # In 3D the cells at electrodes carry more error, so the motion must die out before them.
        nearness = np.maximum(np.abs(distances), 1e-16 * region.scale) ** (1.0 - mesh.dim)
        weights = (nearness[1:] / nearness.sum(axis=0)).T.reshape(*mesh.nodes.shape[:2], -1)
        return cls(anchor, owner[shape_numbers(anchor, mesh.centroids)], weights)

    @staticmethod
    def position(
        m: Math, phantom: Phantom, p: Value, p0: Value, weights: Value, x: Sequence[Value]
    ) -> list[Value]:
        """Move a node from x under the parameters p0 to its place under p, by shapes' weights."""
        moved = list(x)
        pairs = zip(phantom.shapes, split(phantom, p)[0], split(phantom, p0)[0], strict=True)
        for k, (shape, q, q0) in enumerate(pairs):
            before, after = LevelSet(shape, q0), LevelSet(shape, q)
            d = before.offset(x)
            ray = [d[0] + 1e-12 * before.size, *d[1:]]  # a node on the centre has no direction
            stretch = m.sqrt(before.level(m, ray) / after.level(m, ray)) - 1
            for i, axis in enumerate(axes_of(shape)):
                moved[i] = moved[i] + weights[k] * (q[axis] - q0[axis] + stretch * d[i])
        return moved

    def shares(self, regions: Regions | None) -> Regions | None:
        """Cut the shapes out of the regions: a cell's σ is `share` × its owner + `sigma`."""
        if regions is None:
            return None
        is_bare = self.owner == len(self.anchor.names) - 1
        return Regions(np.where(is_bare, regions.share, 1.0), np.where(is_bare, regions.sigma, 0.0))

    def nodes(self, mesh: Mesh, phantom: Phantom) -> Floats:
        """Move the nodes of `mesh` to the outlines of `phantom`, (cells, n, dim)."""
        weights, x = np.moveaxis(self.weights, -1, 0), list(np.moveaxis(mesh.nodes, -1, 0))
        p, p0 = phantom.parameters.real, self.anchor.parameters.real
        moved = self.position(np, phantom, p, p0, weights, x)
        return np.stack(moved, axis=-1)

    def distortion(self, mesh: Mesh, phantom: Phantom) -> float:
        """Find the largest factor by which a cell is stretched or squeezed; inf for a fold."""
        before, after = (
            nodes[:, 1 : mesh.dim + 1] - nodes[:, :1]
            for nodes in (mesh.nodes, self.nodes(mesh, phantom))
        )
        maps = np.linalg.solve(before, after)
        if np.linalg.det(maps).min() <= 0:
            return math.inf
        stretch = np.linalg.svd(maps, compute_uv=False)
        return float(max(stretch.max(), 1 / stretch.min()))


def _split_parameters(phantom: Phantom, p: Value) -> tuple[list[dict[str, Value]], Value]:
    if isinstance(p, ComplexPair):
        p = [p[k] if sigma else p.real[k] for k, sigma in enumerate(is_conductivity(phantom))]
    return split(phantom, p)


def _smooth_step(m: Math, s: Value) -> Value:
    """Step from exactly 0 at s = −½ to exactly 1 at ½, with two continuous derivatives.

    Such a function has no analytic continuation. A complex s, from a complex bias, is reached by
    the quartic through five real points. That is exact for real s, as smooth, and nearly analytic.
    """
    if isinstance(s, ComplexPair):
        h = _smooth_step(m, s.real)
        return h + sum(
            weight * (_smooth_step(m, s.real + k * s.imag) - h) for k, weight in _AT_I.items()
        )
    t = m.minimum(m.maximum(s, -0.5), 0.5) + 0.5
    return t**3 * (10 - 15 * t + 6 * t**2)
