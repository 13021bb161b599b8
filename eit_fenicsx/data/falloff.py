"""Whether the readings of a body that is described as a slab fall off as in a 3D body.

Around a point current the voltage goes as −log r in a slab, and as 1/r in a tall body. An image in
2D can explain the faster fall only by a conductive core, which the body need not have.

A real core changes the far readings and spares the nearest, while height changes them all. So the
readings are grouped by distance, and the groups' medians are fitted twice: by a slab and by a tall
body, each with any concentric core. The medians are blind to objects that only some electrodes see.
The bodies' shapes are rough, since only ratios to the setup's own slab are compared.

A body lower than about 2.5 electrode spacings passes for a slab, as may a hollow one under wide
drives. A conductor of over 0.7 of the radius may pass for height.
"""

from typing import NamedTuple

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats, Integers, Numbers
from eit_fenicsx.data.rig.four_electrode import Resistances
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.bodies.domain import electrode_centres, is_long
from eit_fenicsx.setup.setup import Setup

_NOTE = (
    "The readings fall off with distance as in a 3D body, but the setup describes a 2D slab. That "
    "distorts the result, and can draw a conductive core where there is none. Unless a conductor "
    "fills most of the body, give `height = inf` under [domain] for a long body such as a trunk, "
    "or else its height in m, as in `height = 0.3`, in place of any depth."
)
# The most groups, and the fewest that can tell height from a core, which has two unknowns.
_GROUPS, _FEWEST_GROUPS = 16, 3
# A group's median is no better than this, for the electrodes' widths and contacts are not known.
_MODEL_ERROR = 0.02
# The nearest readings are compared with those that a long body lowers by this much more, in logs.
_STEP = 0.4
# The heights that are tried, in radii. A lower body is nearly a slab.
_HEIGHTS = (1.0, 1.5, 2.5, 50.0)
# A curved wall keeps the current together, so the fall is only about this share of a flat wall's.
_SHARES = (0.8, 0.9, 1.0)
# The cores that are tried: radii, and contrasts (σ − σ₀)/(σ + σ₀). A larger core leaves only a
# skin, which no reading can tell from height.
_RADII, _CONTRASTS = np.linspace(0.2, 0.8, 31), np.linspace(-1, 1, 81)
# The χ² that a core's two unknowns must gain, by Akaike's criterion.
_PENALTY = 4.0
# Of both tests: that the nearest readings fall faster than in a slab, and that a tall body fits.
_SIGNIFICANCE = 1e-3


class _Profile(NamedTuple):
    """The log of the readings over a uniform slab's, in G groups from far to near."""

    medians: Floats  # (G,)
    variances: Floats  # (G,): of the medians
    by_height: Floats  # (heights, G): what a uniform body of each height would give
    by_core: Floats  # (cores, G): what a slab with each core would give

    def least_misfit(self, candidates: Floats) -> float:
        """Return the least χ² of candidate profiles (..., G), each at its best conductivity."""
        left = self.medians - candidates
        left -= np.average(left, axis=-1, weights=1 / self.variances, keepdims=True)
        return float(np.min(left**2 @ (1 / self.variances)))


def note_falloff(setup: Setup, protocol: Protocol, values: Floats, transfer: Floats) -> list[str]:
    """Warn if a frame (N,), with NaN for what is left out, comes from a taller body than a slab.

    `transfer` holds the (L, L) transfer resistances of the setup's uniform body.
    """
    if setup.domain.dim != 2 or is_long(setup.domain) or setup.anatomy or setup.regions:
        return []
    profile = _measure_profile(setup, Resistances.of(protocol, values), transfer)
    if profile is None or not _falls_near_the_wall(profile):
        return []
    heights, cores = np.vstack([share * profile.by_height for share in _SHARES]), profile.by_core
    as_slab = profile.least_misfit(cores) + _PENALTY
    with_core = profile.least_misfit(heights[:, None] + cores)
    as_tall = min(profile.least_misfit(heights), with_core + _PENALTY)
    fits = with_core < scipy.special.chdtri(len(profile.medians), _SIGNIFICANCE)
    # Where both explain the readings, height is the more common cause.
    return [_NOTE] if fits and as_tall < as_slab + _PENALTY else []


def _measure_profile(setup: Setup, every: Resistances, transfer: Floats) -> _Profile | None:
    """Group the passive readings by distance. Returns None if they have too few distances."""
    readings = every.among(every.is_passive & (every.values != 0))
    if len(readings.values) < 2 * len(transfer):
        return None
    places = electrode_places(setup)
    slab, flat = readings.read(transfer), readings.read(point_transfer(places, 0))
    tall = np.array([readings.read(point_transfer(places, height)) for height in _HEIGHTS])
    is_clear = (np.abs(flat) > 0.2 * np.median(np.abs(flat))) & (tall * flat > 0).all(axis=0)
    is_clear &= slab != 0
    readings, tall = readings.among(is_clear), np.log(tall[:, is_clear] / flat[is_clear])
    if not is_clear.any() or len(groups := _group_by_size(tall[-1])) < _FEWEST_GROUPS:
        return None
    logs = np.log(np.abs(readings.values / slab[is_clear]))
    medians = np.array([np.median(logs[k]) for k in groups])
    deviations = np.array([np.median(np.abs(logs[k] - np.median(logs[k]))) for k in groups])
    # A median's standard error is 1.86 median deviations over √n. Reciprocal readings count once.
    variances = (1.86 * deviations) ** 2 / [len(k) / 2 for k in groups] + _MODEL_ERROR**2
    by_height = np.array([np.median(tall[:, k], axis=1) for k in groups]).T
    return _Profile(medians, variances, by_height, _core_effects(readings, places, groups))


def _falls_near_the_wall(profile: _Profile) -> bool:
    """Test whether the nearest readings fall off more as in a long body than as in a slab."""
    expected = profile.by_height[-1, -1] - profile.by_height[-1]
    k = np.abs(expected[:-1] - _STEP).argmin()
    fall = profile.medians[-1] - profile.medians[k]
    error = np.sqrt(profile.variances[[-1, k]].sum())
    # A fall of twice a long body's is that of metal just behind the electrodes.
    is_like = expected[k] / 2 < fall < 2 * expected[k]
    return bool(is_like and fall > -scipy.special.ndtri(_SIGNIFICANCE) * error)


def electrode_places(setup: Setup) -> Numbers:
    """Return a 2D setup's electrodes as x + iy, from their centre and in units of their radius."""
    centres = electrode_centres(setup.domain, setup.electrodes)
    places = (centres - centres.mean(axis=0)) @ [1, 1j]
    return places / np.abs(places).mean()


def point_transfer(places: Numbers, height: float) -> Floats:
    """Return the voltages (L, L) between points half-way up a layer, to a factor and a constant.

    `places` are x + iy. The layer's two faces mirror each current without end. A `height` of 0
    stands for a slab.
    """
    distances = np.abs(places[:, None] - places).clip(1e-6)
    if not height:
        return -np.log(distances)
    return np.sum(1 / np.hypot(distances[..., None], height * np.arange(-30, 31)), axis=2)


def _group_by_size(keys: Floats) -> list[Integers]:
    """Sort readings into groups of about equal count, in which equal `keys` stay together."""
    keys = keys.round(3)
    edges = np.unique(np.quantile(keys, np.arange(_GROUPS) / _GROUPS, method="lower"))
    group = np.searchsorted(edges, keys, side="right")
    return [np.flatnonzero(group == k) for k in np.unique(group)]


def _core_effects(readings: Resistances, places: Numbers, groups: list[Integers]) -> Floats:
    """Return the log (cores, groups) of the factor by which each core changes a disk's readings."""
    orders, angles = np.arange(1, 25), np.angle(places)
    apart = angles[:, None] - angles
    modes = readings.read(np.cos(orders[:, None, None] * apart) / orders[:, None, None])
    uniform = readings.read(point_transfer(np.exp(1j * angles), 0))
    shares = np.array([np.median(modes[:, k] / uniform[k], axis=1) for k in groups]).T
    reflections = _CONTRASTS[:, None, None] * _RADII[:, None] ** (2 * orders)
    factors = 1 - (2 * reflections / (1 + reflections)).reshape(-1, len(orders)) @ shares
    return np.log(factors.clip(1e-6))
