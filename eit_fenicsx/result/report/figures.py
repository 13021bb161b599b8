"""The pictures, charts and tables that a report holds ready, and the HTML that places them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple, Self

import numpy as np
from matplotlib import colormaps

from eit_fenicsx.arrays import Floats
from eit_fenicsx.result.report.encoding import encode_array

# Matplotlib's colours for each kind of picture.
_PALETTES = {
    "signed": "RdBu",
    "difference": "PuOr",
    "time": "viridis",
    "collapse": "Blues",
    "overdistension": "Oranges",
}
# So many columns of values fit across a printed page. A wider table is printed in parts.
_COLUMNS = 4
# As in drawing/chart-figure.js.
BLUE, ORANGE, GREEN = "#0067a5", "#c45500", "#00805e"


class ColourBar(NamedTuple):
    """A colour bar, with a key of `_PALETTES`. Values may lie past the ends of an open one."""

    quantity: str
    unit: str
    palette: str
    low: float
    high: float
    is_open: bool = False

    @classmethod
    def around_zero(cls, quantity: str, unit: str, palette: str, images: Iterable[Floats]) -> Self:
        """Make a scale that has 0 in its middle and holds all the images."""
        sizes = (float(np.abs(np.nan_to_num(image)).max()) for image in images)
        reach = max(sizes, default=0) or 1.0
        return cls(quantity, unit, palette, -reach, reach)


@dataclass
class Figures:
    """Collects what the script is to draw. Each `add_` method returns the HTML of its place."""

    pictures: list[dict[str, Any]] = field(default_factory=list)
    plots: list[dict[str, Any]] = field(default_factory=list)
    tables: list[dict[str, Any]] = field(default_factory=list)

    def add_picture(
        self,
        title: str,
        values: Floats | None,
        scale: ColourBar,
        absence: str,
        is_small: bool = False,
    ) -> str:
        """Add an image (32, 32) of the chest. Without any value, it shows the words `absence`."""
        packed = None if values is None or np.isnan(values).all() else encode_array(values)
        colours = scale._asdict()
        colours["isOpen"] = colours.pop("is_open")
        self.pictures.append({"title": title, "values": packed, "absence": absence, **colours})
        kind = ' class="small"' * is_small
        return f'<figure{kind} data-picture="{len(self.pictures) - 1}"></figure>'

    def add_plot(
        self,
        title: str,
        axes: tuple[str, str],
        curves: Sequence[Mapping[str, Any]],
        paper: float = 0.48,
        **extras: Any,
    ) -> str:
        """Add a chart of `make_curve`'s curves, to be printed on a share `paper` of the width.

        `extras` are further properties of a Plot in drawing/chart.js.
        """
        x = [value for curve in curves for value in curve["x"]]
        margin = 0.05 * (max(x) - min(x)) or 1
        plot: dict[str, Any] = {
            "title": title,
            "xTitle": axes[0],
            "yTitle": axes[1],
            "curves": curves,
        }
        plot |= {"from": min(x) - margin, "to": max(x) + margin, "height": 150, "hasZero": True}
        self.plots.append(plot | extras)
        return f'<figure data-plot="{len(self.plots) - 1}" data-paper="{paper}"></figure>'

    def add_table(
        self, title: str, texts: Sequence[Sequence[str]], records: Sequence[Mapping[str, Any]]
    ) -> str:
        """Add a table that shows `texts`, a header first, and whose download holds `records`."""
        names = list(dict.fromkeys(name for record in records for name in record))
        rows = [names, *([_make_plain(record.get(name)) for name in names] for record in records)]
        self.tables.append({"title": title, "rows": rows})
        place = f'data-table="{len(self.tables) - 1}"'
        columns = np.arange(1, len(texts[0]))
        if len(columns) <= _COLUMNS:
            return f"<figure {place}>{_format_table(title, texts)}</figure>"
        html = f'<figure class="screen" {place}>{_format_table(title, texts)}</figure>'
        for k, some in enumerate(np.array_split(columns, -(-len(columns) // _COLUMNS))):
            part = [[row[0], *(row[column] for column in some.tolist())] for row in texts]
            table = _format_table(title + ", continued" * (k > 0), part)
            html += f'<figure class="paper">{table}</figure>'
        return html

    def encode(self) -> dict[str, Any]:
        """Return the figures and their palettes for the script."""
        palettes = {
            kind: encode_array(colormaps[name](np.linspace(0, 1, 255), bytes=True)[:, :3], "u1")
            for kind, name in _PALETTES.items()
        }
        return vars(self) | {"palettes": palettes}


def make_curve(name: str, colour: str, x: Any, y: Any, errors: Any = None) -> dict[str, Any]:
    """Make a curve of joined dots, in the order of `x`. None or NaN in `y` leaves a gap."""
    order = np.argsort(x, kind="stable")
    points = {"x": x, "y": y} | ({} if errors is None else {"errors": errors})
    return {"name": name, "colour": colour, "style": "joined dots"} | {
        key: [*map(_make_plain, np.array(values, dtype=float)[order])]
        for key, values in points.items()
    }


def make_section(name: str, title: str, *parts: str) -> str:
    """Put pieces of HTML under a heading. `name` is the section's id."""
    heading = f'<h2 id="{name}-title">{escape(title)}</h2>'
    return (
        f'<section id="{name}" aria-labelledby="{name}-title">{heading}{"".join(parts)}</section>'
    )


def make_grid(kind: str, parts: Iterable[str]) -> str:
    """Lay out pieces of HTML by a class of page.css."""
    return f'<div class="grid {kind}">{"".join(parts)}</div>'


def make_tiles(values: Mapping[str, str]) -> str:
    """Show a few numbers large, each under its label."""
    tiles = []
    for label, text in values.items():
        number, _, rest = escape(text).partition(" ")
        tiles.append(f"<div><dt>{escape(label)}</dt><dd><b>{number}</b> {rest}</dd></div>")
    return f'<dl class="tiles">{"".join(tiles)}</dl>'


def make_paragraph(text: str) -> str:
    """Make a paragraph that explains the figures beside it."""
    return f'<p class="hint">{escape(text)}</p>'


def _format_table(title: str, texts: Sequence[Sequence[str]]) -> str:
    header, *body = [[escape(text) for text in row] for row in texts]
    head = "".join(f'<th scope="col">{text}</th>' for text in header)
    lines = "".join(
        f'<tr><th scope="row">{name}</th>{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'
        for name, *cells in body
    )
    return (
        f"<figcaption>{escape(title)}</figcaption>"
        f'<div class="scroll" tabindex="0" role="group" aria-label="{escape(title)}">'
        f"<table><thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table></div>"
    )


def _make_plain(value: Any) -> Any:
    """Turn NumPy's numbers into Python's, and what is not finite into None, as JSON needs."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value
