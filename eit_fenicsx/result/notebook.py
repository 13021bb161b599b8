"""How a result shows itself in Jupyter."""

import base64
import io
from html import escape
from typing import Any

import eit_fenicsx


def draw_png(figure: Any) -> bytes:
    """Draw a Matplotlib figure at a size that suits a notebook."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=80)
    return picture.getvalue()


class ShownInNotebooks:
    """Shows a result in Jupyter as its `status`, `message`, figure and `warnings`."""

    def _repr_html_(self: Any) -> str:
        # Figures are a later stage than results, so they are reached by their public name.
        picture = draw_png(eit_fenicsx.plot(self))
        source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.warnings)
        return (
            f"<p><b>{escape(self.status)}</b>: {escape(self.message)}</p>"
            f'<img alt="{escape(repr(self)[:200])}" src="{source}"><ul>{notes}</ul>'
        )
