"""Where a cylinder's electrodes really are, and its true proportions, from its reference frame.

Small electrodes are placed by hand, and a few millimetres change the readings by more than a sphere
does. The reference cancels that in the readings, but not in their sensitivity to the sphere.
"""

import logging
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.estimation.approximation_errors import by_gains, reading_sizes
from eit_fenicsx.estimation.noise import Observations
from eit_fenicsx.fitting.minimum import Minimum
from eit_fenicsx.fitting.multipoles import Multipoles
from eit_fenicsx.fitting.objective import Objective
from eit_fenicsx.model.model import Model, discretisation, transfer
from eit_fenicsx.model.variants import with_setup
from eit_fenicsx.problem.bodies.cylinder import Cylinder, electrode_places, is_side_wired_cylinder
from eit_fenicsx.problem.electrodes import Electrodes, typical_width
from eit_fenicsx.setup.setup import Setup

log = logging.getLogger(__name__)

# Prior deviations: of a place, as a share of the distance between neighbours; of the radius and the
# height, and of an electrode's gains, as shares; and of a contact impedance, in units of width / σ.
_PLACE, _SIZE, _GAIN, _CONTACT = 0.1, 0.03, 0.01, 0.1
# Electrodes move only to explain this share of a typical reading, which no mesh errs by, and this
# many times what they would explain of noise. They must halve the error that is left, too.
_LEAST, _CLEARLY = 5e-3, 10.0
# Gauss-Newton steps. Each needs a mesh, and the second leaves less than the rig's other errors.
_STEPS = 2


class CylinderPlacement(NamedTuple):
    model: Model  # with the geometry that the reference shows
    note: str

    @classmethod
    def of(cls, model: Model, objective: Objective, data: Observations) -> Self | None:
        """None unless it matters. `objective` is of the `data`, on the model or on its draft."""
        is_movable = discretisation(model).is_generated and is_side_wired_cylinder(
            model.setup.domain, model.setup.electrodes
        )
        if data.reference is None or data.is_complex or not is_movable:
            return None
        searched = moved = objective.model
        slides = np.zeros(2 * model.setup.electrodes.count + 2)
        for step in range(_STEPS):
            objective = Objective.calibrated(moved, data, objective.fixed) if step else objective
            if (better := _slides(objective, data, slides)) is None:
                break
            log.info("Placing the electrodes")
            try:
                moved, slides = with_setup(searched, _slid(model.setup, better)), better
            except (InputError, SolverError):  # they would meet each other, or an end of the tank
                break
        if moved is searched:
            return None
        *_, radius, height = moved.setup.domain.bounds[1]
        most = np.hypot(*slides[:-2].reshape(2, -1)).max()
        note = (
            f"To suit the reference, the fit took a radius of {radius:.3g} m and a height of "
            f"{height:.3g} m, and moved the electrodes by up to {most:.2g} m. Check the setup."
        )
        return cls(moved if model is searched else with_setup(model, moved.setup), note)

    def widened(self, minimum: Minimum) -> Minimum:
        """With what no reference can tell: all might be turned, raised or larger."""
        tank, electrodes = self.model.setup.domain, self.model.setup.electrodes
        assert isinstance(tank, Cylinder)
        phantom, pitch = minimum.x.phantom, discretisation(minimum.objective.model).motion.pitch
        r, x, y, z, _ = phantom.parameters[:-1].reshape(-1, 5).T
        heights = electrode_places(tank, electrodes)[:, 1]
        shift, none = _PLACE * pitch / np.sqrt(electrodes.count), np.zeros_like(r)
        scale = (2 / _SIZE**2 + heights.var() / shift**2) ** -0.5
        moves = [
            shift / tank.radius * np.array([none, -y, x, none, none]),
            shift * np.array([none, none, none, none + 1, none]),
            scale * np.array([r, x, y, z - heights.mean(), none]),
        ]
        root = np.array([np.append(move.T, 0) for move in moves])
        root *= minimum.objective.unknowns(phantom).free
        return minimum._replace(covariance=minimum.covariance + root.T @ root)


def _slides(objective: Objective, data: Observations, so_far: Floats) -> Floats | None:
    """In m, if they are needed: the most probable moves round the wall, those up it, and the
    changes of the radius and the height."""
    model, (body, z), used = objective.model, objective.prior, data.used
    assert data.reference is not None
    simulated = model.simulate(body, contact_impedance=z)
    sizes = reading_sizes(simulated[used])
    error = (data.reference - simulated)[used] / sizes
    noise = data.noise.variance if data.noise else 0.0  # of a frame and the reference together
    is_noise = np.mean(data.weighted(data.reference - simulated) ** 2) < noise
    if is_noise or np.mean(error**2) < _LEAST**2:
        return None
    unit = typical_width(model.setup.electrodes) / body.background
    contacts = model.jacobian(body, contact_impedance=z, wrt="contact_impedance")
    gains = np.hstack(by_gains(data.protocol, transfer(model, body, z)))
    others = np.column_stack([simulated, _GAIN * gains, contacts * (z + _CONTACT * unit)])
    tank = model.setup.domain
    assert isinstance(tank, Cylinder)
    places = model.jacobian(body, contact_impedance=z, wrt="electrode_positions")
    by_height = Multipoles(model, objective.prior).by_level(tank)
    # A wider tank is a larger one, which only scales the readings, with all heights reduced.
    heights = electrode_places(tank, model.setup.electrodes)[:, 1]
    by_radius = -(tank.height * by_height + places[:, len(z) :] @ heights) / tank.radius
    deviation = np.r_[
        np.full(2 * len(z), _PLACE * discretisation(model).motion.pitch),
        _SIZE * tank.radius,
        _SIZE * tank.height,
    ]
    places = deviation * np.column_stack([places, by_radius, by_height])
    others, every = (A[used] / sizes[:, None] for A in (others, np.hstack([places, others])))

    span = linalg.orth(every / (np.linalg.norm(every, axis=0) + 1e-300), rcond=1e-6)
    freedom = max(len(error) - span.shape[1], 1)
    variance = np.sum((error - span @ (span.T @ error)) ** 2) / freedom + (_LEAST / 2) ** 2

    def most_probable(A: Floats, start: Floats) -> tuple[Floats, float]:
        start = np.pad(start, (0, A.shape[1] - len(start)))
        x = linalg.solve(A.T @ A / variance + np.eye(len(start)), A.T @ error / variance - start)
        return start + x, float(np.sum((error - A @ x) ** 2))

    (_, before), (x, after) = (
        most_probable(others, so_far[:0]),
        most_probable(every, so_far / deviation),
    )
    least = max(_LEAST**2 * len(error), _CLEARLY * variance * len(so_far), 3 * after)
    return deviation * x[: len(so_far)] if before - after > least else None


def _slid(setup: Setup, slides: Floats) -> Setup:
    """Places are rounded, so that frames with one reference find their mesh in the cache."""
    assert isinstance(setup.domain, Cylinder)
    old, radius = setup.electrodes, setup.domain.radius
    angles, z = electrode_places(setup.domain, old).T[:2]
    shares = (slides / radius).round(3)
    around, up = shares[:-2].reshape(2, -1)
    tank = Cylinder(radius * (1 + shares[-2]), setup.domain.height + radius * shares[-1])
    xy = tank.radius * np.exp(1j * (angles + around))
    positions = np.column_stack([xy.real, xy.imag, z + radius * up]).tolist()
    electrodes = Electrodes(
        old.count, old.width, old.contact_impedance, positions=positions, height=old.height
    )
    return replace(setup, domain=tank, electrodes=electrodes)
