"""Random phantoms for datasets."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Number
from eit_fenicsx.errors import InputError
from eit_fenicsx.methods.fits.tuning import MAX_SHAPES
from eit_fenicsx.problem.bodies.domain import Domain
from eit_fenicsx.problem.checks import choice, finite, passive, positive, whole
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom, is_conductivity
from eit_fenicsx.problem.interior.shapes import (
    BALLS,
    KINDS,
    Shape,
    ball,
    canonical_form,
    check_dimension,
    named_values,
    near,
    role,
    with_values,
)

_ATTEMPTS = 200
# Kept to the wall and between shapes, relative to the domain's scale.
_GAP = 0.02


@dataclass(frozen=True)
class RandomPhantoms:
    """Random phantoms of 1 to `max_shapes` shapes that touch nothing; fewer where no more fit.

    Each range is (low, high). `background` (S/m) and `contrast` (σ over the background) are
    log-uniform, and `radius`, relative to the domain's scale, is uniform.

    With a `phase` in degrees, those are moduli, and each conductivity has a uniform phase of its
    own. A complex `background` gives its own range of phases, which by default its shapes share.
    """

    kinds: tuple[str, ...]
    max_shapes: int
    background: tuple[Number, ...]
    contrast: tuple[float, ...]
    radius: tuple[float, ...]
    phase: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "kinds", tuple(choice("shape", k, KINDS) for k in self.kinds))
        whole("The most shapes", self.max_shapes, 1, MAX_SHAPES)
        checks = {
            "background": passive,
            "contrast": positive,
            "radius": positive,
            "phase": _check_phase,
        }
        for name, check in checks.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_range(name, getattr(self, name), check))

    @property
    def is_complex(self) -> bool:
        return self.phase is not None or np.iscomplexobj(self.background)

    def kinds_in(self, region: Domain) -> tuple[str, ...]:
        """List the kinds of shape to draw in this domain: by default circles or spheres."""
        for kind in self.kinds:
            check_dimension(KINDS[kind], region.dim)
        return self.kinds or (BALLS[region.dim].kind,)

    def draw(self, region: Domain, rng: np.random.Generator) -> Phantom:
        phantom = self._draw_real_phantom(region, rng)
        if not self.is_complex:
            return phantom
        own = np.sort(np.angle(self.background, deg=True))
        of_background = own if np.iscomplexobj(self.background) else self.phase
        p, is_sigma = phantom.parameters.astype(complex), is_conductivity(phantom)
        phases = np.full(is_sigma.sum(), rng.uniform(*np.array(of_background)))
        if self.phase is not None:
            phases[:-1] = rng.uniform(self.phase[0], self.phase[1], len(phantom.shapes))
        p[is_sigma] *= np.exp(1j * np.radians(phases))
        return phantom.with_parameters(p)

    def _draw_real_phantom(self, region: Domain, rng: np.random.Generator) -> Phantom:
        background, shapes = draw_log_uniform(rng, tuple(map(abs, self.background))), list[Shape]()
        count = rng.integers(1, self.max_shapes + 1)
        for attempt in range(100 * _ATTEMPTS):
            if len(shapes) == count or (shapes and attempt > _ATTEMPTS * count):
                # In one order of kinds, so that few forms need compiling.
                return Phantom(background, sorted(shapes, key=lambda shape: shape.kind))
            shape = self._draw_shape(region, background, rng)
            gaps = [
                LevelSet(shape).clearance(region),
                *(_measure_gap(shape, other) for other in shapes),
            ]
            if min(gaps) > _GAP * region.scale:
                shapes.append(shape)
        raise InputError(
            f"No shape of radius {self.radius[0]:g} fits in the domain. Lower the radius."
        )

    def _draw_shape(self, region: Domain, background: float, rng: np.random.Generator) -> Shape:
        r = region.scale * rng.uniform(self.radius[0], self.radius[1])
        centre = rng.uniform(region.bounds[0], region.bounds[1])
        round_one = ball(r, centre, background * draw_log_uniform(rng, self.contrast))
        shape = near(KINDS[rng.choice(self.kinds_in(region))], round_one)
        roles = {name: role(shape, name) for name in named_values(shape)}
        draws = {
            "length": lambda: (
                r * (rng.uniform(0.6, 1.4) if [*roles.values()].count("length") > 1 else 1)
            ),
            "angle": lambda: rng.uniform(-90, 90),
            "mode": lambda: rng.uniform(-0.12, 0.12),
        }
        return canonical_form(
            with_values(
                shape, {name: draws[role]() for name, role in roles.items() if role in draws}
            )
        )


def check_range(
    name: str, given: tuple[Any, ...], check: Callable[[str, Any], Any]
) -> tuple[Any, Any]:
    """Check one value or two, and give (low, high). Complex values go by their moduli."""
    bounds = [check(f"The {name}", value) for value in given]
    sizes = np.abs(bounds) if np.iscomplexobj(bounds) else bounds
    if len(bounds) > 2 or sizes[0] > sizes[-1]:
        raise InputError(f"The {name} takes one value, or two with the lower first.")
    return bounds[0], bounds[-1]


def _check_phase(name: str, value: object) -> float:
    degrees = finite(name, value)
    if not abs(degrees) < 90:
        raise InputError(
            f"{name} of a passive material lies between -90 and 90 degrees, not at {degrees:g}. "
            "Give one in that range."
        )
    return degrees


def draw_log_uniform(rng: np.random.Generator, bounds: tuple[float, ...]) -> float:
    """Draw a number between two positive bounds, whose logarithm is uniform."""
    return float(bounds[0] * (bounds[1] / bounds[0]) ** rng.uniform())


def _measure_gap(one: Shape, other: Shape) -> float:
    return min(LevelSet(one).beyond(other.outline).min(), LevelSet(other).beyond(one.outline).min())
