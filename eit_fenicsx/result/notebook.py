"""How a result shows itself in Jupyter."""

import base64
import io
from html import escape
from typing import Any

import eit_fenicsx


class ShownInNotebooks:
    """For a result with a `status`, a `message` and `warnings`, that `plot` can draw."""

    def _repr_html_(self: Any) -> str:
        # Figures are a later stage than results, so they are reached by their public name.
        picture = io.BytesIO()
        eit_fenicsx.plot(self).savefig(picture, format="png", dpi=80)
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.warnings)
        return (
            f"<p><b>{escape(self.status)}</b>: {escape(self.message)}</p>"
            f'<img alt="{escape(repr(self)[:200])}" src="{source}"><ul>{notes}</ul>'
        )
