"""From a minimum to a result: its standard errors, and what to warn of."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.inverse.complex_values import real_form, stack_parts
from eit_fenicsx.inverse.parameters.shapes import (
    MAX_CONTRAST,
    Shapes,
    conductivity_of,
    polarisability,
)
from eit_fenicsx.inverse.posterior import Posterior
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.problem import Block, Data, Point, State
from eit_fenicsx.mesh.mesh import cell_spacing
from eit_fenicsx.methods.fits import tuning
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import canonical_form


def covariance_of(
    objective: Objective, x: Candidate, variance: float, *, found: bool = True
) -> Floats:
    """The marginal covariance of the body's parameters, with the contacts integrated out.

    `variance` is that of one weighted value. For admittivities the covariance is of all real parts
    and then of all imaginary ones.
    """
    root = linearise_fit(objective, x, variance, found).covariance_root
    return parameter_covariance(objective, x, root)


def propagate_errors(
    objective: Objective, x: Candidate, variance: float, errors: Numbers
) -> Floats:
    """The covariance that the parameters get from independent errors (N, k) in the voltages."""
    shifts = linearise_fit(objective, x, variance).propagate(
        real_form(objective.data.weigh(errors))
    )
    return parameter_covariance(objective, x, shifts)


def parameter_covariance(objective: Objective, x: Candidate, root: Floats) -> Floats:
    """Turn a root of the coordinates' covariance into the covariance of the parameters."""
    tangent = objective.parameterise(x.phantom).tangent(x.phantom)
    root = stack_parts(tangent @ root[: tangent.shape[1]])
    return root @ root.T


def linearise_fit(
    objective: Objective, x: Candidate, variance: float, found: bool = True, *, smooth: bool = True
) -> Posterior:
    """The posterior that gives a fit's error bars, where `variance` is that of one weighted value.

    Each coordinate also gets a prior as wide as its whole range, so that what the data cannot see
    has a large error instead of an infinite one. Unless an anomaly was `found`, that is all there
    is to know about its outline. If `smooth`, the mesh's ripple is left out of the Jacobian.
    """
    point = objective.posterior_at(x).point
    (body, _), *others = point.problem.blocks
    unknowns: Any = body
    root = np.hypot(np.diag(unknowns.prior.root), 1 / unknowns.ranges)
    if isinstance(body, Shapes):
        spacing = cell_spacing(objective.model.mesh) if smooth and objective.has_plane_steps else 0
        body = _ShapesForErrors(
            **{f.name: getattr(body, f.name) for f in fields(body)}, cell=spacing, is_found=found
        )
    blocks = [Block(body, {"body": Gaussian.with_deviations(1 / root)}), *others]
    factor = max(variance, 1e-24) / objective.deviation**2
    variances = {n: factor * c.hyperprior.typical**2 for n, c in objective.noise.components.items()}
    return Posterior(Point(replace(point.problem, blocks=blocks), point.values), variances)


@dataclass(frozen=True, eq=False)
class _ShapesForErrors(Shapes):
    """Shapes whose Jacobian lacks the mesh's ripple, which would seem to tell size from contrast.

    A step ripples the more, the smaller a shape and the higher its contrast. In 2D the voltages are
    nearly linear in its polarisability, so their slopes are scaled up from a milder one.
    """

    cell: float = 0.0  # the size of the mesh's cells in m, or 0 to keep the ripple
    is_found: bool = True  # if not, the data say nothing of the outlines

    def jacobians(self, value: Phantom, state: State, data: Data) -> dict[Hashable, Numbers]:
        p, is_outline = value.parameters.copy(), ~np.isin(self.roles, ["sigma", "background"])
        factors = np.where(is_outline, float(self.is_found), 1.0)
        for j in np.flatnonzero((self.roles == "sigma") & self.free & (self.cell > 0)):
            k, host = self.owners[j], p[-1] * self.hosts[self.owners[j]]
            cells = LevelSet(value.shapes[k]).size / self.cell
            mildest = np.clip(tuning.MILD_PER_CELL * cells, *tuning.MILD)
            if (excess := abs(mu := polarisability(p[j], host)) / mildest) > 1:
                p[j] = conductivity_of(mu / excess, host, 1.0)
                factors[(self.owners == k) & is_outline] *= excess
        mild = value.with_parameters(p)
        J = super().jacobians(mild, self.apply(mild, state), data)["body"]
        return {"body": J * factors[self.columns]}


def ripple(mu: Numbers) -> Floats:
    """Estimate the mesh's ripple at these polarisabilities, relative to that of a metal shape.

    The ripple is the error in the voltages that comes and goes as an outline crosses the cells.
    """
    return mu.real.clip(0, 1) ** 6


def add_ripple(objective: Objective, phantom: Phantom, covariance: Floats) -> Floats:
    """Add the mesh's error in the places and sizes of good conductors, which leaves no misfit."""
    if not objective.has_plane_steps:
        return covariance
    unknowns, wider = objective.parameterise(phantom), covariance.copy()
    shares = np.append(ripple(objective.polarisabilities(phantom)), 0)[unknowns.owners]
    cells = np.array([tuning.RIPPLE.get(role, 0.0) for role in unknowns.roles]) * unknowns.free
    wider[np.diag_indices(len(cells))] += (shares * cells * cell_spacing(objective.model.mesh)) ** 2
    return wider


def shape_notes(objective: Objective, x: Candidate, covariance: Floats) -> list[str]:
    """Write what a reader of the numbers must know about each shape."""
    unknowns, phantom, notes = objective.parameterise(x.phantom), x.phantom, []
    parameters = phantom.parameters.real
    covariance = covariance[: len(parameters), : len(parameters)]
    for k, shape in enumerate(phantom.shapes):
        name = (
            f"{shape.kind.capitalize()} {k + 1}" if len(phantom.shapes) > 1 else f"The {shape.kind}"
        )
        own = unknowns.owners == k
        (j,) = np.flatnonzero(own & (unknowns.roles == "sigma"))
        lengths = own & (unknowns.roles == "length")
        size = np.divide(lengths / lengths.sum(), parameters, where=lengths, out=0.0 * own)
        spread = math.sqrt(size @ covariance @ size)
        ratio = abs(shape.sigma / objective.host(shape, phantom.background))
        if unknowns.free[j] and max(ratio, 1 / ratio) > MAX_CONTRAST / 100:
            kind, limit = ("conductor", "lower") if ratio > 1 else ("insulator", "upper")
            notes.append(
                f"{name} acts as a perfect {kind}: its sigma is only a rough {limit} bound."
            )
        tie = abs(size @ covariance[:, j]) / max(spread * math.sqrt(covariance[j, j]), 1e-300)
        if spread > tuning.VAGUE_SIZE and tie > tuning.TIED:
            notes.append(
                f"{name}: the data cannot separate size from contrast. Fix sigma if it is known."
            )
        if (parameters[lengths & unknowns.free] < 1.05 * unknowns.smallest).any():
            notes.append(f"{name} is as small as the mesh resolves, and may be smaller.")
    return notes


def make_canonical(
    objective: Objective, phantom: Phantom, covariance: Floats
) -> tuple[Phantom, Floats]:
    """Give each wholly free shape its usual description, such as an ellipse with a ≥ b."""
    unknowns, shapes = objective.parameterise(phantom), list(phantom.shapes)
    order = np.arange(len(covariance))
    for k, shape in enumerate(phantom.shapes):
        own = unknowns.owners == k
        if unknowns.free[own & np.isin(unknowns.roles, ["length", "angle"])].all():
            shapes[k] = canonical_form(shape)
            lengths = np.flatnonzero(own & (unknowns.roles == "length"))
            order[lengths] = lengths[np.argsort(-phantom.parameters[lengths].real, kind="stable")]
    return Phantom(phantom.background, shapes), covariance[np.ix_(order, order)]
