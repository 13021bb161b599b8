"""Frames at several frequencies: one by one, or as differences from a reference frequency.

The weighted difference is that of Seo, Lee, Kim, Zribi and Woo, Physiol. Meas. 29 (2008) 929.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.data.frames import Frames, prepare
from eit_fenicsx.data.inputs import frequencies_of, measurement_of
from eit_fenicsx.errors import InputError
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.measurement import Measurement, select_frames
from eit_fenicsx.problem.acquisition.patterns import adapt_protocol, touching
from eit_fenicsx.problem.acquisition.protocol import largest_current
from eit_fenicsx.setup.setup import DEFAULT, Setup

# A joint fit's matrices grow with the square of this.
MAX_FREQUENCIES = 32


def holds_sweep(data: ArrayLike) -> bool:
    """Whether the data are a measurement at more than one frequency."""
    hertz = (
        measurement_of("data", data, True).frequencies if isinstance(data, Measurement) else None
    )
    return hertz is not None and bool(np.ptp(hertz))


def prepare_sweep(
    model: Model | None, data: ArrayLike, reference: ArrayLike | None
) -> list[Frames]:
    """Prepare each frequency's frame with the reference at that frequency, all for one model."""
    found, model = measurement_of("data", data, True), model or Model(Setup.load(DEFAULT))
    frequencies_of(found, count := len(np.atleast_2d(found.values)))
    if count > MAX_FREQUENCIES:
        raise InputError(
            f"The sweep has {count} frequencies, and a fit takes up to {MAX_FREQUENCIES}. Choose "
            "some with `frames=`."
        )
    first, *rest = (
        prepare(model, select_frames(found, k + 1), reference, True) for k in range(count)
    )
    protocol = first.model.setup.protocol
    for k, frames in enumerate(rest, start=2):
        if (
            adapt_protocol(frames.model.setup.protocol, current=largest_current(protocol))
            != protocol
        ):
            raise InputError(
                f"Frequency {k} looks to have another order or sign than the first. State them "
                "with `order=` and `polarity=`, or leave it out with `frames=`."
            )
    notes = tuple(dict.fromkeys(note for frames in (first, *rest) for note in frames.notes))
    return [replace(frames, model=first.model, notes=notes) for frames in (first, *rest)]


def weighted_difference(frames: Frames) -> Frames:
    """Scale each frame to its reference's size and phase, so that the background cancels.

    A sweep without a reference has its first frequency as one.
    """
    hertz = frames.frequencies
    if frames.reference is None and hertz is not None and np.ptp(hertz):
        note = f"The reference is the first frequency, {hertz[0]:g} Hz."
        frames = replace(
            frames,
            values=frames.values[1:],
            reference=frames.values[0],
            averaged=1,
            notes=(*frames.notes, note),
            frame_rate=None,
            times=None,
            frequencies=hertz[1:],
        )
    if frames.reference is None:
        raise InputError(
            "A frequency difference needs the same body at another frequency. Give that as the "
            "`reference=`, or read a whole sweep with `admittivity=True`."
        )
    # Contacts change with frequency in their own way, so driven electrodes have little say.
    weights = np.isfinite(frames.values + frames.reference) * np.where(
        touching(frames.model.setup.protocol, ("driven",)), 1e-9, 1
    )
    values, reference = np.nan_to_num(frames.values), np.nan_to_num(frames.reference)
    with np.errstate(invalid="ignore", divide="ignore"):  # a lost frame stays lost
        ratios = (weights * values) @ reference.conj() / (weights @ np.abs(reference) ** 2)
        values = frames.values / ratios[:, None]
    note = (
        "This is a frequency difference: it shows what changes otherwise than the background does, "
        "in units of the background at the reference's frequency."
    )
    return replace(frames, values=values, notes=(*frames.notes, note))
