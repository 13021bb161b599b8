"""The shapes that a fit is asked for."""

from collections.abc import Sequence

from eit_fenicsx.errors import InputError
from eit_fenicsx.methods.fits import tuning
from eit_fenicsx.problem.checks import choice, whole
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import BALLS, KINDS, check_dimension, example


def choose_template(
    circles: int | str | None, shapes: Sequence[str] | None, start: Phantom | Field | None, dim: int
) -> Phantom | Field | None:
    """Make a phantom with the kinds of shape that are sought. None if their number is."""
    if not isinstance(start, Phantom | Field | None):
        raise InputError(f"start must be a Phantom or a Field, not {start!r:.40}.")
    if isinstance(start, Field):
        if circles is not None or shapes:
            raise InputError(
                "A field describes the whole body. Leave out `circles=` and `shapes=`."
            )
        return start
    if isinstance(circles, str):
        choice("number of circles", circles, ["auto"])
        if shapes or start:
            raise InputError("circles='auto' finds its own shapes. Give no shapes and no start.")
        return None
    names = [shapes] if isinstance(shapes, str) else list(shapes or [])
    default = 0 if names or start else 1
    count = whole(
        "The number of circles", default if circles is None else circles, 0, tuning.MAX_SHAPES
    )
    kinds = count * [BALLS[dim]] + [KINDS[choice("shape", name, KINDS)] for name in names]
    whole("The number of shapes", len(kinds), 0, tuning.MAX_SHAPES)
    for kind in kinds:
        check_dimension(kind, dim)
    if start is None:
        return Phantom(1.0, [example(kind) for kind in kinds])
    if (circles is not None or names) and kinds != [type(shape) for shape in start.shapes]:
        raise InputError("The start has other shapes than those asked for. Give the start alone.")
    return start
