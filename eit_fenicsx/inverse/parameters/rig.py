"""The rig as unknowns: its contact impedances, its geometry and its channels' errors.

Each has a `block` that any problem can add. The geometry follows Dardé, Hyvönen,
Seppänen and Staboulis, SIAM J. Imaging Sci. 6 (2013) 176.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from eit_fenicsx.arrays import Floats, Number, Numbers
from eit_fenicsx.inverse.complex_values import clip_real_part, real_directions, stack_parts
from eit_fenicsx.inverse.evidence import Hyperprior, exactly
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.problem import Block, Constraints, Data, Parameterisation, State
from eit_fenicsx.model.deformations import Deformations
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.acquisition.channels import GAINS, RESISTANCES, influence
from eit_fenicsx.problem.electrodes import typical_width

# In units of electrode width / σ: the bounds on a fitted z, and the z below which contacts are all
# but ideal, so that the data can no longer tell its logarithm.
CONTACT_BOUNDS, IDEAL_CONTACT = (1e-6, 1e3), 0.1
# The deviation of log(z + ideal) from the setup's: what all contacts share, and each one's own.
_SHARED, _OWN = 2.0, 0.5
# One step slides an electrode by at most this share of the distance between neighbours.
_SLIDE = 0.25
# Deviations of positions in pitches, of the outline in scales, of gains as shares, and of
# resistances in a typical reading. Each hyperprior expects a good rig, and allows a poor one.
_POSITIONS = Hyperprior(3e-3, most=0.3, start=0.05)
_OUTLINE = Hyperprior(1e-3, most=0.1, start=0.01)
# A cylinder's radius and height are measured with a ruler, and only their ratio shows in the data.
_SIZE = _OUTLINE._replace(most=0.03)
_GAINS, _RESISTANCES = Hyperprior(1e-4, most=0.2, start=3e-3), Hyperprior(1e-5, most=1, start=3e-3)


@dataclass(frozen=True, eq=False)
class ContactImpedances(Parameterisation[Numbers]):
    """The contact impedances z (L,) in Ω·m², real or complex.

    The coordinates are log(z + ideal) relative to the `centre`. A step is taken in z itself, in
    which the voltages on driven electrodes are nearly linear.
    """

    centre: Numbers
    unit: float  # electrode width / σ

    # One step takes at most this much off a coordinate, beyond which the logarithm bends too far.
    _FALL: ClassVar[float] = 0.9

    @classmethod
    def about(cls, model: Model, background: Number, z: Numbers) -> Self:
        return cls(z, typical_width(model.setup.electrodes) / abs(background))

    @property
    def block(self) -> Block:
        """The block with its prior. All contacts may be far from a setup's together."""
        count = len(self.centre)
        root = (np.eye(count) - 1 / count) / _OWN + 1 / (_SHARED * count**1.5)
        root = np.kron(np.eye(1 + np.iscomplexobj(self.centre)), root)
        return Block(self, {"contacts": Gaussian(exactly(1.0), root)})

    def apply(self, value: Numbers, state: State) -> State:
        return replace(state, z=value)

    def slopes(self, z: Numbers) -> Numbers:
        """The derivative of each z by its coordinate."""
        return z + IDEAL_CONTACT * self.unit

    def coordinates(self, value: Numbers) -> dict[Hashable, Floats]:
        return {"contacts": stack_parts(np.log(self.slopes(value) / self.slopes(self.centre)))}

    def jacobians(self, value: Numbers, state: State, data: Data) -> dict[Hashable, Numbers]:
        return {"contacts": data.select(state.contact_jacobian @ self._tangent(value))}

    def move(self, value: Numbers, step: Floats) -> Numbers:
        return clip_real_part(value + self._tangent(value) @ step, *self._bounds(value))

    def constraints(self, value: Numbers) -> Constraints:
        sizes = np.abs(self.slopes(value))
        rise = self._tangent(value).real / sizes[:, None]
        room = (
            np.maximum(self.room_below(value), -self._FALL),
            (value.real - self._bounds(value)[1]) / sizes,
        )
        return np.vstack([rise, -rise]), np.concatenate(room)

    def room_below(self, z: Numbers) -> Floats:
        """The step, which is negative, that would take each contact to its lower bound."""
        return (self._bounds(z)[0] - z.real) / np.abs(self.slopes(z))

    def _tangent(self, z: Numbers) -> Numbers:
        return self.slopes(z)[:, None] * real_directions(np.ones(len(z), bool), np.iscomplexobj(z))

    def _bounds(self, z: Numbers) -> tuple[Floats, Floats]:
        low, high = (bound * self.unit for bound in CONTACT_BOUNDS)
        return np.minimum(low, z.real), np.maximum(high, z.real)


class ContactChanges(ContactImpedances):
    """Contact impedances that are fitted beside a body. The coordinates are linear in z.

    Their prior is then firm enough that they cannot run off to mimic an object.
    """

    _FALL = np.inf

    @property
    def block(self) -> Block:
        """The block with its prior, by which each contact may be off by its own size."""
        return Block(self, {"contacts": Gaussian(exactly(1.0))})

    def slopes(self, z: Numbers) -> Numbers:
        return np.abs(self.centre) + IDEAL_CONTACT * self.unit

    def coordinates(self, value: Numbers) -> dict[Hashable, Floats]:
        return {"contacts": stack_parts((value - self.centre) / self.slopes(value))}


@dataclass(frozen=True, eq=False)
class RigGeometry(Parameterisation[Floats]):
    """Each electrode's slides along the wall and then any modes of the outline, all in m."""

    deformations: Deformations

    @property
    def block(self) -> Block:
        priors: dict[Hashable, Gaussian] = {
            "positions": Gaussian(_POSITIONS, 1 / self.deformations.pitch)
        }
        if self.deformations.modes:
            outline = _OUTLINE if self.deformations.dim == 2 else _SIZE
            priors["outline"] = Gaussian(outline, 1 / self.deformations.scale)
        return Block(self, priors)

    @property
    def nominal(self) -> Floats:
        return np.zeros(self.deformations.slides + self.deformations.modes)

    def apply(self, value: Floats, state: State) -> State:
        return replace(state, model=self.deformations.model(value))

    def coordinates(self, value: Floats) -> dict[Hashable, Floats]:
        return self._split(value)

    def jacobians(self, value: Floats, state: State, data: Data) -> dict[Hashable, Numbers]:
        assert isinstance(state.model, Model)
        J = self.deformations.jacobian(state.model, state.conductivity, state.z)
        return self._split(data.select(state.amplify(J)))

    def constraints(self, value: Floats) -> Constraints:
        eye = np.eye(len(value)) / self.deformations.pitch
        return np.vstack([eye, -eye]), np.full(2 * len(value), -_SLIDE)

    def _split(self, columns: Numbers) -> dict[Hashable, Numbers]:
        slides, modes = np.split(columns, [self.deformations.slides], axis=-1)
        return {"positions": slides} | ({"outline": modes} if modes.size else {})


@dataclass(frozen=True, eq=False)
class ChannelErrors(Parameterisation[Floats]):
    """The lists of `Channels` that the data can show, by modes. Gains are logarithmic."""

    data: Observations

    @property
    def block(self) -> Block:
        frame, drives = self.data.frames[0, self.data.used], self.data.protocol.drives
        ohms = np.sqrt(np.mean(frame**2)) / np.abs(drives).max()
        resistances = Gaussian(_RESISTANCES, 1 / ohms)
        return Block(
            self, {k: Gaussian(_GAINS) if k == "gains" else resistances for k in self._modes}
        )

    @property
    def ideal(self) -> Floats:
        return np.zeros(self._ends[-1])

    def apply(self, value: Floats, state: State) -> State:
        logs, offsets = self._influences
        return replace(state, gains=np.exp(logs @ value), offset=offsets @ value)

    def coordinates(self, value: Floats) -> dict[Hashable, Floats]:
        return self._split(value)

    def jacobians(self, value: Floats, state: State, data: Data) -> dict[Hashable, Numbers]:
        logs, offsets = self._influences
        return self._split(
            data.select(state.amplify(state.ideal_voltages)[:, None] * logs + offsets)
        )

    def list_channels(self, value: Floats, root: Floats) -> Iterator[tuple[str, Floats, Floats]]:
        """Yield each list's name, values and standard errors, given a root of the covariance."""
        for name, basis in self._bases.items():
            values, std = basis @ value, np.linalg.norm(basis @ root, axis=1)
            yield (
                (name, np.exp(values), np.exp(values) * std)
                if name in GAINS
                else (name, values, std)
            )

    @cached_property
    def _modes(self) -> dict[str, Mapping[str, Floats]]:
        """The matrices (L, unknowns) by which each kind of unknown enters its lists.

        Reciprocity shows only the difference of the two gains, so they are of one kind. A lead
        resists either way, and an instrument's are built alike, which helps an electrode that is
        never a sink. Without readings on driven electrodes, a lead's resistance leaves no trace.
        """
        protocol, (offsets, source, sink) = self.data.protocol, RESISTANCES
        each, shared = np.eye(protocol.electrodes), np.ones((protocol.electrodes, 1))
        modes = {
            "gains": dict(zip(GAINS, np.vsplit(np.eye(2 * len(each)), 2), strict=True)),
            "offsets": {offsets: each},
            "leads": {source: each, sink: each},
            "all leads": {source: shared, sink: shared},
            "asymmetries": {source: each / 2, sink: -each / 2},
            "all asymmetries": {source: shared / 2, sink: -shared / 2},
        }
        least = 1e-9 * np.abs(protocol.drives).max()
        traces = {n: influence(n, protocol)[self.data.used] for n in (*GAINS, *RESISTANCES)}
        seen = {name for name, trace in traces.items() if np.abs(trace).max() > least}
        return {kind: lists for kind, lists in modes.items() if seen & set(lists)}

    @cached_property
    def _ends(self) -> list[int]:
        return np.cumsum([len(next(iter(own.values())).T) for own in self._modes.values()]).tolist()

    @cached_property
    def _bases(self) -> dict[str, Floats]:
        """The matrix (L, coordinates) that gives each list."""
        bases: dict[str, Floats] = {}
        for lists, end in zip(self._modes.values(), self._ends, strict=True):
            for name, basis in lists.items():
                padding = (0, 0), (end - basis.shape[1], self._ends[-1] - end)
                bases[name] = bases.get(name, 0) + np.pad(basis, padding)
        return bases

    @cached_property
    def _influences(self) -> Floats:
        """The matrices (N, coordinates) that give each value's log gain, and its offset."""
        both = np.zeros((2, len(self.data.protocol), self._ends[-1]))
        for name, basis in self._bases.items():
            both[int(name not in GAINS)] += influence(name, self.data.protocol) @ basis
        return both

    def _split(self, columns: Numbers) -> dict[Hashable, Numbers]:
        return dict(zip(self._modes, np.split(columns, self._ends[:-1], axis=-1), strict=True))
