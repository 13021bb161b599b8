"""Two lungs as a device's own pixels, whose every measure is known, in Dräger's layout."""

import struct

import numpy as np

RATE, PERIOD = 20, 3.0
ROWS, COLUMNS = np.indices((32, 32))
IS_LEFT, IS_BACK = COLUMNS >= 16, ROWS >= 16
LUNGS = 1.0 * ((np.abs(ROWS - 15.5) < 8) & (np.abs(np.abs(COLUMNS - 15.5) - 8) < 4))
HEART = 1.0 * ((np.abs(ROWS - 9.5) < 4) & (np.abs(COLUMNS - 16.5) < 3))
CHEST = np.hypot(ROWS - 15.5, COLUMNS - 15.5) < 16  # rounder than the adult's outline


def fill(t, tau=0.25, period=PERIOD):
    """The air under pressure control, with a third of each period for inspiration."""
    phase = t % period
    return (1 - np.exp(-np.minimum(phase, period / 3) / tau)) * np.exp(
        -(phase - period / 3).clip(0) / tau
    )


def beat(t):
    return np.sin(np.pi * t * 1.17) ** 2


def make_times(seconds):
    return np.arange(int(seconds * RATE))[:, None, None] / RATE


def write_bin(path, pixels, pressure=None, events=None, start=36000.0, size=4358):
    """Write frames (F, 32, 32) with a pulse and some noise. The pressure is in cmH2O."""
    t = make_times(len(pixels) / RATE)
    noise = np.random.default_rng(0).normal(0, 2e-3, (len(t), 12)) @ np.cos(
        np.outer(np.arange(12), ROWS + 0.37 * COLUMNS) / 5
    )
    pixels = (pixels + 0.3 * HEART * beat(t) + noise.reshape(-1, 32, 32)) * CHEST
    number, events = 0, events or {}
    with path.open("wb") as stream:
        for k, frame in enumerate(pixels):
            number += k in events
            ventilator = np.full((size - 4150) // 4, -3.4e38, "<f4")
            ventilator[0] = ventilator[0] if pressure is None else pressure[k] / 1.01972
            stream.write(struct.pack("<df", (start + k / RATE) % 86400 / 86400, 0))
            stream.write(frame.astype("<f4").tobytes())
            stream.write(struct.pack("<ii30si", 0, number, events.get(k, "").encode().ljust(30), 0))
            stream.write(ventilator.tobytes())
    return path


# The front is most compliant at 8 cmH2O, and the back at 20. So overdistension is the front's loss
# and collapse the back's, each over 2: they are equal where the two lines meet, at 15.2.
PEEP = np.array([20.0, 17, 14, 11, 8])
FRONT, BACK = 1 - 0.04 * (PEEP - 8), 1 - 0.06 * (20 - PEEP)
CROSSING = 15.2


def make_trial(steps=slice(None), driving=12.0, breaths=7):
    """Return the pixels and the airway pressure of a falling trial."""
    peep, driving = PEEP[steps], np.broadcast_to(driving, len(PEEP))[steps]
    t = make_times(breaths * PERIOD * len(peep))
    step = (t // (breaths * PERIOD)).astype(int)
    compliance = np.where(IS_BACK, BACK[steps][step], FRONT[steps][step])
    before = peep[(step - 1).clip(0)]
    level = peep[step] + (before - peep[step]) * np.exp(-(t % (breaths * PERIOD)) / 0.7)
    pressure = peep[step] + driving[step] * (t % PERIOD < PERIOD / 3)
    return LUNGS * (level + compliance * driving[step] * fill(t)) / 12, pressure.ravel()
