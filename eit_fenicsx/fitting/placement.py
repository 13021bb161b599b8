"""Electrodes that a reference shows to be misplaced: moving them there, and the doubt that is left.

Linearised errors serve a good rig. At 2° the reference's own conductivity is already biased.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.estimation.approximation_errors import Response
from eit_fenicsx.estimation.calibration import first_guess
from eit_fenicsx.estimation.noise import Observations
from eit_fenicsx.estimation.rig import RigEstimate
from eit_fenicsx.fitting import uncertainty
from eit_fenicsx.fitting.minimum import Minimum
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.model.geometry import moved, slid
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.model.variants import with_setup
from eit_fenicsx.problem.acquisition.patterns import read_values
from eit_fenicsx.problem.bodies.planar import Planar
from eit_fenicsx.problem.interior.phantom import Phantom

# Positions are fitted if to first order they leave less than this share of the reference's misfit,
# and are used if the whole rig then leaves less than the second. Other faults mimic them less well.
_PROMISING, _EXPLAINED = 0.5, 0.3
# A misfit of up to so many times the discretisation's error says nothing of the rig.
_SLIGHT = 3.0


class Placement(NamedTuple):
    model: Model  # with the electrodes where the reference shows them
    root: Floats  # (L, k): of the positions' covariance, in m
    note: str

    @classmethod
    def of(cls, model: Model, objective: Objective, data: Observations) -> "Placement | None":
        """None unless it matters. `objective` is of the `data`, on the model or on its draft."""
        setup, searched = model.setup, objective.model
        if data.reference is None or data.is_complex or not isinstance(setup.domain, Planar):
            return None
        empty = Observations(data.protocol, data.reference[None], None, data.weights, None)
        if not (before := _promising_misfit(objective, empty)):
            return None
        guess = first_guess(searched, empty, Phantom, objective.prior.phantom.background, None)
        estimate = RigEstimate(searched, empty, guess, ("positions",))
        if not estimate.settle() or linalg.norm(estimate.misfit(estimate.x)) > _EXPLAINED * before:
            return None
        slides = estimate.part("positions")
        placed = estimate.at(estimate.x).model
        if model is not searched:
            placed = (
                with_setup(model, slid(setup, slides))
                if discretisation(model).is_generated
                else moved(model, slides)
            )
        note = (
            f"The reference shows the electrodes {1e3 * np.sqrt(np.mean(slides**2)):.2g} mm off "
            "their stated places (root mean square), so they are moved. To keep that, calibrate."
        )
        return cls(placed, estimate.part("positions", estimate.covariance_root), note)

    def widened(self, minimum: Minimum) -> Minimum:
        """With what the positions' errors add, above all those that no reference can show."""
        objective, x, variance, *_ = minimum
        model, protocol = objective.model, objective.data.protocol
        root, empty = (
            self.root / discretisation(model).motion.pitch,
            Response.homogeneous(model, *objective.prior),
        )
        now, before = (
            objective.weighted(read_values(protocol, each.by_position).T @ root)
            for each in (Response.of(model, *x), empty)
        )
        # The reference takes out its own errors, but for those that its conductivity absorbed.
        level = objective.weighted(read_values(protocol, empty.transfer))
        errors = now - before + np.outer(level, level @ before) / (level @ level)
        information = uncertainty.information(objective, x, variance)
        root, J = uncertainty.covariance_root(information), information[: len(errors)]
        shifts = root @ (root.T @ (J.T @ errors)) / np.sqrt(variance)  # J is over the noise already
        added = uncertainty.propagated(objective, x, shifts)
        return minimum._replace(covariance=minimum.covariance + added)


def _promising_misfit(objective: Objective, empty: Observations) -> float:
    """The homogeneous body's, if the positions would explain most of it; else 0."""
    model, (body, z) = objective.model, objective.prior
    simulated, base = objective.simulate(objective.prior), discretisation(objective.model)
    left = empty.weighted(empty.frames[0] - simulated)
    if (misfit := float(linalg.norm(left))) < _SLIGHT * base.quality.error or base.motion.cornered:
        return 0.0
    contacts = np.c_[simulated, model.jacobian(body, contact_impedance=z, wrt="contact_impedance")]
    positions = read_values(empty.protocol, Response.homogeneous(model, body, z).by_position).T
    if 2 * (contacts.shape[1] + positions.shape[1]) > empty.count:  # so many would explain anything
        return 0.0
    without, with_them = (
        linalg.norm(
            left - (Q := linalg.orth(A / (linalg.norm(A, axis=0) + 1e-300), 1e-4)) @ (Q.T @ left)
        )
        for A in (empty.weighted(contacts), empty.weighted(np.c_[contacts, positions]))
    )
    return misfit * (with_them < _PROMISING * without)
