"""Turns and reflections of a body that change none of its readings."""

import itertools
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.problem.acquisition.protocol import centre_rows
from eit_fenicsx.problem.bodies.domain import patches
from eit_fenicsx.problem.interior.region import covers, is_placed
from eit_fenicsx.setup.setup import Setup

# Places that differ by less than this share of the domain's scale are the same. Electrodes that
# land within this share of their spacing of each other make a symmetry nearly hold.
_SAME, _NEAR = 1e-3, 0.3
_PROBES = 1000  # random points at which the domain and the regions are compared


class Isometry(NamedTuple):
    """A turn about a vertical axis, or a reflection, or both. `is_exact` if it maps the domain, the
    regions and the electrodes onto themselves, and otherwise it only nearly does."""

    matrix: Floats
    centre: Floats
    is_exact: bool = False

    def __call__(self, points: Floats) -> Floats:
        return self.centre + (points - self.centre) @ self.matrix.T

    @property
    def is_flip(self) -> bool:
        """Whether it only exchanges above and below."""
        return len(self.matrix) == 3 and np.allclose(self.matrix, np.diag([1, 1, -1]), atol=0.1)

    def __str__(self) -> str:
        (c, _), (s, _) = self.matrix[:2, :2]
        angle, words = round(np.degrees(np.arctan2(s, c))), []
        if np.linalg.det(self.matrix[:2, :2]) < 0:
            words.append(f"across the line through the centre at {angle / 2 % 180:g}°")
        elif angle:
            turned = "through" if abs(angle) == 180 else f"turned by {angle}° about"
            words.append(f"{turned} the {'centre' if len(self.centre) == 2 else 'axis'}")
        if len(self.centre) == 3 and self.matrix[2, 2] < 0:
            words.append(f"above or below z = {self.centre[2]:.3g} m")
        return " and ".join(words)


def plane_map(angle: float, handedness: int, dim: int) -> Floats:
    """The matrix that reflects y if `handedness` is −1, and then turns by `angle` radians."""
    matrix, c, s = np.eye(dim), np.cos(angle), np.sin(angle)
    matrix[:2, :2] = [[c, -s * handedness], [s, c * handedness]]
    return matrix


def blind_symmetries(setup: Setup, used: Booleans) -> list[Isometry]:
    """Find the turns and reflections of the body that leave every used reading unchanged."""
    domain, rims = setup.domain, patches(setup.domain, setup.electrodes)
    places = np.array([_middle(rim) for rim in rims])
    sizes = np.array([np.linalg.norm(rim[:, 1] - rim[:, 0], axis=-1).sum() for rim in rims])
    centre, same = places.mean(axis=0), _SAME * domain.scale
    near = _NEAR * np.median(np.sort(np.linalg.norm(places[:, None] - places, axis=2))[:, 1])
    flat = (places - centre)[:, :2] @ [1, 1j]
    first = flat[np.abs(flat).argmax()]
    protocol, (drive, reading) = setup.protocol, setup.protocol.pairs[used].T
    measures = centre_rows(protocol.measures)

    def read(u: Floats) -> Floats:
        """Read the transfer resistances u·uᵀ. All are sums of such, so a random u tests all."""
        return (protocol.drives @ u)[drive] * (measures @ u)[reading]

    values = read(probe := np.random.default_rng(0).normal(size=len(places)))
    found: dict[tuple[bytes, int, int], Isometry] = {}
    targets = flat[np.abs(np.abs(flat) - abs(first)) < near]
    for target, hand, up in itertools.product(targets, (1, -1), (1, -1)[: domain.dim - 1]):
        matrix = plane_map(np.angle(target) - hand * np.angle(first), hand, domain.dim)
        matrix[2:, 2:] *= up
        apart = np.linalg.norm((move := Isometry(matrix, centre))(places)[:, None] - places, axis=2)
        gaps, order = apart.min(axis=1), apart.argmin(axis=1)
        is_identity = hand == up == 1 and (order == np.arange(len(order))).all()
        if is_identity or gaps.max() > near or len(set(order)) < len(order):
            continue
        if np.linalg.norm(read(probe[order]) - values) < 1e-3 * np.linalg.norm(values):
            is_exact = max(gaps.max(), np.abs(sizes[order] - sizes).max()) < same
            move = move._replace(is_exact=bool(is_exact and _keeps_body(setup, move)))
            if move.is_exact or _has_image_inside(setup, move, near):
                found.setdefault((order.tobytes(), hand, up), move)
    return list(found.values())


def mirror_notes(setup: Setup, used: Booleans) -> list[str]:
    """Warn if the used readings cannot tell a point from its mirror image."""
    if not (moves := blind_symmetries(setup, used)):
        return []
    exact = [move for move in moves if move.is_exact]
    how, places = "cannot" if exact else "can hardly", ", or ".join(map(str, (exact or moves)[:3]))
    is_ring = all(np.allclose(move.matrix[:2, :2], np.eye(2), atol=1e-2) for move in moves)
    remedy = "A second ring of electrodes" if is_ring else "Other patterns, such as adjacent ones,"
    return [
        f"These readings {how} tell a point from its mirror image {places}. An object may be at "
        f"either place, and an image shows it at both. {remedy} would tell them apart."
    ]


def _middle(rim: Floats) -> Floats:
    lengths = np.linalg.norm(rim[:, 1] - rim[:, 0], axis=-1) + 1e-300
    return lengths @ rim.mean(axis=1) / lengths.sum()


def _has_image_inside(setup: Setup, move: Isometry, least: float) -> bool:
    """Whether it takes any point of the body to another, more than `least` metres away.

    If the body ends at the electrodes' plane, all mirror images lie outside it.
    """
    domain, (low, high) = setup.domain, setup.domain.bounds
    points = np.random.default_rng(0).uniform(low, high, (_PROBES, domain.dim))
    images = move(points)
    is_inside = (domain.distance(points) > 0) & (domain.distance(images) > 0)
    return bool(np.any(is_inside & (np.linalg.norm(images - points, axis=1) > least)))


def _keeps_body(setup: Setup, move: Isometry) -> bool:
    """Whether it maps the domain and its regions' conductivities onto themselves."""
    for region in (region for region in setup.regions if region.anisotropy):
        tensor: Floats = np.array(region.anisotropy)
        if not np.allclose(move.matrix @ tensor @ move.matrix.T, tensor, atol=1e-2):
            return False
    domain, (low, high) = setup.domain, setup.domain.bounds
    points = np.random.default_rng(0).uniform(low, high, (_PROBES, domain.dim))
    points = np.stack([points, move(points)])
    here, there = map(domain.distance, points)
    if np.abs(here - there).max() > _SAME * domain.scale or not all(map(is_placed, setup.regions)):
        return False
    sigma = np.zeros((2, _PROBES), complex)
    for region in setup.regions:
        sigma[np.array([covers(region, part) for part in points])] = region.conductivity
    return bool(np.array_equal(*sigma[:, here > 0]))
