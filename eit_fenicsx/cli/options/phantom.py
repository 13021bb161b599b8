"""The options that describe shapes in a background."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from typer import Option

import eit_fenicsx as eit
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.errors import InputError

_CIRCLE, _ELLIPSE = "R,X,Y,SIGMA", "A,B,X,Y,ANGLE,SIGMA"
_FOURIER, _SPHERE = "R,X,Y,SIGMA,COS2,SIN2,...", "R,X,Y,Z,SIGMA"
_FORMS = {"circle": _CIRCLE, "ellipse": _ELLIPSE, "fourier": _FOURIER, "sphere": _SPHERE}
_BACKGROUND = "one number, such as 0.5 or 0.5+0.1j"


@dataclass(frozen=True)
class PhantomOptions:
    background: Annotated[
        str, Option(metavar="SIGMA", help="The conductivity round the shapes, in S/m.")
    ]
    circle: Annotated[
        list[str] | None, Option(metavar=_CIRCLE, help="A circle, in m and S/m. May be repeated.")
    ] = None
    ellipse: Annotated[
        list[str] | None,
        Option(metavar=_ELLIPSE, help="An ellipse, in m, degrees and S/m. May be repeated."),
    ] = None
    fourier: Annotated[
        list[str] | None,
        Option(metavar=_FOURIER, help="A circle with Fourier modes. May be repeated."),
    ] = None
    sphere: Annotated[
        list[str] | None, Option(metavar=_SPHERE, help="A sphere, in m and S/m. May be repeated.")
    ] = None

    def phantom(self, frequency: float | None = None) -> "eit.Phantom":
        def numbers(option: str, text: str, form: str, count: int) -> list[Any]:
            return options.numbers(
                option, text, form, count, partial(_parse_sigma, frequency=frequency)
            )

        def shape(kind: str, text: str) -> Any:
            form = _FORMS[kind]
            if kind != "fourier":
                return getattr(eit, kind.title())(
                    *numbers(f"--{kind}", text, form, form.count(",") + 1)
                )
            pairs = max(text.count(",") // 2 + 1, 3)
            r, x, y, sigma, *modes = numbers("--fourier", text, form, 2 * pairs)
            return eit.Fourier(r, x, y, sigma, cos=modes[::2], sin=modes[1::2])

        made = [shape(kind, text) for kind in _FORMS for text in getattr(self, kind) or []]
        return eit.Phantom(numbers("--background", self.background, _BACKGROUND, 1)[0], made)


def _parse_sigma(text: str, frequency: float | None) -> Any:
    """Parse a real or complex number, or a material as its admittivity at `frequency` Hz."""
    from eit_fenicsx.problem.checks import number_in

    if ":" not in text:
        return number_in(text)
    conductivity, permittivity, *rest = map(float, text.split(":"))
    if frequency is None:
        raise InputError(f"The material {text} has a permittivity. Give --frequency too, in Hz.")
    if len(rest) % 3:
        raise InputError(
            f"The material {text} has an incomplete Cole-Cole term. Write it as "
            "CONDUCTIVITY:PERMITTIVITY, then :DELTA:TAU:ALPHA for each term."
        )
    terms = [rest[k : k + 3] for k in range(0, len(rest), 3)]
    return eit.admittivity(conductivity, permittivity, frequency, dispersions=terms)
