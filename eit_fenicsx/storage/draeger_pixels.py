"""The layout of a Dräger `.bin` file of images, as eitprocessing reads it. It has no header."""

import numpy as np

CMH2O_PER_MBAR = 1.01972


def describe_frame(ventilator_values: int) -> np.dtype:
    """Describe one frame, which ends with so many of the ventilator's values."""
    return np.dtype(
        [
            ("days", "<f8"),
            ("unused", "<f4"),
            ("pixels", "<f4", 32 * 32),
            ("turn", "<i4"),  # −1 after breathing out, 1 after breathing in
            ("event", "<i4"),
            ("text", "S30"),
            ("timing_error", "<i4"),
            ("ventilator", "<f4", ventilator_values),
        ]
    )
