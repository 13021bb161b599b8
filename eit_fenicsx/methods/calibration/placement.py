"""Fitting the electrodes' positions to a reference, and the uncertainty that remains in them.

A reference cancels the positions' errors in the readings, but not in the readings' sensitivity.
Linearised errors serve a good rig, but at 2° the reference's own conductivity is already biased.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.backend.interface import Conductivity
from eit_fenicsx.inverse.approximation_errors import empty_body
from eit_fenicsx.inverse.evidence import orthonormal_span
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.problem import State
from eit_fenicsx.methods.calibration.homogeneous import HomogeneousFit, guess_homogeneous
from eit_fenicsx.methods.calibration.rig import estimate_rig
from eit_fenicsx.model.deformations import Deformations, can_slide
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.model.variants import with_setup
from eit_fenicsx.problem.interior.phantom import Phantom

# Positions are fitted if to first order they leave less than this share of the reference's misfit,
# and are used if the whole rig then leaves less than the second. Other faults mimic them less well.
_PROMISING, _EXPLAINED = 0.5, 0.3
# A misfit of up to so many times the discretisation's error says nothing of the rig. In 3D that
# error is mostly on the driven electrodes, whose contacts absorb it.
_SLIGHT = {2: 3.0, 3: 0.12}


class Placement(NamedTuple):
    """A model with the geometry that a reference shows."""

    model: Model
    deformations: Deformations
    root: Floats  # of the covariance of the deformations' amounts, in m
    note: str

    def errors(self, model: Model, body: Conductivity, z: Numbers, empty: HomogeneousFit) -> Floats:
        """Propagate the geometry's uncertainty to a body's voltages, as independent errors (N, k).

        They come mostly from what no reference can show, such as a turn of all electrodes.
        """
        water = empty_body(model, empty.background)
        now, before = (
            self.deformations.jacobian(model, *state) @ self.root
            for state in ((body, z), (water, empty.z))
        )
        # The reference takes out its own errors, but for those that its conductivity absorbed.
        level = model.simulate(water, contact_impedance=empty.z)
        return now - before + np.outer(level, level @ before) / (level @ level)


def fit_electrode_positions(
    model: Model, draft: Model, data: Observations, found: HomogeneousFit
) -> Placement | None:
    """Fit the geometry to the reference, on a `draft` of the model. None if it is about as stated.

    `found` is the homogeneous body that fits the reference on the draft as it is.
    """
    if data.reference is None or data.is_complex:
        return None
    empty = Observations(data.protocol, data.reference[None], None, data.weights, None)
    state = State(draft, Phantom(found.background), found.z)
    before = float(linalg.norm(empty.weigh(data.reference - state.voltages)))
    slight = _SLIGHT[draft.mesh.dim] * discretisation(draft).quality.error
    if before < slight or not can_slide(draft):
        return None
    # A tank's height is its level of water, which is seldom as stated.
    deformations = Deformations(draft, outline=draft.mesh.dim == 3)
    if not _may_explain_misfit(state, empty, deformations):
        return None
    guess = guess_homogeneous(draft, empty, Phantom, found.background, None)
    rig = estimate_rig(draft, empty, guess, deformations)
    if rig.posterior.status != "converged" or rig.misfit > _EXPLAINED * before:
        return None
    # A tank's size rests on one smooth pattern, which any fault that is left over could mimic.
    noise = np.sqrt(data.noise.variance * data.count) if data.noise else 0.0
    if deformations.modes and rig.misfit > 2 * np.hypot(slight, noise):
        return None
    if discretisation(model).is_generated and (model is not draft or deformations.modes):
        placed = with_setup(model, deformations.setup(rig.amounts))
    else:
        placed = Deformations(model, bool(deformations.modes)).model(rig.amounts)
    slides = rig.amounts[: deformations.slides]
    size = 1e3 * np.sqrt(np.sum(slides**2) / model.setup.electrodes.count)
    note = (
        f"The reference shows the electrodes {size:.2g} mm off their stated places (root mean "
        "square), so they are moved. To keep that, calibrate."
    )
    if deformations.modes:
        *_, radius, height = placed.setup.domain.bounds[1]
        note += f" It also calls for a radius of {radius:.3g} m and a height of {height:.3g} m."
    root = np.vstack([rig.roots[name] for name in ("positions", "outline") if name in rig.roots])
    return Placement(placed, deformations, root, note)


def _may_explain_misfit(state: State, empty: Observations, deformations: Deformations) -> bool:
    """Whether, to first order, the geometry explains most of what the contacts cannot."""
    assert isinstance(state.model, Model)
    contacts = np.c_[state.voltages, state.contact_jacobian]
    if 2 * (contacts.shape[1] + deformations.slides) > empty.count:  # so many explain anything
        return False
    geometry = deformations.jacobian(state.model, state.conductivity, state.z)
    left = empty.weigh(empty.frames[0] - state.voltages)
    spans = (orthonormal_span(empty.weigh(A), 1e-4) for A in (contacts, np.c_[contacts, geometry]))
    without, with_it = (linalg.norm(left - Q @ (Q.T @ left)) for Q in spans)
    return bool(with_it < _PROMISING * without)
