"""The figures of `eit.plot`, at the resolution that journals ask for."""

import io
from pathlib import Path
from typing import Any

import eit_fenicsx as eit
from eit_fenicsx.app.views.image import load_image

_DPI = 300


def draw_figure(path: Path, ending: str, frame: int | None, options: dict[str, Any]) -> bytes:
    """Draw a saved fit, an image, or one `frame` of it, with these `options` of `eit.plot`."""
    if path.suffix == ".json":
        figure = eit.plot(eit.Fit.load(path), **options)
    else:
        image = load_image(path)[0]
        figure = eit.plot(image if frame is None else image[frame], **options)
    figure.savefig(stream := io.BytesIO(), format=ending, dpi=_DPI)
    return stream.getvalue()
