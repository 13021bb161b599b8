"""What a report says about the belt's direction and rotation."""

import numpy as np

from eit_fenicsx.result.chest.belt import measure_rotations
from eit_fenicsx.result.chest.breathing import Breathing

_OF_A_DEVICE = (
    "These are a device's own images, so the belt's direction and rotation are those that the "
    "device assumed. They are read with the front at the top and the subject's left on the right. "
    "The outline is a typical subject's."
)


def describe_belt(result: Breathing) -> str:
    """Say where electrode 1 was taken to be, and which way the numbers were taken to run."""
    if result.unit != "%":
        return _OF_A_DEVICE
    degrees = np.unwrap(measure_rotations(result.images.setup), period=360)
    start = "on the sternum (a rotation of 0°)"
    if rotation := round(float(degrees[0]), 1):
        start = f"{abs(rotation):g}° of the belt from the sternum, towards the subject's "
        start += "left" if rotation > 0 else "right"
    is_clockwise = degrees[-1] > degrees[0]
    side, sense = ("left", "clockwise") if is_clockwise else ("right", "counterclockwise")
    return (
        f"Electrode 1 was taken to be {start}, with the numbers running from the front towards the "
        f"subject's {side} ({sense} in the pictures). The data cannot show a wrong direction: it "
        "would swap left and right."
    )
