"""The setup that is assumed where none is given, and the belt of a chest preset."""

import math
from dataclasses import replace

from eit_fenicsx.data.positions import adopt_file_positions, build_setup
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.acquisition.conventions import SPARSE_LENGTHS, USUAL_LENGTHS
from eit_fenicsx.problem.acquisition.measurement import Measurement, stated_conventions
from eit_fenicsx.problem.acquisition.protocol import (
    Protocol,
    conventions,
    largest_current,
    restate_protocol,
)
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.setup.setup import DEFAULT, Setup


def setup_for(
    given: Setup, data: Measurement, reference: Measurement | None, direction: str | None = None
) -> tuple[Setup, list[str]]:
    """Return the setup to use for these data, and notes on what that assumes.

    The default setup and the chest presets adapt to the data. Any other takes only the electrode
    positions that a file gives.
    """
    is_open = conventions(given.protocol).is_placeholder
    is_default = is_open and not given.anatomy and given == Setup.load(DEFAULT)
    placed = next((m for m in (data, reference) if m and m.positions is not None), None)
    if placed and placed.positions is not None and not given.anatomy:
        if not is_default:
            return adopt_file_positions(given, placed.positions)
        protocol = _placeholder_protocol(given, len(placed.positions))
        note = (
            "No setup is given, so the body is a slab 1 m deep whose outline runs through the "
            "file's electrodes. Describe yours with `Setup.load`."
        )
        return build_setup(placed.positions, given.electrodes.impedances[0], protocol), [note]
    if not (is_default or (is_open and given.anatomy)):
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
        f"electrodes, numbered {direction or given.electrodes.direction} from 3 o'clock. Describe "
        "yours with `Setup.load`."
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
    return Setup(given.domain, electrodes, _placeholder_protocol(given, count)), [note]


def _placeholder_protocol(default: Setup, count: int) -> Protocol:
    """Build the default setup's protocol for another number of electrodes."""
    current = largest_current(default.protocol)
    protocol = Protocol.standard(count, "trigonometric", "electrodes", current)
    return restate_protocol(protocol, conventions(default.protocol))


def _resize_belt(chest: Setup, count: int) -> Setup:
    """Give a chest `count` electrodes, unless the user has described each of them."""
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
    return replace(
        chest, electrodes=belt, protocol=restate_protocol(protocol, conventions(chest.protocol))
    )
