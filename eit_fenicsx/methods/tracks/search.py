"""The start of a track: in which frames there is an object, and roughly where.

Dipoles on a grid are matched against each frame. The object is absent or at one of them, and mostly
stays near where it was, so the forward-backward recursion lets faint frames support each other:
Rabiner, Proc. IEEE 77 (1989) 257.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.inverse.noise.model import Whitening
from eit_fenicsx.methods.tracks.balls import Circles, Spheres
from eit_fenicsx.methods.tracks.contrast import BallContrast
from eit_fenicsx.problem.bodies.domain import pixel_centres

# By dimension, the points to a side of the grid: close enough for the iteration to converge.
_SIDE = {2: 24, 3: 11}
# The range of radii that are tried, in units of the scale. Each has twice the last one's signal.
_RADII = (0.025, 0.7)
# The typical steps from frame to frame that are tried, in spacings of the grid.
_STEPS = (0.5, 1.2, 3.0)
# The chance in each frame that the object comes, goes or leaps.
_LEAP = 1e-3
# The deviation of the object's signal from its usual one, and the least that counts, as shares.
_VARIATION, _FAINTEST = 0.25, 0.25
# Noise that lasts does not average out, and the best dipole in such noise has this log likelihood.
_BEST_IN_NOISE = 4.0


class Sighting(NamedTuple):
    """A rough path of a perfect insulator or conductor."""

    is_present: Booleans  # (F,)
    sign: int  # −1 for an insulator
    radii: Floats  # (F,), in m
    centres: Floats  # (F, dim), in m


def find_object(
    respond: Circles | Spheres, changes: Floats, whitening: Whitening, lasting: float
) -> Sighting:
    """Search the `changes` (F, r), of whose noise the share `lasting` is not new in each frame."""
    domain, background = respond.state.model.setup.domain, respond.state.background
    dim, small = domain.dim, _RADII[0] * domain.scale
    grid = pixel_centres(domain, _SIDE[dim]).reshape(-1, dim)
    depths = domain.distance(grid)
    is_deep = depths > min(2 * small, depths.max() / 2)
    grid, depths = grid[is_deep], depths[is_deep]
    sigma = BallContrast(-1, dim, np.inf).ratio * background
    probes = np.column_stack([np.full(len(grid), small), grid, np.full(len(grid), sigma)])
    signatures = whitening.apply(respond(probes).T)
    matches, energies = whitening.apply(changes.T).T @ signatures, np.sum(signatures**2, axis=0)

    # Each kind of object has an amount of the probes' signature. A conductor's is −(dim − 1) each.
    volumes = 2.0 ** np.arange(dim * np.log2(_RADII[1] / _RADII[0]))
    units = np.repeat([1, 1 - dim], len(volumes))
    amounts = (units * np.tile(volumes, 2))[:, None]
    fits = small * np.tile(volumes, 2)[:, None] ** (1 / dim) < 1.5 * depths

    def weigh(kinds: slice) -> Iterator[tuple[Floats, Floats]]:
        """Yield for each frame the log likelihoods (kinds, places), and the amounts behind them."""
        usual, variance = amounts[kinds], (_VARIATION * amounts[kinds]) ** 2
        shrinking = 1 + variance * energies
        price = np.where(fits[kinds], np.log(shrinking) / 2 + _BEST_IN_NOISE * lasting, np.inf)
        for match in matches:
            amount = usual * ((1 + variance * match / usual) / shrinking).clip(_FAINTEST)
            gain = amount * (2 * match - amount * energies) - (amount - usual) ** 2 / variance
            yield gain / 2 - price, amount

    distances = (
        scipy.spatial.distance.cdist(grid, grid) * _SIDE[dim] / np.ptp(domain.bounds, axis=0).max()
    )
    moves = [_list_moves(distances / step) for step in _STEPS]
    totals = [sum(t for _, t in _run_forward((g for g, _ in weigh(slice(None))), M)) for M in moves]
    step, kind = np.unravel_index(np.argmax(totals), (len(moves), len(amounts)))
    gains, found = (np.vstack(v) for v in zip(*weigh(slice(kind, kind + 1)), strict=True))
    chances = _find_chances(gains, moves[step])
    places = chances[:, :-1].argmax(axis=1)
    radii = small * (found[np.arange(len(places)), places] / units[kind]) ** (1 / dim)
    return Sighting(chances[:, -1] < 0.5, -int(np.sign(units[kind])), radii, grid[places])


def _list_moves(distances: Floats) -> Floats:
    """Find the chance of going from each place to each. The last place stands for none."""
    near = np.exp(-(distances**2) / 2) * (distances < 8)
    count, stays = len(near), 1 - 2 * _LEAP
    moves = np.full((count + 1, count + 1), _LEAP / count)
    moves[:-1, :-1] += stays * near / near.sum(axis=1, keepdims=True)
    moves[:, -1] = np.append(np.full(count, _LEAP), _LEAP + stays)
    return moves


def _run_forward(gains: Iterator[Floats], moves: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield each frame's chances (kinds, places + 1) given its past, and its log likelihoods."""
    expected = np.append(np.full(len(moves) - 1, 0.5 / (len(moves) - 1)), 0.5)
    for gain in gains:
        likelihoods, largest = _scale_likelihoods(gain)
        total = np.sum(chances := expected * likelihoods, axis=1, keepdims=True)
        yield chances / total, (largest + np.log(total)).ravel()
        expected = chances / total @ moves


def _find_chances(gains: Floats, moves: Floats) -> Floats:
    """Find each frame's chances (F, places + 1) given all frames, for one kind of object."""
    chances = np.vstack([now for now, _ in _run_forward(iter(gains[:, None]), moves)])
    later = np.ones(len(moves))
    for now, likelihoods in zip(chances[::-1], _scale_likelihoods(gains)[0][::-1], strict=True):
        now *= later
        later = moves @ (likelihoods * later)
        later /= later.max()
    return chances / chances.sum(axis=1, keepdims=True)


def _scale_likelihoods(gains: Floats) -> tuple[Floats, Floats]:
    """Add the place for no object, and divide each row by its largest, whose log is returned."""
    gains = np.column_stack([gains, np.zeros(len(gains))])
    largest = gains.max(axis=1, keepdims=True)
    return np.exp((gains - largest).clip(-100)), largest
