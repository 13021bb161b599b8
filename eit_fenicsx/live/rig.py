"""What a rig's frames are held to: its groups of readings, and what a body can do to them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Booleans, Floats, Integers
from eit_fenicsx.data.detection import match
from eit_fenicsx.data.frames import Frames
from eit_fenicsx.data.rig.reciprocity import reciprocal_span
from eit_fenicsx.data.rig.stuck import reading_groups
from eit_fenicsx.inverse.reference_state import homogeneous
from eit_fenicsx.problem.acquisition.patterns import find_involved, is_single_ended, touching
from eit_fenicsx.problem.acquisition.protocol import Protocol, conventions
from eit_fenicsx.storage.memory import check_memory

# A pattern of change with less than this share of the variance that random cells cause is taken
# to be no body's. Metal and insulators at the wall then leave under 0.35 of their change.
_UNSEEN = 1e-4
# A reading's size is the rig's own, unless that is this many times the model's or less than a part.
_APART = 3.0
_FEWEST_IN_GROUP = 3


class Group(NamedTuple):
    """Readings that one fault would spoil together."""

    kind: str  # "electrode", "drive" or "channel"
    electrodes: tuple[int, ...]  # from 1; none for a drive through many
    readings: Booleans  # (n,)


class RigModel:
    """The n readings in use of a rig, of which `frames` holds one typical frame.

    `expected` are the empty model's values at the rig's scale, and `sizes` those by which changes
    are measured. Both are (n,), as are the rows of `members` (groups, n), which hold 0 or 1.
    """

    def __init__(self, frames: Frames) -> None:
        assert frames.conversion
        self.frames, self._conversion, model = frames, frames.conversion, frames.model
        protocol, self._used = model.setup.protocol, np.isfinite(frames.values[0])
        self.places: Integers = self._conversion.order[self._used]  # in the rig's own frame
        check_memory(64 * len(self.places) ** 2, "Judging these frames", "Use fewer values.")
        self._sigma, typical = homogeneous(model)(1.0), frames.values[0]
        unit = model.simulate(self._sigma)
        self.expected = (match(protocol, unit, typical).scale * unit)[self._used]
        floor = np.median(np.abs(self.expected)) / 2 + 1e-300
        self._model_sizes = np.maximum(np.abs(self.expected), floor)
        own = np.maximum(np.abs(typical[self._used]), np.median(np.abs(typical[self._used])) / 2)
        self.sizes = own.clip(self._model_sizes / _APART, self._model_sizes * _APART)
        wiring = _undo_centring(protocol) if self._conversion.centring else protocol
        self.is_single_ended = is_single_ended(wiring)
        self.groups = _list_groups(wiring, self._used)
        self.members = np.array([g.readings for g in self.groups], float).reshape(-1, len(own))
        self.counts = self.members.sum(axis=1)
        self.blank = _find_blank_electrodes(wiring, self._conversion.usual[self._conversion.order])

    def convert(self, values: Floats) -> Floats:
        """Take the readings in use (..., n) from the rig's own values (..., N)."""
        return self._conversion(values)[..., self._used]

    @cached_property
    def nonreciprocal(self) -> Floats:
        """The projection (n, n) of values over their sizes onto what breaks reciprocity."""
        weights = np.zeros(len(self._used))
        weights[self._used] = 1 / self.sizes
        span = reciprocal_span(self.frames.model.setup.protocol, weights)[self._used]
        return np.eye(len(span)) - span @ span.T

    @cached_property
    def unexplained(self) -> Floats:
        """The map (n, n) from a change over the sizes to its part that no cells or contacts cause.

        Every cell counts by its area, however weak its effect, so that no depth is ruled out.
        """
        model = self.frames.model
        areas, count = model.mesh.areas, model.setup.electrodes.count
        covariance = np.zeros((len(self.sizes),) * 2)
        for wrt, shares in (({}, areas / areas.sum()), ({"wrt": "contact_impedance"}, 0.1 / count)):
            J = model.jacobian(self._sigma, **wrt)[self._used] / self._model_sizes[:, None]
            J *= np.sqrt(shares) / (np.linalg.norm(J, axis=0) + 1e-300)
            covariance += J @ J.T
        return _UNSEEN * np.linalg.inv(covariance + _UNSEEN * np.eye(len(covariance)))

    def explain_by_group(self, change: Floats) -> Floats:
        """Find for each group the share of the unexplained `change` that goes if it is left out."""
        residual = self.unexplained @ change
        index, owners, inverses = self._group_inverses
        parts = residual[index] * (inverses @ residual[index])
        return np.bincount(owners, parts) / max(residual @ change, 1e-300)

    @cached_property
    def _group_inverses(self) -> tuple[Integers, Integers, sparse.csr_array]:
        owners, index = np.nonzero(self.members)
        blocks = (self.unexplained[np.ix_(g.readings, g.readings)] for g in self.groups)
        inverses = [sparse.coo_array(np.linalg.inv(block)) for block in blocks]
        return index, owners, sparse.block_diag(inverses, "csr")


def _undo_centring(protocol: Protocol) -> Protocol:
    """Recover the single-ended readings from those less their drive's mean."""
    own = np.eye(protocol.electrodes)[np.abs(protocol.measures).argmax(axis=1)]
    return Protocol(protocol.drives, own, protocol.pairs, _conventions=conventions(protocol))


def _list_groups(protocol: Protocol, used: Booleans) -> list[Group]:
    """List each electrode's readings, in both roles and in either, and those of each pattern."""
    (drives, reads), patterns = find_involved(protocol), protocol.pairs[:, 0]
    found = [Group("electrode", (k + 1,), own) for k, own in enumerate((drives | reads).T)]
    for electrodes, own in reading_groups(protocol):
        is_drive = drives[own][:, [k - 1 for k in electrodes]].all()
        found.append(Group("drive" if is_drive else "channel", electrodes, own))
    found += [Group("drive", (), patterns == k) for k in np.unique(patterns[~drives.any(axis=1)])]
    distinct: dict[bytes, Group] = {}
    for group in found:
        if (readings := group.readings[used]).sum() >= _FEWEST_IN_GROUP and not readings.all():
            distinct.setdefault(readings.tobytes(), group._replace(readings=readings))
    return list(distinct.values())


def _find_blank_electrodes(protocol: Protocol, values: Floats) -> tuple[int, ...]:
    """Find the electrodes whose readings (N,) are all exactly zero, though none left them out."""
    is_out = touching(protocol, (*conventions(protocol).exclude, "driven")) | np.isnan(values)
    uses = np.logical_or(*find_involved(protocol))[~is_out]
    is_blank = uses.any(axis=0) & ~uses[values[~is_out] != 0].any(axis=0)
    return tuple((np.flatnonzero(is_blank) + 1).tolist())
