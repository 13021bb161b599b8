"""What an experiment is to find out, each as a `Criterion` on any model of the rig.

Distinguishability is by Isaacson, IEEE Trans. Med. Imaging 5 (1986) 91.
"""

import typing
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.designing.criterion import Criterion, Difference, as_slopes, transfer_protocol
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.parameters.rig import ContactImpedances
from eit_fenicsx.inverse.priors.matern import Smoothness
from eit_fenicsx.inverse.readings import IndependentReadings
from eit_fenicsx.inverse.reference_state import ReferenceState
from eit_fenicsx.mesh.interpolation import locate
from eit_fenicsx.methods.calibration.homogeneous import HomogeneousFit
from eit_fenicsx.methods.fits.assessment.goodness_of_fit import GoodnessOfFit
from eit_fenicsx.methods.fits.assessment.uncertainty import add_ripple, covariance_of, linearise_fit
from eit_fenicsx.methods.fits.fixed import Fixed
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.model.variants import with_protocol
from eit_fenicsx.problem.bodies.domain import Domain
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.region import Region, boundary_of, covers

# The prior's deviation of log σ about the stated body: that of tissues, or of a stirred mixture.
IMAGE_DEVIATION = 0.3
# A region's error is averaged over so many points, picked from so many in its bounding box.
_POINTS, _THROWS = 256, 20_000
# Modes of an image are left out if no currents within the limit could show them at this share of
# the noise, or if rounding hides them.
_FAINT, _ROUNDING = 0.1, 1e-14
# A finite difference moves no unknown by more than this, and no contact by this share of itself.
_STEP = 1e-4


class Goal(typing.Protocol):
    """The thing that a design is to measure well."""

    @property
    def noise(self) -> float:
        """The standard deviation of one value, in V."""

    @property
    def names(self) -> list[str]:
        """The name of each error bar."""

    @property
    def focus(self) -> Floats:
        """The middle of what is to be measured, in m."""

    def criterion(self, model: Model) -> Criterion: ...


@dataclass(frozen=True, eq=False)
class Parameters:
    """The goal of fitting a target's parameters, with the priors of a fit without a reference."""

    target: Phantom
    known: Fixed
    noise: float  # V

    @property
    def names(self) -> list[str]:
        fixed = self.known.by_index(self.target)
        return [name for k, name in enumerate(self.target.names) if k not in fixed]

    @property
    def focus(self) -> Floats:
        return _mean_centre(self.target)

    def criterion(self, model: Model) -> Criterion:
        (model, data), z = _model_all_transfers(model), contacts(model)
        objective = self._objective(model, data)
        # Of the model as it is, since the gradient by the positions comes from its differences.
        linear = linearise_fit(objective, Candidate(self.target, z), self.noise**2, smooth=False)
        J, prior = np.split(linear.information_at(linear.point), [data.count])
        unknowns = objective.parameterise(self.target)
        tangent, unit = unknowns.tangent(self.target), objective.contacts.slopes(z)
        shape, count = tangent.shape[1], len(self.names)

        def difference(direction: Floats, mixture: Floats) -> Difference:
            by_z = unit * direction[shape:] if self.known.z is None else 0 * z
            step = _STEP / max(abs(direction).max(), abs(by_z / z).max() * _STEP**0.5)
            moved = self.target.parameters + step * tangent @ direction[:shape]
            return (self.target.with_parameters(moved), z + step * by_z), (self.target, z), step

        quantities = np.pad(tangent[unknowns.free], ((0, 0), (0, J.shape[1] - shape)))
        slopes = as_slopes(J, len(z))
        return Criterion(slopes, prior, quantities, np.eye(count), np.zeros(count), difference)

    def widening(self, model: Model, predicted: Floats) -> float:
        """Divide a fit's error bars, which count the mesh's error too, by the `predicted` ones."""
        frame = model.simulate(self.target, contact_impedance=contacts(model))
        data = Observations(model.setup.protocol, frame[None], None, np.ones(len(frame)), None)
        objective, x = self._objective(model, data), Candidate(self.target, contacts(model))
        variance = GoodnessOfFit(0.0, self.noise**2, 0.0, objective.floor, True).variance
        stated = add_ripple(objective, self.target, covariance_of(objective, x, variance))
        ratios = np.sqrt(np.diag(stated))[objective.parameterise(self.target).free] / predicted
        return float(np.exp(np.log(ratios).mean()))

    def _objective(self, model: Model, data: Observations) -> Objective:
        exact = HomogeneousFit(
            self.target.background, contacts(model), 0 * data.weights, data.weights
        )
        return Objective(model, data, self.known, exact)


@dataclass(frozen=True, eq=False)
class Detection:
    """The goal of detecting a target. The one unknown is how much of its signal is there.

    Its error bar is the inverse of the distinguishability, the signal's norm over the noise.
    """

    target: Phantom
    noise: float  # V

    @property
    def names(self) -> list[str]:
        return ["presence"]

    @property
    def focus(self) -> Floats:
        return _mean_centre(self.target)

    def criterion(self, model: Model) -> Criterion:
        model, z, one = _model_all_transfers(model)[0], contacts(model), np.ones((1, 1))
        empty = Phantom(self.target.background)
        full, plain = (model.simulate(body, contact_impedance=z) for body in (self.target, empty))
        slopes = as_slopes((full - plain)[:, None] / self.noise, len(z))

        def difference(direction: Floats, mixture: Floats) -> Difference:
            return (self.target, z), (empty, z), 1 / direction[0]

        return Criterion(slopes, 1e-12 * one, one, one, np.zeros(1), difference)


@dataclass(frozen=True, eq=False)
class RegionOfInterest:
    """The goal of imaging some `points`: a smooth image's mean and pointwise error there.

    The unknowns are the image's modes that data can show, the background and the contacts.
    """

    body: Phantom
    points: Floats  # (n, dim), in m
    noise: float  # V
    current: float  # A: the norm of all the drives together, at most

    @classmethod
    def of(
        cls, body: Phantom, region: Region | None, domain: Domain, noise: float, current: float
    ) -> Self:
        """Spread points over the `region`, or without one over the whole domain."""
        from scipy.stats.qmc import Halton

        corners = domain.bounds if region is None else boundary_of(region).reshape(-1, domain.dim)
        low, high = np.clip([corners.min(axis=0), corners.max(axis=0)], *domain.bounds)
        points = low + (high - low) * Halton(domain.dim, scramble=False).random(_THROWS)
        points = (points if region is None else points[covers(region, points)])[: 8 * _POINTS]
        if not len(points) or not len(points := points[domain.distance(points) > 0]):
            raise InputError(
                "The region lies outside the domain. Check its place and its unit (m)."
            )
        return cls(body, points[:_POINTS], noise, current)

    @property
    def names(self) -> list[str]:
        return ["mean", "pointwise"]

    @property
    def focus(self) -> Floats:
        return self.points.mean(axis=0)

    def criterion(self, model: Model) -> Criterion:
        (model, data), z = _model_all_transfers(model), contacts(model)
        sigma = discretisation(model).sample_at_centroids(self.body)
        cells = locate(model.mesh, self.points)[0]
        J = model.jacobian(sigma, contact_impedance=z) * sigma / self.noise
        Jz = model.jacobian(sigma, contact_impedance=z, wrt="contact_impedance") / self.noise
        same = np.eye(data.count)
        readings = IndependentReadings(
            model, slice(None), data.protocol, data.used, same, same, None
        )
        prior = Smoothness(ReferenceState(readings, self.body.background, z, has_reference=False))

        picks = np.zeros((len(sigma), len(cells)))  # from log σ to the points' errors in S/m
        picks[cells, np.arange(len(cells))] = sigma[cells]
        picks = np.column_stack([picks.mean(axis=1), picks / np.sqrt(len(cells))])
        CJt, Cp = (IMAGE_DEVIATION**2 * prior.solve(0 * sigma, columns) for columns in (J.T, picks))
        powers, axes = linalg.eigh(J @ CJt)
        # Where no electrode carries more than the current, no reading is above this many transfers.
        reach = self.current * len(z)
        is_seen = powers >= min(max((_FAINT / reach) ** 2, _ROUNDING * powers[-1]), powers[-1])
        modes = CJt @ axes[:, is_seen] / np.sqrt(powers[is_seen])
        hidden = Cp - modes @ (modes.T @ picks)  # which other positions might show
        rest = np.sum(picks * hidden, axis=0)

        fields = np.column_stack([modes, np.ones(len(sigma))])  # the last is the background
        spread = ContactImpedances.about(model, self.body.background, z).slopes(z)

        def difference(direction: Floats, mixture: Floats) -> Difference:
            by_sigma = fields @ direction[: -len(z)] + hidden @ mixture
            by_z = spread * direction[-len(z) :]
            step = _STEP / max(abs(by_sigma).max(), abs(by_z / z).max() * _STEP**0.5)
            return (sigma * np.exp(step * by_sigma), z + step * by_z), (sigma, z), step

        slopes = as_slopes(np.column_stack([J @ fields, Jz * spread]), len(z))
        quantities = np.pad(picks.T @ fields, ((0, 0), (0, len(z))))
        groups = np.eye(2)[:, np.arange(len(rest)).clip(0, 1)]
        unseen = groups @ rest.clip(0)
        return Criterion(slopes, np.eye(slopes.shape[2]), quantities, groups, unseen, difference)


def known_values(known: Sequence[str], target: Phantom, electrodes: int) -> Fixed:
    """Mark the named parameters as fixed. Their values are dummies, since the target has them."""
    return Fixed.of(
        dict.fromkeys([known] if isinstance(known, str) else known, 1e-3), target, electrodes
    )


def contacts(model: Model) -> Floats:
    """Return the contact impedances (L,) in Ω·m² as a fit of real data takes them: as moduli."""
    return np.abs(model.setup.electrodes.impedances)


def _mean_centre(target: Phantom) -> Floats:
    return np.mean([LevelSet(shape).centre for shape in target.shapes] or [np.zeros(2)], axis=0)


def _model_all_transfers(model: Model) -> tuple[Model, Observations]:
    """Make the model that reads all transfer resistances, and data that weigh each by 1."""
    protocol = transfer_protocol(model.setup.electrodes.count)
    ones = np.ones(len(protocol))
    return with_protocol(model, protocol), Observations(protocol, ones[None], None, ones, None)
