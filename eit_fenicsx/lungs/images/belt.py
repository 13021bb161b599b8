"""Turning the belt as the user states, and warning if the data show another rotation."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.anatomy.patient import Patient
from eit_fenicsx.anatomy.rotation import weigh_turns
from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.protocol import conventions
from eit_fenicsx.problem.bodies.domain import has_outline
from eit_fenicsx.problem.bodies.planar import electrode_ends, wall_of
from eit_fenicsx.problem.checks import finite
from eit_fenicsx.result.chest.belt import measure_rotations, wrap_degrees
from eit_fenicsx.setup.setup import Setup

# A turn under this many degrees is within what the resting chest's fit allows for.
_SLIGHT = 30.0
# The data must be a thousand times as likely under a larger turn as under any slight one.
LOG_ODDS = float(np.log(1000))
_STRADDLES = (
    "A Dräger belt has the sternum between electrodes 1 and 16, so a rotation of {:g}° is used. "
    "Give `rotation=` for another."
)


def measure_rotation(setup: Setup) -> float | None:
    """Return the rotation of a setup's belt, from −180 to 180. A mesh has no sternum to go by."""
    return float(measure_rotations(setup)[0]) if has_outline(setup.domain) else None


def turn_belt(model: Model, rotation: float | None, file_format: str) -> tuple[Model, list[str]]:
    """Return the model with its belt at a `rotation`, or where the device has it, and notes."""
    setup, notes = model.setup, []
    belt, now = setup.electrodes, measure_rotation(setup)
    if rotation is None:
        is_preset = conventions(setup.protocol).is_placeholder and now == 0 and belt.count == 16
        if not (is_preset and file_format == "Dräger"):
            return model, []
        rotation = 180 / belt.count * (1 if belt.direction == "clockwise" else -1)
        notes = [_STRADDLES.format(rotation)]
    if abs(rotation := finite("`rotation`", rotation)) > 360:
        raise InputError(f"`rotation` is in degrees, from -360 to 360, not {rotation:g}.")
    if now is None:
        raise InputError("A mesh fixes where its electrodes are. Leave out `rotation=`.")
    if wrap_degrees(rotation) == now:
        return model, notes
    wall = wall_of(setup.domain)
    places = (
        electrode_ends(setup.domain, belt).mean(axis=1) - (rotation - now) / 360 * wall.perimeter
    )
    x, y = (wall.at(places) - wall.centre).T
    angles = np.degrees(np.arctan2(y, x))
    if belt.spacing == "length":
        belt = replace(belt, first_angle=angles[0])
    elif belt.rings:
        raise InputError('To turn a belt in two planes, give its setup spacing = "length".')
    else:
        belt = replace(
            belt, positions=angles.tolist(), first_angle=0.0, direction="counterclockwise"
        )
    turned = replace(setup, electrodes=belt)
    return Model(turned, model.backend, quality=model.quality, order=model.order), notes


def note_turned_belt(patient: Patient, breath: Floats | None, beat: Floats | None) -> list[str]:
    """Warn if the reference, a `breath` and a `beat`, as changes (N,) in V, fit a turned belt."""
    evidence = {
        turn: float(parts.sum()) for turn, parts in weigh_turns(patient, breath, beat).items()
    }
    best = max(evidence, key=evidence.__getitem__)
    straight = max(value for turn, value in evidence.items() if abs(turn) < _SLIGHT)
    if evidence[best] - straight < LOG_ODDS:
        return []
    rotation = wrap_degrees((measure_rotation(patient.model.setup) or 0.0) + best)
    return [
        f"The belt seems to be turned: the data fit best with electrode 1 about "
        f"{abs(rotation):.0f}° to the subject's {'left' if rotation > 0 else 'right'} of the "
        f"sternum. If so, front, back and sides are wrong here: give `rotation={rotation:g}`."
    ]
