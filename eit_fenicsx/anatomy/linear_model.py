"""The linear Gaussian model of a chest's image, log(σ/σ_ref) in the belt's plane, and its data."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eit_fenicsx.anatomy import subjects
from eit_fenicsx.anatomy.ensemble import FULL, Ensemble, Sampling, cached_ensemble
from eit_fenicsx.anatomy.extrusion import readout
from eit_fenicsx.anatomy.moments import Cohort, Moments, kalman_update
from eit_fenicsx.anatomy.organs import TISSUE, Organ, organs_of
from eit_fenicsx.anatomy.priors import image_moments
from eit_fenicsx.anatomy.readings import Normalisation
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.evidence import Component, Hyperprior
from eit_fenicsx.inverse.linear_posterior import LinearPosterior
from eit_fenicsx.inverse.noise.model import Noise
from eit_fenicsx.inverse.parts import LinearPart
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.patterns import adapt_protocol
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.checks import real_array
from eit_fenicsx.storage.memory import check_memory

# Movement that comes with a breath, per unit of the lungs' deviation. Left to the marginal
# likelihood, it takes over the change that both lungs share, and the image can even change sign.
_CHEST_MOVEMENT = 0.03  # strain
_ELECTRODE_MOVEMENT = 0.005  # in radii
# What no drawn subject has, such as ribs and anisotropic muscle, relative to each reading's signal.
# At 0.02 real pigs' images break down, and from 0.3 to 0.6 the scores hardly change.
_UNMODELLED = 0.35
# The reference's errors, as evidence of anatomy: of log gains, and of electrodes' places in radii.
_GAIN_ERROR, _PLACE_ERROR = 0.1, 0.02
# Images are of log σ, and errors of the normalised readings. All are left nearly free.
_HYPERPRIORS = {
    "lungs": Hyperprior(1e-4, 0.1, start=0.1),
    "heart": Hyperprior(1e-4, 0.1, start=0.02),
    "tissue": Hyperprior(1e-4, 0.1, start=0.02),
    "centre": Hyperprior(1e-4, 0.1, start=0.02),
    "noise": Hyperprior(1e-6, 0.1, start=1e-3),
    "relative noise": Hyperprior(1e-6, 0.1, least=1e-6, start=1e-3),
    "reciprocal noise": Hyperprior(1e-6, 0.1, start=1e-3),
    "contacts": Hyperprior(1e-6, 0.1, start=1e-2),
}
_ITERATIONS = 15


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The joint Gaussian distribution of a chest's image and the changes of its readings.

    It covers the n readings in use of a protocol's N, and the cells of the caller's mesh.

    Normalised data are the sum of the `noise` and of what the `parts` of the image add, which
    includes the errors that grow with them. A part has one unknown at each of p points.
    """

    used: Booleans  # (N,)
    reference: Floats  # (n,), in V
    divisors: Floats  # (n,), in V
    parts: Mapping[Hashable, LinearPart]
    noise: Noise
    to_cells: sparse.csr_array  # (cells, p): what takes an image from those points to the cells
    density: Floats  # (p, n): the mean body's ∂data/∂log σ in 3D, per m² of the belt's plane
    areas: Floats  # (cells,), in m²
    predicted: Floats  # (N,): the mean body's frame at the reference's level and polarity, in V
    tissue: float  # the conductivity that gives that level, in S/m
    conductivity: Floats  # (cells,): the mean body's, in S/m
    lungs: Floats  # (cells,): the probability that each cell is lung
    heart: Floats  # (cells,)
    misfit: float  # the reference's distance from the mean body, relative to the drawn subjects'

    @property
    def sensitivity(self) -> Floats:
        """The mean body's ∂(normalised data)/∂log σ above and below each cell, (n, cells)."""
        return (self.to_cells @ self.density).T * self.areas

    def normalise(self, frames: Floats) -> Floats:
        """Turn frames (..., N) in V into relative changes (..., n) from the reference."""
        return (frames[..., self.used] - self.reference) / self.divisors

    def fit_variances(self, frames: Floats) -> LinearPosterior:
        """Choose the variances of greatest evidence for frames (F, N) or (N,)."""
        samples = np.atleast_2d(self.normalise(frames))
        return LinearPosterior(self.parts, self.noise, {}).choose_variances(samples, _ITERATIONS)

    def linear_map(self, posterior: LinearPosterior) -> Floats:
        """Return the matrix (n, cells) from normalised frames to their posterior mean images."""
        return (self.to_cells @ posterior.gain(*self.parts).T).T


def linear_model(
    model: Model,
    anatomy: str,
    reference: ArrayLike,
    regions: Sequence[Organ] = (),
    sampling: Sampling = FULL,
) -> LinearModel:
    """Build the linear model of changes from a `reference` frame (N,) in V.

    The reference is NaN where a reading is not to be used.
    """
    protocol, frame = model.setup.protocol, real_array("The reference", reference)
    if frame.shape != (len(protocol),):
        raise InputError(f"The reference must have shape ({len(protocol)},), not {frame.shape}.")
    used = np.isfinite(frame)
    if np.count_nonzero(frame[used]) <= used.sum() / 2:
        raise InputError(
            "Most of the reference's values are zero or missing. A chest's image needs the "
            "voltages themselves, not their changes."
        )
    check_memory(200 * used.sum() ** 2, f"A model of {used.sum():,} readings", "Use fewer.")
    section, organs, ensemble = _load_ensemble(model, anatomy, regions, sampling)
    whole, observed = readout(section, protocol), frame[used]
    frames = ensemble.transfer @ whole[used].T
    has_contact, by_contacts = _contact_sensitivity(adapt_protocol(protocol, keep=used))
    scaling = Normalisation.of(frames, has_contact)
    level = scaling.level(observed) / scaling.level(frames[0])
    divisors = scaling.divisors(observed)
    population = Cohort(section, whole[used], np.array([scaling.divisors(v) for v in frames]))
    of_mean_body = population.readout / population.divisors[0, :, None]
    same = _find_reciprocal_readings(of_mean_body)
    moved = of_mean_body @ ensemble.by_electrodes.T

    # A reference that is further from the mean than the subjects are widens the errors in
    # proportion, and is believed less.
    expected = np.array([scaling.departures(v) for v in frames])
    found, mean = scaling.departures(observed), expected.mean(axis=0)
    misfit = float(np.std(found - mean) / max(np.std(expected - mean), _GAIN_ERROR))
    inflation = max(misfit, 1.0) ** 2
    frame_errors = (
        _GAIN_ERROR**2 * (same + 0.01 * np.eye(len(same))) + _PLACE_ERROR**2 * moved @ moved.T
    )
    update = kalman_update(expected, found, inflation**2 * frame_errors)

    lungs = (update @ ensemble.lungs).clip(0, 1)
    parts = image_moments(population, ensemble, lungs, update)
    if has_contact.mean() > 0.5:
        # Under trigonometric drives most patterns stay near the wall. Their silence would count
        # for the priors of deep regions, and draw the lungs into those.
        parts = {name: parts[name] for name in ("lungs", "tissue")}
    covariances = {name: _add_model_errors(part, inflation, same) for name, part in parts.items()}
    strained = population.normalise(ensemble.by_chest).reshape(-1, len(same)).astype(float)
    covariances["lungs"] += _CHEST_MOVEMENT**2 * strained.T @ strained / len(frames)
    covariances["lungs"] += inflation * _ELECTRODE_MOVEMENT**2 * moved @ moved.T
    covariances["noise"] = np.diag(np.median(divisors**2) / divisors**2)
    covariances["relative noise"] = np.eye(len(same))
    covariances["reciprocal noise"] = same  # as where a device measures each pair only once
    if has_contact.any():
        columns = by_contacts / divisors[:, None]
        covariances["contacts"] = columns @ columns.T / np.mean(columns**2) / columns.shape[1]

    cells = section.from_metres(model.mesh.centroids)
    to_cells = section.interpolation(cells)
    halves = [sparse.diags_array(side) @ to_cells for side in section.sides(cells)]
    density = (
        _per_area_at_points(section, ensemble.by_triangle) @ of_mean_body.T / section.radius**2
    )
    tissue = 1 / abs(level) / section.radius
    components: dict[Hashable, Component] = {
        name: Component(_HYPERPRIORS[name], matrix) for name, matrix in covariances.items()
    }
    return LinearModel(
        used=used,
        reference=observed,
        divisors=divisors,
        parts={
            name: LinearPart(None, part.cross, components[name]) for name, part in parts.items()
        },
        noise=Noise(components).without(*parts),
        to_cells=sparse.hstack(halves, format="csr"),
        density=np.vstack([density, density]),
        areas=model.mesh.areas,
        predicted=level * whole @ ensemble.transfer[0],
        tissue=tissue,
        conductivity=tissue * (to_cells @ _mean_conductivity(section, organs)),
        lungs=to_cells @ lungs.mean(axis=0),
        heart=to_cells @ ensemble.heart.mean(axis=0, dtype=float),
        misfit=misfit,
    )


def mean_frame(
    model: Model, anatomy: str, regions: Sequence[Organ] = (), sampling: Sampling = FULL
) -> Floats:
    """Simulate the mean body's frame (N,) in V, with tissue of `TISSUE` S/m."""
    section, _, ensemble = _load_ensemble(model, anatomy, regions, sampling)
    return readout(section, model.setup.protocol) @ ensemble.transfer[0] / TISSUE / section.radius


def _load_ensemble(
    model: Model, anatomy: str, regions: Sequence[Organ], sampling: Sampling
) -> tuple[Section, list[Organ], Ensemble]:
    """Return the model's cross-section, the organs in it, and the subjects drawn around both."""
    section = Section.of(model.setup, sampling.size)
    organs = organs_of(section, anatomy, regions)
    return section, organs, cached_ensemble(section, organs, sampling, model.backend)


def _add_model_errors(moments: Moments, inflation: float, same: Floats) -> Floats:
    """Return the data's covariance (n, n) from one part of the image, with the errors it brings.

    Those are the approximation error and what no subject models. `inflation` scales their variance,
    and `same` (n, n) correlates reciprocal readings.
    """
    covariance = moments.mean + inflation * moments.error
    sizes = _UNMODELLED * np.sqrt(inflation * np.diag(covariance))
    return covariance + same * np.outer(sizes, sizes)


def _find_reciprocal_readings(rows: Floats) -> Floats:
    """Return a matrix (n, n) with ±1 between readings that every body makes equal, else 0.

    Such readings share any model's error. `rows` (n, m) take transfer resistances to readings.
    """
    units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    cosines = units @ units.T
    return np.sign(cosines) * (np.abs(cosines) > 1 - 1e-9)


def _contact_sensitivity(protocol: Protocol) -> tuple[Booleans, Floats]:
    """Return which readings (N,) are on a driven electrode, and ∂reading/∂contact (N, L)."""
    drives, measures = (
        protocol.drives[protocol.pairs[:, 0]],
        protocol.measures[protocol.pairs[:, 1]],
    )
    overlap = np.abs(drives * measures).sum(axis=1)
    is_driven = overlap > 1e-9 * np.abs(drives).max(axis=1) * np.abs(measures).max(axis=1)
    return is_driven, drives * (measures - measures.mean(axis=1, keepdims=True))


def _per_area_at_points(section: Section, totals: Floats) -> Floats:
    """Turn totals (triangles, ...) over the section's triangles into densities at its points."""
    cells = section.mesh.cells
    touches = sparse.csc_array((np.ones(cells.size), cells.ravel(), 3 * np.arange(len(cells) + 1)))
    return ((touches @ totals).T / (touches @ section.mesh.areas)).T


def _mean_conductivity(section: Section, organs: Sequence[Organ]) -> Floats:
    """Return the mean body's conductivity at the section's points, relative to its tissue."""
    mean = subjects.RandomSource(None)
    tissues = subjects.draw_tissues(section, subjects.draw_build(section, mean), organs, mean)
    return _per_area_at_points(section, tissues.conductivity[:, 0] * section.mesh.areas)
