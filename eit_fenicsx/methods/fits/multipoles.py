"""Spheres' voltages without a solve, from the potentials of the body without them.

A sphere answers each spherical harmonic of the potential round it with a known multipole, and by
reciprocity the readings change by a quadratic form of those harmonics: Ammari and Kang,
Polarization and Moment Tensors (2007), chapters 4 and 5. What the wall and other spheres send back
is left out. That is of the order of the cube of the radius over their distance.
"""

import copy
import math
from collections.abc import Iterable
from typing import Self

import numpy as np
from scipy.special import eval_legendre, roots_legendre

from eit_fenicsx.arrays import Floats, Number, Numbers
from eit_fenicsx.mesh.interpolation import Interpolant
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.problem.acquisition.patterns import read_values
from eit_fenicsx.problem.bodies.cylinder import Cylinder
from eit_fenicsx.problem.interior.phantom import Phantom

# The highest degree that is kept. Each has (radius / distance to an electrode)² of the last's part.
_DEGREE = 4
# The step of difference quotients, in radii.
_STEP = 1e-6
# Cells whose log σ differs by more than this belong to another region.
_OTHER = 0.1
# So many points stand for the water's surface.
_UNDER_THE_TOP = 200


def _sphere_rule(n: int) -> tuple[Floats, Floats]:
    """Make points on the unit sphere, and weights that are exact to degree 2n − 1."""
    z, weights = roots_legendre(n)
    xy = np.outer(np.sqrt(1 - z**2), np.exp(1j * math.pi * np.arange(2 * n) / n)).ravel()
    return np.column_stack([xy.real, xy.imag, z.repeat(2 * n)]), weights.repeat(2 * n) * math.pi / n


_POINTS, _WEIGHTS = _sphere_rule(_DEGREE + 2)
_N = np.arange(1, _DEGREE + 1)
# For each degree, the form that gives ∫|∇u|² of that part of u in the unit ball, from u at the
# points. It follows from the addition theorem.
_ENERGIES = np.array(
    [n * (2 * n + 1) / (4 * math.pi) * eval_legendre(n, _POINTS @ _POINTS.T) for n in _N]
) * np.outer(_WEIGHTS, _WEIGHTS)


class Multipoles:
    """Stands in for a 3D model near a phantom and contacts `anchor` at a thousandth of the cost.

    The body without spheres is taken as linear in its resistivity and its contact impedances.
    """

    def __init__(self, model: Model, anchor: tuple[Phantom, Numbers]) -> None:
        base, body, z = discretisation(model), Phantom(anchor[0].background), anchor[1]
        self.anchor, self._model, self._background = anchor, model, body.background
        self._voltages = model.simulate(body, contact_impedance=z)
        self._by_contacts = model.jacobian(body, contact_impedance=z, wrt="contact_impedance")
        self._by_background = model.jacobian(body, contact_impedance=z)[:, 0]
        self._potentials = Interpolant(model.mesh, base.solver.potentials(body, z)[0])
        self._hosts, self._gain = base.background_in_cells(body.background), 1.0
        self.matched: Model | None = None  # which gave the spheres' true change

    def match(self, change: Numbers, source: Model) -> Self:
        """Scale and shift a copy, so that the anchor's spheres change the voltages by so much."""
        other, own = copy.copy(self), self.changes(self.anchor[0]).sum(axis=0)
        other._gain = np.vdot(own, change).real / (np.vdot(own, own).real + 1e-300)
        other.matched = source
        other._voltages = self._voltages + change - other._gain * own
        return other

    def simulate(self, phantom: Phantom, contact_impedance: Numbers) -> Numbers:
        body = self._by_background * self._background * (1 - self._background / phantom.background)
        contacts = self._by_contacts @ (contact_impedance - self.anchor[1])
        return self._voltages + body + contacts + self.changes(phantom).sum(axis=0)

    def jacobian(
        self, phantom: Phantom, contact_impedance: Numbers, wrt: str = "conductivity"
    ) -> Numbers:
        if wrt == "contact_impedance":
            return self._by_contacts
        background, columns = phantom.background, []
        by_background = self._by_background * (self._background / background) ** 2
        for p in _rows(phantom):
            steps = _STEP * np.append(np.full(4, p[0].real), p[4] + background)
            here, *nudged = self.changes_of_rows([p, *(p + np.diag(steps))], background)
            columns += list((nudged - here) / steps[:, None])
            # Multiplying both conductivities by one factor divides the change by it.
            by_background = by_background - (here + p[4] * columns[-1]) / background
        return np.column_stack([*columns, by_background])

    def changes(self, phantom: Phantom) -> Numbers:
        """The change (spheres, N) of the voltages by each sphere."""
        return self.changes_of_rows(_rows(phantom), phantom.background)

    def echoes(self, phantom: Phantom) -> Floats:
        """Estimate the share of each sphere's change that is left out."""
        rows, mesh = _rows(phantom), self._model.mesh
        r, centres = rows[:, 0].real, rows[:, 1:4].real
        hosts = self._hosts[[self._potentials.cell(centre) for centre in centres]]
        contrast = rows[:, 4] / hosts * self._background / phantom.background
        moments = r**3 * np.abs((contrast - 1) / (contrast + 2))
        walls = self._model.setup.domain.distance(centres)
        for k, host in enumerate(hosts):  # another region sends back much as the wall does
            others = mesh.centroids[np.abs(np.log(self._hosts / host)) > _OTHER]
            walls[k] = np.linalg.norm(others - centres[k], axis=1).min(initial=walls[k])
        apart = np.linalg.norm(centres[:, None] - centres, axis=2).clip(r) + np.diag(
            np.full(len(r), np.inf)
        )
        return moments / np.maximum(walls, r) ** 3 + 2 / apart**3 @ moments

    def by_level(self, tank: Cylinder) -> Numbers:
        """The voltages' derivative by its height, from faint spheres spread under the top."""
        k, r, faint = np.arange(_UNDER_THE_TOP) + 0.5, 0.02 * min(tank.radius, tank.height), 1e-3
        xy = (tank.radius - r) * np.sqrt(k / len(k)) * np.exp(1j * math.pi * (3 - 5**0.5) * k)
        centres = np.column_stack([xy.real, xy.imag, np.full(len(k), tank.height - r)])
        hosts = self._hosts[[self._potentials.cell(centre) for centre in centres]]
        rows = np.column_stack([np.full(len(k), r), centres, hosts * (1 + faint)])
        return (
            self.changes_of_rows(rows, self._background).mean(axis=0)
            * tank.radius**2
            / (4 / 3 * r**3 * faint)
        )

    def changes_of_rows(self, spheres: Iterable[Numbers], background: Number) -> Numbers:
        """The change (spheres, N) of the voltages by each row (r, x, y, z, σ)."""
        transfers = np.array([self._scatter(p, background) for p in spheres])
        protocol, n = self._model.setup.protocol, len(self.anchor[1]) - 1
        return read_values(protocol, transfers.reshape(-1, n, n))

    def _scatter(self, sphere: Numbers, background: Number) -> Numbers:
        """Find what one sphere (r, x, y, z, σ) adds to the transfer resistances."""
        r, centre, ratio = sphere[0].real, sphere[1:4].real, background / self._background
        u, host = self._potentials(centre + r * _POINTS), self._hosts[self._potentials.cell(centre)]
        contrast = sphere[4] / (host * ratio)
        answers = (2 * _N + 1) * (contrast - 1) / (_N * contrast + _N + 1)
        u = u - u.mean(axis=0)
        return -self._gain * host / ratio * r * u.T @ np.tensordot(answers, _ENERGIES, 1) @ u


def _rows(phantom: Phantom) -> Numbers:
    return phantom.parameters[:-1].reshape(-1, 5)
