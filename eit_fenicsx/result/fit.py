"""A fit as users get it: with a summary, and a file that keeps everything."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.level_set import LevelSet
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.shapes import Shape, axes_of
from eit_fenicsx.result.container import (
    check_format,
    from_json,
    opening,
    read_mat,
    to_json,
    write_mat,
)
from eit_fenicsx.result.fits.chains import write_netcdf
from eit_fenicsx.result.fits.saved_field import decode_field, describe_field, encode_field
from eit_fenicsx.result.fits.saved_shapes import (
    decode_phantom,
    encode_phantom,
    is_released,
    list_fields,
)
from eit_fenicsx.result.fits.shape_estimate import (
    MESSAGES,
    Iterate,
    ShapeEstimate,
    samples_of,
    shapes_of,
)
from eit_fenicsx.result.notebook import ShownInNotebooks
from eit_fenicsx.setup.document import document_of, fits_version_1, setup_of
from eit_fenicsx.storage.atomic import PathLike, replacing
from eit_fenicsx.storage.reading import MAX_FILE_BYTES, decode, read_bytes

# A fit is written in the lowest version that holds it, so that earlier releases open it.
FORMAT, _VERSION = "eit-fenicsx fit", 3
# The most that a number takes in JSON, in bytes.
_NUMBER_BYTES = 26
_ARRAYS = ("std", "covariance", "contact_impedance", "data", "predicted", "reference")
_SWEEP = ("frequencies", "spectra", "spectra_std")


class Fit(ShapeEstimate, ShownInNotebooks):
    __doc__ = ShapeEstimate.__doc__

    def save(self, path: PathLike) -> None:
        """Write a file that `load` reads back: for MATLAB if `path` ends in `.mat`, else JSON.

        A path that ends in `.nc` gets the samples alone, for `arviz.from_netcdf`, which needs `pip
        install "arviz[h5netcdf]"`.

        Of a `Field`, the file keeps the numbers and σ on a grid of 241² or 49³ points, but no code.
        So a loaded field can be drawn but not simulated; for that, use
        `field.with_parameters(loaded.phantom.parameters)`. Of a shape of your own, the file keeps
        the numbers and the outline.
        """
        if Path(path).suffix.lower() == ".nc":
            write_netcdf(path, samples_of(self), self.phantom.names)
            return
        samples = 0 if self.samples is None else self.samples.size
        if _NUMBER_BYTES * (2 * self.covariance.size + samples) > 0.9 * MAX_FILE_BYTES:
            raise InputError(
                "This fit's covariance and samples are too large for a file that could be opened "
                "again. Save the arrays that you need with numpy.savez."
            )
        record: dict[str, Any] = summary(self) | {
            "versions": dict(self.versions),
            "setup": document_of(self.setup),
            "covariance": self.covariance.tolist(),
            "history": [_encode_step(step) for step in self.history],
            "data": _encode_values(self.data),
            "predicted": _encode_values(self.predicted),
            "reference": None if self.reference is None else _encode_values(self.reference),
        }
        record |= {} if self.samples is None else {"samples": self.samples.tolist()}
        if isinstance(self.phantom, Field):
            record["field"] = encode_field(self.phantom, self.setup.domain)
        else:
            pairs = zip(record["shapes"], encode_phantom(self.phantom)["shapes"], strict=True)
            record["shapes"] = [described | stored for described, stored in pairs]
        if Path(path).suffix.lower() == ".mat":
            arrays = {
                name: getattr(self, name)
                for name in (*_ARRAYS, *_SWEEP, "samples")
                if getattr(self, name) is not None
            }
            names = np.array(self.phantom.names, dtype=object)
            write_mat(
                path, record, arrays | {"names": names, "parameters": self.phantom.parameters}
            )
            return
        lines = (f' "{key}": {to_json(value)}' for key, value in record.items())
        with replacing(path) as scratch:
            scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read the fit saved at `path`. Nothing in the file is run as code."""
        content = read_bytes(path)
        with opening(path, "fit", "Run the inversion again."):
            is_matlab = content.startswith(b"MATLAB")
            record = read_mat(content)[0] if is_matlab else from_json(decode(content, str(path)))
            check_format(path, record, FORMAT, _VERSION)
            if record["status"] not in MESSAGES:
                raise ValueError("an unknown status")
            return cls(**_decode_fields(record))


def summary(fit: Fit) -> dict[str, Any]:
    """Collect the answer without the data. Lists over parameters are in the order of `names`."""
    return {
        "format": FORMAT,
        "version": _choose_version(fit),
        "status": fit.status,
        "message": fit.message,
        "warnings": list(fit.warnings),
        **_describe_body(fit),
        "alternatives": [encode_phantom(phantom) for phantom in fit.alternatives],
        "names": fit.phantom.names,
        "parameters": fit.phantom.parameters.tolist(),
        "std": fit.std.tolist(),
        "correlation": fit.correlation.tolist(),
        "contact_impedance": fit.contact_impedance.tolist(),
        "relative_residual": fit.relative_residual,
        "noise": fit.noise,
        "options": dict(fit.options),
        **({} if fit.samples is None else _summarise_samples(fit)),
    } | {name: getattr(fit, name).tolist() for name in _SWEEP if fit.frequencies is not None}


def _choose_version(fit: Fit) -> int:
    if isinstance(fit.phantom, Field) or not all(map(is_released, shapes_of(fit))):
        return 3
    return 2 if np.iscomplexobj(fit.data) or not fits_version_1(fit.setup) else 1


def _describe_body(fit: Fit) -> dict[str, Any]:
    if isinstance(fit.phantom, Field):
        return {"field": describe_field(fit.phantom)}
    sizes = zip(fit.phantom.shapes, fit.size_std, fit.size_contrast_correlation, strict=True)
    shapes = [_describe_shape(*entry) for entry in sizes]
    return {"background": fit.phantom.background, "shapes": shapes}


def _summarise_samples(fit: Fit) -> dict[str, Any]:
    return {
        "interval_95": fit.interval(0.95).tolist(),
        "effective_sample_size": fit.effective_sample_size.tolist(),
        "r_hat": fit.r_hat.tolist(),
    }


def _describe_shape(shape: Shape, std: float, correlation: float) -> dict[str, Any]:
    """List a shape's fields and size. One without a radius gets that of the circle of its area."""
    size = "area" if len(axes_of(shape)) == 2 else "volume"
    own = {"kind": shape.kind, "r": math.sqrt(LevelSet(shape).content / math.pi)}
    return (
        own
        | list_fields(shape)
        | {
            size: LevelSet(shape).content,
            f"{size}_std": std,
            "size_contrast_correlation": correlation,
        }
    )


def _decode_fields(record: Mapping[str, Any]) -> dict[str, Any]:
    setup = setup_of(record["setup"])
    phantom: Phantom | Field
    if "field" in record:
        phantom = decode_field(record["field"], np.array(record["parameters"]))
    else:
        phantom = decode_phantom(record)
    n, values = len(phantom.names) * (1 + np.iscomplexobj(phantom.parameters)), len(setup.protocol)
    # A field may have real parameters and complex values.
    is_complex = np.iscomplexobj(record["contact_impedance"]) or np.iscomplexobj(phantom.parameters)
    kinds = {"covariance": float, "samples": phantom.parameters.dtype}

    def array(key: str, *shape: int) -> Floats:
        kind: Any = kinds.get(key, complex if is_complex else float)
        return np.array(record[key], dtype=kind).reshape(shape)

    return {
        "phantom": phantom,
        "alternatives": tuple(map(decode_phantom, record.get("alternatives", ()))),
        "status": record["status"],
        "covariance": array("covariance", n, n),
        "contact_impedance": array("contact_impedance", setup.electrodes.count),
        "relative_residual": float(record["relative_residual"]),
        "noise": float(record["noise"]),
        "warnings": tuple(map(str, record["warnings"])),
        "history": tuple(_decode_step(step, phantom) for step in record["history"]),
        "data": array("data", values),
        "predicted": array("predicted", values),
        "reference": None if record["reference"] is None else array("reference", values),
        "samples": array("samples", -1, len(phantom.names)) if "samples" in record else None,
        "setup": setup,
        "options": dict(record["options"]),
        "versions": dict(record["versions"]),
    } | {name: np.array(record[name]) for name in _SWEEP if name in record}


def _encode_step(step: Iterate) -> dict[str, Any]:
    body = step.phantom
    if isinstance(body, Field):
        return step._asdict() | {"phantom": body.parameters.tolist()}
    return step._asdict() | {"phantom": encode_phantom(body, with_outlines=False)}


def _decode_step(plain: Mapping[str, Any], fitted: Phantom | Field) -> Iterate:
    body = plain["phantom"]
    body = fitted.with_parameters(body) if isinstance(fitted, Field) else decode_phantom(body)
    return Iterate(**{**plain, "phantom": body})


def _encode_values(values: Floats) -> list[float | None]:
    """List the values with None for NaN, which JSON lacks."""
    return [None if np.isnan(value) else value for value in values.tolist()]
