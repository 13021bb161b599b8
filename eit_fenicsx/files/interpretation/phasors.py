"""Complex values from the two parts that a file stores: real and imaginary, or size and phase."""

import re

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers, join_parts
from eit_fenicsx.errors import InputError

_PARTS = {
    "phase": r"phases?|pha?|phs|phi|φ|theta|θ|ang|angle|arg|deg|degrees?|°|rad|radians?",
    "imaginary": r"[uvz]?(im|imag|imaginary)(part)?",
    "real": r"[uvz]?(re|real)(part)?",
    "magnitude": r"[uvz]?(mag|magn|magnitudes?|abs|amp|ampl|amplitude|mod|modulus|rms)",
}
_NEAR = 0.5  # rad: a body that mostly conducts keeps its phases this close to 0 or π


def split_words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+|°", name))


def complex_part_named(name: str) -> str:
    """Tell which part of a complex value a name in lower case stands for, or return ''."""
    words = split_words(name)
    return next((p for p, form in _PARTS.items() if any(re.fullmatch(form, w) for w in words)), "")


def apply_phases(
    sizes: Numbers, angles: Floats, name: str, admittivity: bool
) -> tuple[Numbers, str]:
    """Combine sizes and angles into complex values, with a note on the angles' unit.

    `name` is that of the angles. If their unit is in doubt, the sizes stand in for the real parts.
    """
    angles, words = np.where(np.isfinite(angles), angles, np.nan), split_words(name)
    known = np.abs(angles[~np.isnan(angles)])
    cosines, is_stated = np.cos(known), any(word.startswith("rad") for word in words)
    is_obtuse = (-np.cos(_NEAR) < cosines) & (cosines < 0)
    if not is_stated and ((known > 2 * np.pi).any() or words & {"deg", "degree", "degrees", "°"}):
        angles, unit = np.radians(angles), "degrees"
    elif is_stated or ((np.abs(cosines) > np.cos(_NEAR)).all() and len(set(cosines > 0)) == 2):
        unit = "radians"
    elif admittivity and len(known) and is_obtuse.all():
        angles = np.radians(angles)
        unit = "degrees, since no body turns them past a right angle. If they are not, add (rad)"
    elif admittivity:
        raise InputError(
            "The phases could be degrees or radians. Add (deg) or (rad) to their names."
        )
    else:
        return sizes, (
            "The phases could be degrees or radians, so the magnitudes are used. For the real "
            "part, add (deg) or (rad) to the phases' names."
        )
    with np.errstate(invalid="ignore"):
        return join_parts(
            sizes * np.cos(angles), sizes * np.sin(angles)
        ), f"Phases are read as {unit}."
