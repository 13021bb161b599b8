"""A rig for those who have none: an insulating object that goes round in a tank."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

import eit_fenicsx as eit

RATE = 40.0  # frames a second
LEAD = 5  # the electrode that can be made to come loose
_EMPTY, _TURN = 40, 320  # frames before the object enters, and of one round
_STOPS = 32  # places on the round that are simulated. Frames between them are blends.
_ORBIT, _RADIUS = 0.5, 0.2  # of the body's half width
_SALINE, _OBJECT, _NOISE = 0.2, 0.02, 5e-4  # S/m, S/m, and a share of the frame


class SimulatedRig:
    """Iterate over it for frames without end. While `is_loose`, one lead picks up interference."""

    def __init__(self, model: "eit.Model") -> None:
        self.is_loose = False
        low, high = model.setup.domain.bounds
        angles, half = 2 * np.pi * np.arange(_STOPS) / _STOPS, (high - low)[:2] / 2
        centres = np.tile((low + high) / 2, (_STOPS, 1))
        centres[:, :2] += _ORBIT * half * np.column_stack([np.cos(angles), np.sin(angles)])
        reach = np.linalg.norm(model.mesh.centroids - centres[:, None], axis=2)
        inside = np.vstack([np.zeros(reach.shape[1], bool), reach < _RADIUS * half.min()])
        self._empty, *self._stops = model.simulate(np.where(inside, _OBJECT, _SALINE)).real
        protocol = model.setup.protocol
        lead, (drive, reading) = min(LEAD, protocol.electrodes) - 1, protocol.pairs.T
        is_paired = np.count_nonzero(protocol.drives, axis=1) == 2
        self._uses_lead = (is_paired & (protocol.drives[:, lead] != 0))[drive]
        self._uses_lead |= protocol.measures[reading, lead] != 0

    def __iter__(self) -> Iterator[NDArray[Any]]:
        random, size = np.random.default_rng(0), np.sqrt(np.mean(self._empty**2))
        for k in itertools.count(-_EMPTY):
            stop, share = divmod(k * _STOPS / _TURN, 1)
            here, there = (self._stops[(int(stop) + step) % _STOPS] for step in (0, 1))
            clean = self._empty if k < 0 else (1 - share) * here + share * there
            yield random.normal(clean, size * (_NOISE + self.is_loose * self._uses_lead))
