"""An image for ParaView."""

import json
from collections.abc import Mapping
from typing import Any

from eit_fenicsx.mesh.xdmf import Fields, write_grids
from eit_fenicsx.result.image import Image
from eit_fenicsx.storage.atomic import PathLike


def write_xdmf(path: PathLike, image: Image, record: Mapping[str, Any]) -> None:
    """A recording is a time series whose time is the frame's number, from 1."""
    names = ["conductivity"] + image.is_difference * ["change"]
    names += (image._margins is not None) * ["segments"]
    steps = (
        Fields({}, {name: getattr(frame, name) for name in names}, k if len(image) > 1 else None)
        for k, frame in enumerate(image, start=1)
    )
    write_grids(path, ".h5", "image", image.mesh, steps, json.dumps(record))
