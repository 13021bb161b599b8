"""The setup that is assumed where none is given, and the belt of a chest preset."""

import math
from dataclasses import replace

from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.acquisition.conventions import SPARSE_LENGTHS, USUAL_LENGTHS
from eit_fenicsx.problem.acquisition.measurement import Measurement, stated_conventions
from eit_fenicsx.problem.acquisition.protocol import (
    Protocol,
    conventions,
    largest_current,
    restated,
)
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.setup.setup import DEFAULT, Setup


def setup_for(
    given: Setup, data: Measurement, reference: Measurement | None
) -> tuple[Setup, list[str]]:
    """The given setup, unless it is the default one or a chest preset and the data call for
    another, and what the user should know of that."""
    is_open = conventions(given.protocol).is_placeholder
    if not (is_open and (given.anatomy or given == Setup.load(DEFAULT))):
        return given, []
    own, drive = data.protocol or (reference and reference.protocol), stated_conventions(data).drive
    length, count = data.values.shape[-1], given.electrodes.count
    if own:
        count = own.electrodes
    elif length == len(given.protocol) and not drive:
        return given, []
    elif drive == "trigonometric":
        count = max(math.isqrt(length) + 1, 2)
    elif len(given.protocol) not in (*data.values.shape, data.values.size):
        count = (SPARSE_LENGTHS | USUAL_LENGTHS).get(length, count)
    if given.anatomy:
        return _resize_belt(given, count), []
    if data.format in ("KIT4", "KTC2023"):
        preset = Setup.load(name := data.format.lower())
        if preset.electrodes.count == count:
            return preset, [f"No setup is given, so that of the file's own tank is used: {name}."]
    note = (
        f"No setup is given, so the body is a disk of radius 1 m and depth 1 m with {count} "
        "electrodes, numbered counterclockwise from 3 o'clock. Describe yours with `Setup.load`."
    )
    if count == given.electrodes.count:
        return given, [note]
    # Only the paper's own 16 electrodes imply its patterns and current.
    if not (own or drive) and length == count * (count - 1):
        raise InputError(
            f"The data have {length} values, as trigonometric drives of {count} electrodes give. "
            'Confirm that with `patterns="trigonometric"`, or describe the rig with `Setup.load`.'
        )
    width = 2 * math.pi / count / 8  # an eighth of the wall in all, as in the paper
    electrodes = Electrodes(count, width, given.electrodes.contact_impedance)
    protocol = Protocol.standard(
        count, "trigonometric", "electrodes", largest_current(given.protocol)
    )
    return Setup(given.domain, electrodes, restated(protocol, conventions(given.protocol))), [note]


def _resize_belt(chest: Setup, count: int) -> Setup:
    """With another number of electrodes, unless the user has described each of them."""
    belt = chest.electrodes
    width, contact = belt.width, belt.contact_impedance
    is_even = isinstance(contact, float) and not belt.positions
    if count == belt.count or not (is_even and isinstance(width, float)):
        return chest
    # More electrodes are narrower, so that they fit round a neonate too.
    belt = replace(belt, count=count, width=width * min(belt.count / count, 1))
    protocol = Protocol.standard(
        count, current=largest_current(chest.protocol), include_driven=count < 4
    )
    return replace(chest, electrodes=belt, protocol=restated(protocol, conventions(chest.protocol)))
