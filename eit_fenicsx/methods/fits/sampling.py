"""A fit with samples of its posterior.

The coordinates straighten the ridge between size and contrast. The prior is uniform in area,
polarisability, position, angle and the background's logarithm. Many cheap steps on a polynomial
model of the residual make one proposal, and one true solve accepts or rejects it. So that model
sets the speed, but not the answer.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.inverse.complex_values import stack_parts
from eit_fenicsx.inverse.evidence import exactly
from eit_fenicsx.inverse.noise.model import Whitening, noise_along, white_noise
from eit_fenicsx.inverse.sampling import sample
from eit_fenicsx.methods.fits.assessment.uncertainty import linearise_fit, parameter_covariance
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.methods.fits.ridge import RidgeCoordinates, ScaledCoordinates
from eit_fenicsx.methods.fits.stages import Minimum
from eit_fenicsx.model.model import discretisation
from eit_fenicsx.model.variants import draft
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.result.fit import Fit
from eit_fenicsx.result.fits.chains import CHAINS, mixing_notes

# A field's coordinates are scaled so that 1 is so many standard errors, as a shape's range is.
_WIDTH = 6.0


def add_samples(fit: Fit, minimum: Minimum, count: int, seed: int) -> Fit:
    """Draw samples of a fit's posterior. A fit that is no answer gets a warning instead."""
    if fit.status != "converged":
        note = f"No samples were drawn, as the fit's status is {fit.status}."
        return replace(fit, warnings=(*fit.warnings, note))
    samples = np.tile(fit.phantom.parameters, (count, 1))
    if minimum.objective.parameterise(fit.phantom).free.any():
        posterior = _Density.of(minimum, fit.phantom)
        coordinates, shape = posterior.coordinates, (-(-count // CHAINS), CHAINS)
        rng = np.random.default_rng(seed)
        points = sample(posterior.residual, posterior.jacobian(), coordinates.log_prior, shape, rng)
        samples = coordinates.parameters(np.concatenate(points)[:count])
    fit = replace(fit, samples=samples, options={**fit.options, "samples": count, "seed": seed})
    is_free = minimum.objective.parameterise(fit.phantom).free
    names = np.array(fit.phantom.names)[is_free].tolist()
    return replace(fit, warnings=(*fit.warnings, *mixing_notes(samples[:, is_free], names)))


@dataclass(frozen=True, eq=False)
class _Density:
    """The density that is sampled: the coordinates' prior times exp(−‖residual‖²/2).

    The contact impedances are integrated out, as acting linearly about their fitted values.
    """

    coordinates: RidgeCoordinates | ScaledCoordinates
    objective: Objective
    z: Numbers
    offset: Floats  # of the objective's residual, from that of the model which made the fit
    scales: Floats  # of each row of it
    contacts: Floats  # (rows, k): an orthonormal basis of what the contacts could cause
    whitening: Whitening  # of the other errors, once the rows are scaled

    @classmethod
    def of(cls, minimum: Minimum, phantom: Phantom | Field) -> Self:
        """Make the density about a minimum, whose `phantom` is as the result describes it."""
        last, x, variance, covariance, model = minimum
        # A mesh along the shapes could not follow them far enough.
        objective = replace(last, model=draft(model)) if discretisation(model).remeshes else last
        values = last.data.count
        tangent = stack_parts(last.parameterise(x.phantom).tangent(x.phantom))
        offset = last.residual(x) - objective.residual(Candidate(phantom, x.z))
        offset[values:] = 0
        scales = np.full(len(offset), 1 / objective.deviation)
        scales[:values] = 1 / math.sqrt(max(variance, 1e-24))

        # The fit's covariance exceeds this objective's own. The excess counts as noise that mimics
        # a change of the shapes.
        linear = linearise_fit(last, x, variance)
        information = linear.information_at(linear.point)[:values]
        information = np.vstack([information, last.jacobian(x)[values:] / last.deviation])
        own = parameter_covariance(last, x, linear.covariance_root)
        sizes = np.linalg.norm(tangent, axis=0)
        back = np.linalg.pinv(tangent / sizes) / sizes[:, None]
        powers, axes = np.linalg.eigh(back @ (covariance - own) @ back.T)
        by_shapes, by_contacts = np.hsplit(information, [len(sizes)])
        contacts = linalg.orth(by_contacts) if by_contacts.size else by_contacts
        mimics = by_shapes @ (axes * np.sqrt(powers.clip(0)))
        mimics -= contacts @ (contacts.T @ mimics)
        noise = white_noise(exactly(1.0)) + noise_along("mimics", mimics, exactly(1.0))
        unknowns = objective.parameterise(phantom)
        widths = _WIDTH * np.sqrt(np.diag(back @ covariance @ back.T))
        is_field = isinstance(phantom, Field)
        coordinates = (
            ScaledCoordinates(unknowns, widths) if is_field else RidgeCoordinates(unknowns)
        )
        return cls(
            coordinates, objective, x.z, offset, scales, contacts, noise.whitening(len(offset), {})
        )

    def residual(self, point: Floats) -> Floats | None:
        """Solve at a point. None if there is no such phantom within the body."""
        try:
            phantom = self._phantom.with_parameters(self.coordinates.parameters(point[None])[0])
            rows = self.objective.residual(Candidate(phantom, self.z)) + self.offset
        except (InputError, SolverError):
            return None
        return self._whiten(rows[:, None])[:, 0]

    def jacobian(self) -> Floats:
        """The derivatives of the residual at the fit."""
        tangent = stack_parts(self.coordinates.unknowns.tangent(self._phantom))
        steps, sizes = 1e-5 * np.eye(tangent.shape[1]), np.linalg.norm(tangent, axis=0)
        moves = (self.coordinates.parameters(steps) - self.coordinates.parameters(-steps)) / 2e-5
        chain = np.linalg.pinv(tangent / sizes) @ stack_parts(moves.T) / sizes[:, None]
        objective, x = self.objective, Candidate(self._phantom, self.z)
        smooth, J = linearise_fit(objective, x, objective.deviation**2), objective.jacobian(x)
        count = objective.data.count
        J[:count] = objective.deviation * smooth.information_at(smooth.point)[:count]
        return self._whiten(J[:, : len(steps)] @ chain)

    @property
    def _phantom(self) -> Any:
        return self.coordinates.unknowns.template

    def _whiten(self, columns: Floats) -> Floats:
        columns = self.scales[:, None] * columns
        return self.whitening.apply(columns - self.contacts @ (self.contacts.T @ columns))
