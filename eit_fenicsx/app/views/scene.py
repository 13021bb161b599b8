"""What the user has put into the simulated tank, and the command that simulates it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import eit_fenicsx as eit

MOST_OBJECTS = 8
_FIELDS = "r", "x", "y", "z", "sigma"


@dataclass(frozen=True)
class Scene:
    """A rig with objects in it. Each object is r, x, y, any z, and sigma, in m and S/m.

    `setup` is a preset or a file, `background` is in S/m, and `noise` is relative to the voltages'
    root mean square. The library checks the numbers' ranges.
    """

    setup: str
    background: float
    objects: tuple[tuple[float, ...], ...]
    noise: float
    seed: int

    @classmethod
    def read(cls, setup: str, sent: dict[str, Any]) -> Self:
        """Read a scene from what the page has sent."""
        objects = sent.get("objects")
        if not isinstance(objects, list) or not all(isinstance(own, dict) for own in objects):
            raise eit.InputError("The request lists no objects. Reload the page.")
        if len(objects) > MOST_OBJECTS:
            raise eit.InputError(f"The tank holds at most {MOST_OBJECTS} objects. Remove some.")
        shapes = tuple(
            tuple(_read_number(own, name) for name in _FIELDS if name != "z" or name in own)
            for own in objects
        )
        background, noise, seed = (_read_number(sent, n) for n in ("background", "noise", "seed"))
        return cls(setup, background, shapes, noise, int(seed))

    def make_reference(self) -> Self:
        """Make the empty tank, without noise, as the mean of many frames is."""
        return replace(self, objects=(), noise=0.0)

    def list_arguments(self, output: str) -> list[str]:
        """List the arguments of `eit` that write the scene's voltages to a file."""
        words = ["simulate", "--setup", self.setup, "--background", repr(self.background)]
        for own in self.objects:
            words += ["--circle" if len(own) == 4 else "--sphere", ",".join(map(repr, own))]
        words += ["--noise", repr(self.noise), "--seed", str(self.seed)] * (self.noise != 0)
        return [*words, "-o", output]


def _read_number(sent: dict[str, Any], name: str) -> float:

    if type(sent.get(name)) not in (int, float) or not abs(sent[name]) < 1e300:
        raise eit.InputError(f"The tank's {name} must be a number. Type one.")
    return float(sent[name])
