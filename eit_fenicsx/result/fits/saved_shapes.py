"""Fitted shapes in a file. A user's own is kept as its numbers and outline, but never its code."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, NoReturn, Self

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import KINDS, Math, Shape, Value, Values, named_values

_RELEASED_KINDS = ("circle", "ellipse", "fourier", "sphere")


@dataclass(frozen=True, init=False, repr=False)
class SavedShape(Shape):
    """A user's shape whose class is not at hand. It can be read and drawn, but not simulated."""

    _record: Mapping[str, Any]

    def __init__(self, record: Mapping[str, Any]) -> None:
        values = dict(zip(record["names"], record["values"], strict=True))
        roles = {key: tuple(map(str, record[key])) for key in ("lengths", "angles")}
        if not {*self._axes, "sigma", *roles["lengths"]} <= {*values} or not roles["lengths"]:
            raise ValueError("a shape without its place, size or conductivity")
        vars(self).update({k: v for k, v in values.items() if not hasattr(SavedShape, k)})
        vars(self).update(roles, kind=str(record["kind"]), _record=record)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in self._values.items())
        return f"{self._record['class']}({values})"

    @property
    def outline(self) -> Floats:
        if "outline" not in self._record:  # a step of the iteration
            self._refuse()
        return np.array(self._record["outline"], dtype=float).reshape(-1, len(self._axes))

    def level(self, m: Math, p: Values, offset: Sequence[Value]) -> Value:
        """Take the outline's distance in each direction from the nearest stored point."""
        if m is not np or p != self._values:
            self._refuse()
        rays, points = self.outline - self._centre, np.stack(np.broadcast_arrays(*offset), -1)
        radii, lengths = np.linalg.norm(rays, axis=-1), np.linalg.norm(points, axis=-1)
        directions = points / np.maximum(lengths, 1e-300)[..., None]
        nearest = scipy.spatial.KDTree(rays / radii[:, None]).query(directions)[1]
        return (lengths / radii[nearest]) ** 2

    @property
    def _values(self) -> dict[str, float]:
        return dict(zip(self._record["names"], self._record["values"], strict=True))

    def _with(self, values: Mapping[str, float]) -> Self:
        if self._values | dict(values) != self._values:
            self._refuse()
        return self

    def _content_at(self, p: Values) -> Value:
        """The area or volume, to first order in the parameters."""
        if "content_slopes" not in self._record:
            self._refuse()
        slopes = zip(self._values.items(), self._record["content_slopes"], strict=True)
        change = sum(slope * (p[name] - value) for (name, value), slope in slopes if slope)
        return self._record["content"] + change

    def _refuse(self) -> NoReturn:
        raise InputError(
            f"A saved fit holds the numbers and outline of the shape {self._record['class']}, but "
            "not its code. Define or import that class before you load the fit."
        )


class _SavedSolid(SavedShape):
    z: float


def encode_phantom(phantom: Phantom, *, with_outlines: bool = True) -> dict[str, Any]:
    """List the background and each shape's kind and fields."""
    shapes = [
        {"kind": s.kind, **asdict(s)} if _is_ours(s) else _describe_own_shape(s, with_outlines)
        for s in phantom.shapes
    ]
    return {"background": phantom.background, "shapes": shapes}


def decode_phantom(plain: Mapping[str, Any]) -> Phantom:
    """Undo `encode_phantom`."""
    return Phantom(plain["background"], [_decode_shape(shape) for shape in plain["shapes"]])


def list_fields(shape: Shape) -> dict[str, Any]:
    """List a shape's fields by name, as its class takes them."""
    return named_values(shape) if isinstance(shape, SavedShape) else asdict(shape)


def is_released(shape: Shape) -> bool:
    """Whether versions 1 and 2 of the format can hold the shape."""
    return _is_ours(shape) and shape.kind in _RELEASED_KINDS


def _describe_own_shape(shape: Shape, with_outline: bool) -> dict[str, Any]:
    """Describe a user's shape, well enough to report it and, `with_outline`, to draw it."""
    if isinstance(shape, SavedShape):
        return {"own": dict(shape._record)}
    values, level_set = named_values(shape), LevelSet(shape)
    record = {
        "kind": shape.kind,
        "class": type(shape).__name__,
        "names": list(values),
        "values": list(values.values()),
        "lengths": list(shape.lengths),
        "angles": list(shape.angles),
        "dim": len(level_set.centre),
        "fields": list(asdict(shape).items()),
        "content": level_set.content,
    }
    if with_outline:
        record |= {"outline": shape.outline.tolist(), "content_slopes": level_set.content_slopes}
    return {"own": record}


def _is_ours(shape: Shape) -> bool:
    """Whether it is one of our shapes, or a subclass with the same fields and outline."""
    kind, ours = type(shape), KINDS.get(shape.kind)
    if ours is None or not ours.__module__.startswith("eit_fenicsx.") or not issubclass(kind, ours):
        return False
    if [f.name for f in fields(kind)] != [f.name for f in fields(ours)]:
        return False
    return kind is ours or np.array_equal(ours(**asdict(shape)).outline, shape.outline)


def _decode_shape(plain: Mapping[str, Any]) -> Shape:
    if not isinstance(record := plain.get("own"), Mapping):
        kind = KINDS[plain["kind"]]
        return kind(**{field.name: plain[field.name] for field in fields(kind)})
    return _rebuild_own_shape(record) or {2: SavedShape, 3: _SavedSolid}[record["dim"]](record)


def _rebuild_own_shape(record: Mapping[str, Any]) -> Shape | None:
    """Use a class that the running program has defined, if it gives the shape that was stored."""
    for kind in _list_subclasses(Shape):
        if kind.__name__ != record["class"] or issubclass(kind, SavedShape):
            continue
        try:
            shape = kind(**dict(record["fields"]))
        except (TypeError, InputError):  # another class of that name
            continue
        if not np.isclose(LevelSet(shape).content, record["content"], rtol=1e-9, atol=0):
            continue
        outline = np.array(record.get("outline", shape.outline))
        if np.allclose(outline, shape.outline, rtol=0, atol=1e-9 * LevelSet(shape).size):
            return shape
    return None


def _list_subclasses(kind: Any) -> list[type[Shape]]:
    """List all that derive from a class, with the latest first."""
    return [c for child in kind.__subclasses__()[::-1] for c in (child, *_list_subclasses(child))]
