"""The start of a fit: circles or spheres all over the domain, matched against the residual."""

import logging

import numpy as np
import scipy
from scipy.linalg import orth

from eit_fenicsx.arrays import Floats, Number
from eit_fenicsx.inverse.parameters.shapes import conductivity_of, polarisability
from eit_fenicsx.mesh.mesh import cell_spacing
from eit_fenicsx.methods.fits import tuning
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.model.model import discretisation
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import UNIT_BALL, RoundShape, axes_of, ball

log = logging.getLogger(__name__)


class MatchedFilter:
    """The signature of each candidate ball: its change to the misfit per unit of polarisability."""

    def __init__(self, objective: Objective, empty: Candidate) -> None:
        log.info("Searching for a start")
        self._objective = objective
        model, background = objective.model, empty.phantom.background
        mesh, region = model.mesh, model.setup.domain
        known = discretisation(model).background_in_cells(background)
        J = model.jacobian(known, contact_impedance=empty.z)
        cells = scipy.spatial.KDTree(mesh.centroids)
        low, high = region.bounds
        widest = region.distance(mesh.centroids[:: 1 + len(mesh.cells) // 2000]).max()
        rows, signatures = [], []
        # In a slender domain, the circles shrink to what fits.
        for radius, spacing in np.array(tuning.GRIDS[mesh.dim]) * min(region.scale, 1.5 * widest):
            counts = np.ceil((high - low) / spacing / 2)
            # Off centre, so that no two candidates tie in a symmetric tank.
            shifts = zip(counts, (0.13, 0.07, 0.19), strict=False)
            steps = np.stack(np.meshgrid(*(np.arange(-n, n + 1) + s for n, s in shifts)), axis=-1)
            centres = (low + high) / 2 + spacing * steps.reshape(-1, mesh.dim)
            centres = centres[region.distance(centres) > 1.02 * radius]
            if not len(centres):
                continue
            members = scipy.spatial.KDTree(centres).sparse_distance_matrix(
                cells, max(radius, cell_spacing(mesh)), output_type="coo_matrix"
            )
            members.data[:] = 1.0
            share = (
                UNIT_BALL[mesh.dim] * radius**mesh.dim / np.maximum(members @ mesh.areas, 1e-300)
            )
            members.data = known[members.col]
            signatures.append(2 * share[:, None] * (members.tocsr() @ J.T))
            rows.append(np.column_stack([np.full(len(centres), radius), centres]))
        self._circles = np.vstack(rows)
        self._hosts = known[cells.query(self._circles[:, 1:])[1]] / background
        every, self._units = np.vstack(signatures).T, np.ones(len(self._hosts))
        if (sigma := objective.fixed.shared.get("sigma")) and objective.data.is_complex:
            self._units = np.sign(polarisability(sigma, background * self._hosts) + 1e-300)
        elif objective.data.is_complex:  # each circle stands twice, once for each part of μ
            self._circles, self._hosts = np.vstack(2 * rows), np.tile(self._hosts, 2)
            every, self._units = np.tile(every, 2), np.repeat([1, 1j], len(self._units))
        self._signatures = objective.whiten(every * self._units)
        self._small = self._circles[:, 0] <= tuning.SMALL * region.scale

    def add_balls(self, x: Candidate, count: int, small: bool = False) -> Candidate:
        """Add to x the `count` circles that together explain most of its residual.

        With `small`, a single one is chosen among the small.
        """
        objective, n = self._objective, len(self._signatures)
        residual = objective.residual(x)
        # Whatever the present unknowns could explain themselves is no evidence for a circle.
        known = orth(objective.jacobian(x))
        padding = ((0, len(residual) - n), (0, 0))
        signatures = np.pad(self._signatures, padding) - known @ (known[:n].T @ self._signatures)
        target = known @ (known.T @ residual) - residual
        present = [(LevelSet(s).size, *LevelSet(s).centre) for s in x.phantom.shapes]
        sigma, background = objective.fixed.shared.get("sigma"), x.phantom.background
        hosts = background * self._hosts
        mu = np.array(
            np.outer([-1, 1], np.full(len(hosts), tuning.START_POLARISABILITY))
            if sigma is None
            else 2 * [(polarisability(sigma, hosts) / self._units).real]
        )

        def choose_next(others: list[int], only_small: bool, sign: int = 0) -> int:
            """Choose the candidate that explains most of what the `others` leave."""
            Q = np.linalg.qr(signatures[:, others])[0]
            overlap = Q.T @ signatures
            match = target @ signatures - (target @ Q) @ overlap
            energy = np.maximum(energies - (overlap**2).sum(axis=0), 1e-12 * energies)
            amplitude = np.clip(match / energy, *mu)
            barred = self._overlaps([*present, *self._circles[others]]) | (
                only_small & ~self._small
            )
            barred |= sign * amplitude < 0
            gain = amplitude * (2 * match - amplitude * energy)
            return int(np.argmax(gain - barred * (target @ target)))

        energies = (signatures**2).sum(axis=0) + 1e-300
        fits = []
        # Greedy choice covers two neighbours with one large circle, unless it starts small.
        # It also takes a pair for its opposite in the gaps between, unless it starts with one sign.
        ways = [(False, 0), (True, 0), (True, 1), (True, -1)]
        for only_small, sign in ways if count > 1 else [(small, 0)]:
            chosen: list[int] = []
            for _ in range(count):
                chosen.append(choose_next(chosen, only_small, sign))
            for _ in range(5 * count * (count > 1)):
                chosen = [*chosen[1:], choose_next(chosen[1:], only_small=False)]
            amplitudes = np.clip(np.linalg.lstsq(signatures[:, chosen], target)[0], *mu[:, chosen])
            left = np.linalg.norm(target - signatures[:, chosen] @ amplitudes)
            fits.append((float(left), chosen, amplitudes))
        _, chosen, amplitudes = min(fits, key=lambda fit: fit[0])
        added = [
            self._make_ball(k, a * self._units[k], hosts[k])
            for k, a in zip(chosen, amplitudes, strict=True)
        ]
        return Candidate(Phantom(background, [*x.phantom.shapes, *added]), x.z)

    def _make_ball(self, candidate: int, mu: Number, background: Number) -> RoundShape:
        """Make the candidate, or a larger and fainter circle with the same signal.

        Around one cell across and at high contrast, the mesh shows through as false minima.
        """
        r, *centre = self._circles[candidate]
        circle = ball(r, centre, conductivity_of(mu, background, tuning.START_POLARISABILITY))
        if "sigma" in self._objective.fixed.shared or self._objective.surrogate:
            return circle
        wider = np.clip(2.5 * cell_spacing(self._objective.model.mesh) / r, 1, 2.5)
        return rescale_ball(circle, background, wider)

    def _overlaps(self, circles: list[tuple[float, ...] | Floats]) -> np.ndarray:
        """Tell for each candidate whether it overlaps one of these (r, *centre)."""
        others = np.array(circles).reshape(-1, 1, self._circles.shape[1])
        distance = np.linalg.norm(others[..., 1:] - self._circles[:, 1:], axis=-1)
        return (distance < others[..., 0] + self._circles[:, 0]).any(axis=0)


def rescale_ball(circle: RoundShape, background: Number, factor: float) -> RoundShape:
    """A circle of `factor` times the radius that gives about the same voltages."""
    mu = polarisability(circle.sigma, background) / factor ** len(axes_of(circle))
    sigma = conductivity_of(mu, background, tuning.START_POLARISABILITY)
    return ball(factor * circle.r, LevelSet(circle).centre, sigma)


def halve_ball(circle: RoundShape, background: Number) -> RoundShape:
    """A circle with about half the signal, and small for it."""
    share = abs(polarisability(circle.sigma, background)) / tuning.START_POLARISABILITY
    small = rescale_ball(
        circle, background, np.clip(1.5 * share, 0.05, 1) ** (1 / len(axes_of(circle)))
    )
    return ball(small.r / 2 ** (1 / len(axes_of(circle))), LevelSet(small).centre, small.sigma)
