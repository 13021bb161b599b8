"""The page, from its template and a result. It names no file and no person."""

import base64
import hashlib
import json
from collections.abc import Mapping
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from matplotlib import colormaps

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.bodies.domain import patches
from eit_fenicsx.result.breathing import (
    NOTICE,
    Breathing,
    in_words,
    pixel_factors,
    principal_components,
    turns_of,
)
from eit_fenicsx.result.chest_grid import REGIONS
from eit_fenicsx.result.image import Image

FORMAT = "eit-fenicsx report 1"
# The frames are kept as principal components of 16 bits: as many as this many numbers allow, within
# the range. Past that, which is two hours at 50 Hz, frames are skipped.
_NUMBERS, _FEWEST, _MOST = 4_400_000, 12, 48
_LOST = -(2**15)


def page(result: Breathing, summary: Mapping[str, Any]) -> str:
    """Fill the report's HTML template with a result."""
    template, style, script = (
        files(__package__).joinpath(f"page.{ending}").read_text("utf-8")
        for ending in ("html", "css", "js")
    )
    rate = f"{result.frame_rate:.4g} frames a second" if result.frame_rate else "an unknown rate"
    rows = (f"<tr><th>{label}<td>{value}" for label, value in in_words(result).items())
    content = {"summary": summary, **_encode_series(result), **_encode_chest(result)}
    return Template(template).substitute(
        format=FORMAT,
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        subject=escape(f"{summary['anatomy']}, {len(result.times):,} frames at {rate}"),
        status=escape(result.status),
        message=escape(result.message),
        notes="".join(f"<li>{escape(note)}" for note in result.warnings),
        rows="".join(rows),
        notice=NOTICE,
        version=escape(str(summary["versions"].get("eit-fenicsx"))),
        # Without a "<", no text can end the element that holds it.
        content=json.dumps(content, allow_nan=False).replace("<", "\\u003c"),
    )


def _encode_series(result: Breathing) -> dict[str, Any]:
    """Compress the recording's frames for the page's script."""
    count = int(np.clip(_NUMBERS // len(result.times), _FEWEST, _MOST))
    stride = -(-count * len(result.times) // _NUMBERS)
    _, basis, inside = pixel_factors(result.images)
    series, maps = principal_components(result.images, count, inside)
    level = np.tensordot(maps, np.tensordot(result._level, basis, 1))
    series = series[::stride] - level
    steps = np.nanmax(np.abs(series), axis=0) / (2**15 - 1) + 1e-30
    return {
        "series": _encode_array(np.nan_to_num(np.rint(series / steps), nan=_LOST), "<i2"),
        "maps": _encode_array(maps * steps[:, None, None], "<f4"),
        "times": _encode_array(result.times[::stride], "<f4"),
        "turns": _encode_array(turns_of(result) // stride, "<i4"),
    }


def _encode_chest(result: Breathing) -> dict[str, Any]:
    """Encode the outline, regions and images. Places are shares of the box, from its top left."""
    setup, inside = result.images.setup, pixel_factors(result.images)[2]
    low, high = setup.domain.bounds
    centres = np.array([p.mean(axis=(0, 1)) for p in patches(setup.domain, setup.electrodes)])
    places = np.abs([0, 1] - (centres - low) / (high - low))
    return {
        "aspect": float((high - low)[1] / (high - low)[0]),
        "electrodes": places.round(4).tolist(),
        "inside": _encode_array(inside, "u1"),
        "regions": {name: _encode_array(mask, "u1") for name, mask in REGIONS.items()},
        "colours": _encode_array(colormaps["RdBu"](np.linspace(0, 1, 255), bytes=True), "u1"),
        "tidal": _encode_pixels(result.tidal),
        "pulse": _encode_pixels(result.pulse),
    }


def _encode_pixels(image: Image | None) -> str | None:
    if image is None:
        return None
    coefficients, basis, _ = pixel_factors(image)
    return _encode_array(np.tensordot(coefficients[0], basis, 1), "<f4")


def _encode_array(values: Floats | Any, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype=kind).tobytes()).decode()
