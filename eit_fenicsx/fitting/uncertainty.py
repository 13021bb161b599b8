"""From a minimum to a result: its standard errors, and what to warn of."""

import math

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.estimation.real_form import stacked
from eit_fenicsx.fitting import tuning
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.fitting.parameters import State
from eit_fenicsx.mesh.mesh import cell_spacing
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import canonical_form


def covariance(objective: Objective, x: State, variance: float, *, found: bool = True) -> Floats:
    """Of the phantom's parameters, from the linearised fit, whatever the contact impedances are.

    For admittivities it is of all real parts and then of all imaginary ones.
    """
    return propagated(objective, x, covariance_root(information(objective, x, variance, found)))


def information(
    objective: Objective, x: State, variance: float, found: bool = True, *, smooth: bool = True
) -> Floats:
    """A root of the coordinates' precision, where `variance` is that of one weighted value.

    Each coordinate also gets a prior as wide as its whole range, so that what the data cannot see
    has a large error instead of an infinite one. Unless an anomaly was `found`, that is all there
    is to know about its outline.
    """
    unknowns, values = objective.unknowns(x.phantom), objective.data.count
    J = (objective.smooth_jacobian if smooth else objective.jacobian)(x)
    roles = unknowns.roles[unknowns.columns]
    J[:values] /= math.sqrt(max(variance, 1e-24))
    J[values:] /= objective.prior_deviation
    if not found:
        J[:, np.flatnonzero(~np.isin(roles, ["sigma", "background"]))] = 0
    return np.vstack([J, np.eye(J.shape[1])[: len(roles)]])


def covariance_root(information: Floats) -> Floats:
    _, singular, right = np.linalg.svd(information, full_matrices=False)
    return right.T / singular


def propagated(objective: Objective, x: State, root: Floats) -> Floats:
    """The parameters' covariance, from a root of the coordinates'."""
    tangent = objective.unknowns(x.phantom).tangent(x.phantom)
    root = stacked(tangent @ root[: tangent.shape[1]])
    return root @ root.T


def ripple(mu: Numbers) -> Floats:
    """A step's error at these polarisabilities, relative to that round metal."""
    return mu.real.clip(0, 1) ** 6


def with_ripple(objective: Objective, phantom: Phantom, covariance: Floats) -> Floats:
    """With the mesh's error in the places and sizes of good conductors, which leaves no misfit."""
    if not objective.has_plane_steps:
        return covariance
    unknowns, wider = objective.unknowns(phantom), covariance.copy()
    shares = np.append(ripple(objective.polarisabilities(phantom)), 0)[unknowns.owners]
    cells = np.array([tuning.RIPPLE.get(role, 0.0) for role in unknowns.roles]) * unknowns.free
    wider[np.diag_indices(len(cells))] += (shares * cells * cell_spacing(objective.model.mesh)) ** 2
    return wider


def cautions(objective: Objective, x: State, covariance: Floats) -> list[str]:
    """What a reader of the numbers must know about each shape."""
    unknowns, phantom, notes = objective.unknowns(x.phantom), x.phantom, []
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
        if unknowns.free[j] and max(ratio, 1 / ratio) > tuning.MAX_CONTRAST / 100:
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


def canonical(objective: Objective, phantom: Phantom, covariance: Floats) -> tuple[Phantom, Floats]:
    """Each wholly free shape under its usual description, such as an ellipse with a ≥ b."""
    unknowns, shapes = objective.unknowns(phantom), list(phantom.shapes)
    order = np.arange(len(covariance))
    for k, shape in enumerate(phantom.shapes):
        own = unknowns.owners == k
        if unknowns.free[own & np.isin(unknowns.roles, ["length", "angle"])].all():
            shapes[k] = canonical_form(shape)
            lengths = np.flatnonzero(own & (unknowns.roles == "length"))
            order[lengths] = lengths[np.argsort(-phantom.parameters[lengths].real, kind="stable")]
    return Phantom(phantom.background, shapes), covariance[np.ix_(order, order)]
