"""A fit as a record: the summary that `--json` prints, and the file that keeps everything."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.problem.phantom import Phantom
from eit_fenicsx.problem.setup import Setup
from eit_fenicsx.problem.shapes import KINDS, Shape
from eit_fenicsx.result.container import check_format, opening, read_mat, write_mat
from eit_fenicsx.result.fit import MESSAGES, Fit, Iterate
from eit_fenicsx.storage.atomic import PathLike, replacing
from eit_fenicsx.storage.reading import decode, read_bytes

FORMAT, _VERSION = "eit-fenicsx fit", 1
_ARRAYS = ("std", "covariance", "contact_impedance", "data", "predicted", "reference")


def summary(fit: Fit) -> dict[str, Any]:
    """The answer without the data. Lists over parameters are in the order of `names`."""
    sizes = zip(fit.phantom.shapes, fit.size_std, fit.size_contrast_correlation, strict=True)
    return {
        "format": FORMAT,
        "version": _VERSION,
        "status": fit.status,
        "message": fit.message,
        "warnings": list(fit.warnings),
        "background": fit.phantom.background,
        "shapes": [_described(*entry) for entry in sizes],
        "names": fit.phantom.names,
        "parameters": fit.phantom.parameters.tolist(),
        "std": fit.std.tolist(),
        "correlation": fit.correlation.tolist(),
        "contact_impedance": fit.contact_impedance.tolist(),
        "relative_residual": fit.relative_residual,
        "noise": fit.noise,
        "options": dict(fit.options),
    }


def _described(shape: Shape, std: float, correlation: float) -> dict[str, Any]:
    """A shape without a radius of its own gets that of the circle of the same area."""
    size = "area" if len(shape._axes) == 2 else "volume"
    own = {"kind": shape.kind, "r": math.sqrt(shape._content / math.pi), **asdict(shape)}
    return own | {
        size: shape._content,
        f"{size}_std": std,
        "size_contrast_correlation": correlation,
    }


def write_fit(path: PathLike, fit: Fit) -> None:
    record = summary(fit) | {
        "versions": dict(fit.versions),
        "setup": fit.setup._document,
        "covariance": fit.covariance.tolist(),
        "history": [step._asdict() | {"phantom": _plain(step.phantom)} for step in fit.history],
        "data": _listed(fit.data),
        "predicted": _listed(fit.predicted),
        "reference": None if fit.reference is None else _listed(fit.reference),
    }
    if Path(path).suffix.lower() == ".mat":
        arrays = {name: getattr(fit, name) for name in _ARRAYS if getattr(fit, name) is not None}
        names = np.array(fit.phantom.names, dtype=object)
        write_mat(path, record, arrays | {"names": names, "parameters": fit.phantom.parameters})
        return
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in record.items())
    with replacing(path) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read_fit[T](path: PathLike, make: Callable[..., T]) -> T:
    content = read_bytes(path)
    with opening(path, "fit", "Run the inversion again."):
        is_matlab = content.startswith(b"MATLAB")
        record = read_mat(content)[0] if is_matlab else json.loads(decode(content, str(path)))
        check_format(path, record, FORMAT, _VERSION)
        if record["status"] not in MESSAGES:
            raise ValueError("an unknown status")
        return make(**_fields(record))


def _fields(record: Mapping[str, Any]) -> dict[str, Any]:
    phantom, setup = _phantom(record), Setup._from_document(record["setup"])
    n, values = len(phantom.names), len(setup.protocol)

    def array(key: str, *shape: int) -> Floats:
        return np.array(record[key], dtype=float).reshape(shape)

    return {
        "phantom": phantom,
        "status": record["status"],
        "covariance": array("covariance", n, n),
        "contact_impedance": array("contact_impedance", setup.electrodes.count),
        "relative_residual": float(record["relative_residual"]),
        "noise": float(record["noise"]),
        "warnings": tuple(map(str, record["warnings"])),
        "history": tuple(
            Iterate(**(step | {"phantom": _phantom(step["phantom"])})) for step in record["history"]
        ),
        "data": array("data", values),
        "predicted": array("predicted", values),
        "reference": None if record["reference"] is None else array("reference", values),
        "setup": setup,
        "options": dict(record["options"]),
        "versions": dict(record["versions"]),
    }


def _plain(phantom: Phantom) -> dict[str, Any]:
    shapes = [{"kind": shape.kind, **asdict(shape)} for shape in phantom.shapes]
    return {"background": phantom.background, "shapes": shapes}


def _phantom(plain: Mapping[str, Any]) -> Phantom:
    return Phantom(plain["background"], [_shape(shape) for shape in plain["shapes"]])


def _shape(plain: Mapping[str, Any]) -> Shape:
    kind = KINDS[plain["kind"]]
    return kind(**{field.name: plain[field.name] for field in fields(kind)})


def _listed(values: Floats) -> list[float | None]:
    """JSON has no NaN."""
    return [None if math.isnan(value) else value for value in values.tolist()]
