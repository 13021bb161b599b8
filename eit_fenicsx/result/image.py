"""An image as users get it: with a summary, and as MATLAB, NumPy and ParaView files."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.mesh.topology import split_electrodes, stack_electrodes
from eit_fenicsx.mesh.xdmf import Snapshot, write_grids
from eit_fenicsx.result.container import check_format, opening, read_mat, to_json, write_mat
from eit_fenicsx.result.deferred import Deferred
from eit_fenicsx.result.images.cell_image import MESSAGES, CellImage, sample_pixels
from eit_fenicsx.result.images.raster import Raster
from eit_fenicsx.result.notebook import ShownInNotebooks
from eit_fenicsx.setup.document import document_of, fits_version_1, setup_of
from eit_fenicsx.storage.atomic import PathLike, replacing
from eit_fenicsx.storage.reading import read_bytes

# An image that version 1 can hold is written as that, so that earlier releases open it.
FORMAT, _VERSION = "eit-fenicsx image", 2
_SCALARS: dict[str, Callable[[Any], Any]] = {
    "status": str,
    "background": lambda value: np.asarray(1.0 * value).item(),
    "relative_residual": float,
    "iterations": int,
    "is_difference": bool,
    "is_calibrated": bool,
}


class Image(CellImage, ShownInNotebooks):
    __doc__ = CellImage.__doc__

    def save(self, path: PathLike, pixels: int = 256) -> None:
        """Write the image to `path`, with `pixels` a side in its array of pixels.

        - `.mat` holds `conductivity`, `pixels`, `segments`, the mesh as `points` and `cells` (from
          1), and in `record` JSON with the format version, setup, options and package versions.
          `load` reads it back. It keeps a prior's name, but not the prior.
        - `.npy` holds `pixels`.
        - `.xdmf` is for ParaView, with an `.h5` file beside it. A recording is a time series.

        A long recording's `.mat` file holds a linear map in place of the images. Its conductivities
        are `background * exp(coefficients * basis)`, with `known_background` as the factor if that
        is there. For chests and GREIT the record says `is_proportional`, and the product is Δσ/σ
        itself, so that sums of pixels follow the signal; only falls past a half are bent, to stay
        positive.
        """
        match Path(path).suffix.lower():
            case ".mat":
                record, arrays = pack_image(self)
                write_mat(path, record, arrays | _derive_variables(self, pixels))
            case ".npy":
                _write_npy(path, self, Raster.of(self.mesh, self.setup, pixels))
            case ".xdmf":
                _write_xdmf(path, self, _make_record(self))
            case _:
                raise InputError(
                    f"{path} must end in .mat, .npy or .xdmf. For a picture use eit.plot."
                )

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read the image that `save` wrote to the `.mat` file at `path`."""
        content = read_bytes(path)
        with opening(path, "image", "Only a .mat file opens again; make the image anew."):
            record, saved = read_mat(content)
            check_format(path, record, FORMAT, _VERSION)
            return unpack_image(cls, record, saved)


def unpack_image[T: Image](kind: type[T], record: Mapping[str, Any], saved: Mapping[str, Any]) -> T:
    """Build an image from the record and the arrays of `pack_image`, or of a MATLAB file."""
    owner, facets = saved["facet_electrode"].ravel(), saved["electrode_facets"] - 1
    electrodes = split_electrodes(facets, np.flatnonzero(np.diff(owner)) + 1)
    mesh = Mesh(saved["points"], saved["cells"] - 1, electrodes, saved["nodes"])
    basis = saved["basis"].reshape(-1, len(mesh.cells))
    margins = saved["margins"].reshape(2, len(mesh.points)) if "margins" in saved else None
    known = saved.get("known_background")
    errors, spread = saved.get("relative_std"), saved.get("margin_std")
    varied, width = saved.get("frame_variances"), record["frames"] + len(mesh.cells)
    if record["status"] not in MESSAGES:
        raise ValueError("an unknown status")
    return kind(
        **{name: read(record[name]) for name, read in _SCALARS.items()},
        mesh=mesh,
        setup=setup_of(record["setup"]),
        contact_impedance=1.0 * np.array(record["contact_impedance"]),
        weight=record["weight"],
        warnings=tuple(map(str, record["warnings"])),
        options=dict(record["options"]),
        versions=dict(record["versions"]),
        frame_rate=record.get("frame_rate"),
        times=saved["times"].reshape(record["frames"]) if "times" in saved else None,
        _coefficients=saved["coefficients"].reshape(record["frames"], len(basis)),
        _basis=basis,
        _margins=margins,
        _margin_std=None if spread is None else spread.reshape(2, len(mesh.points)),
        _errors=None if errors is None else Deferred(errors.reshape(len(mesh.cells))),
        _frame_errors=None if varied is None else Deferred(varied.reshape(-1, width)),
        _is_proportional=bool(record.get("is_proportional")),
        _known=None if known is None else known.reshape(len(mesh.cells)),
    )


def summary(image: Image) -> dict[str, Any]:
    """Collect all of an image but the mesh, the setup and the values on cells."""
    is_real = not np.iscomplexobj(image.background)
    is_plain = (
        is_real
        and fits_version_1(image.setup)
        and not image._is_proportional
        and image._known is None
    )
    return (
        {"format": FORMAT, "version": 1 if is_plain else _VERSION}
        | {name: kind(getattr(image, name)) for name, kind in _SCALARS.items()}
        | {"message": image.message, "warnings": list(image.warnings), "frames": len(image)}
        | {"weight": image.weight, "contact_impedance": image.contact_impedance.tolist()}
        | {"is_proportional": image._is_proportional}
        | {"frame_rate": image.frame_rate, "options": dict(image.options)}
    )


def pack_image(image: Image) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give an image's record and arrays, without its error bars. Indices count from 1."""
    mesh = image.mesh
    counts = [len(facets) for facets in mesh.electrodes]
    arrays = {
        "points": mesh.points,
        "cells": mesh.cells + 1,
        "nodes": mesh.nodes,
        "electrode_facets": stack_electrodes(mesh.electrodes) + 1,
        "facet_electrode": np.repeat(np.arange(1, len(counts) + 1), counts),
        "contact_impedance": image.contact_impedance,
        **dict(zip(("coefficients", "basis"), _smallest_factors(image), strict=True)),
        "known_background": image._known,
        "times": image.times,
        "margins": image._margins,
        "margin_std": image._margin_std,
    }
    return _make_record(image), {name: a for name, a in arrays.items() if a is not None}


def _make_record(image: Image) -> dict[str, Any]:
    return summary(image) | {"versions": dict(image.versions), "setup": document_of(image.setup)}


def _derive_variables(image: Image, pixels: int) -> dict[str, Any]:
    """Compute what a MATLAB file holds beside the packed image. A recording stays factored."""
    variables: dict[str, Any] = {}
    if len(image) == 1:
        variables["conductivity"] = image.conductivity
    if image._errors is not None:
        variables["relative_std"] = image._errors()
        if image._frame_errors is not None:
            variables["frame_variances"] = image._frame_errors()
        variables |= {"std": image.std} if len(image) == 1 else {}
    if image._margin_std is not None:
        variables["probabilities"] = image.probabilities
    if len(image) == 1 and image.mesh.dim == 2:
        variables["pixels"] = image.pixels(pixels)
    if image._margins is not None:
        variables["segments"] = image.segments
    return variables


def _smallest_factors(image: Image) -> tuple[Numbers, Numbers]:
    """Factor the frames' values as (frames, k) times (k, cells), with a small k.

    A linear image holds its whole map from readings to cells, which a few frames do not need.
    """
    coefficients, basis = image._coefficients, image._basis
    if 2 * len(coefficients) >= len(basis):
        return coefficients, basis
    is_missing = ~np.isfinite(coefficients).all(axis=1, keepdims=True)  # NaN must not spread
    picks = np.where(is_missing, np.nan, np.eye(len(coefficients)))
    return picks, np.where(is_missing, 0, coefficients) @ basis


def _write_npy(path: PathLike, image: Image, raster: Raster) -> None:
    """Write the pixels frame by frame, so that a recording is never in memory as a whole."""
    first = sample_pixels(image[0], raster)
    header = np.lib.format.header_data_from_array_1_0(np.ascontiguousarray(first))
    header["shape"] = first.shape if len(image) == 1 else (len(image), *first.shape)
    with replacing(path) as scratch, scratch.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        if len(image) == 1:
            np.ascontiguousarray(first).tofile(stream)
        else:
            stream.writelines(sample_pixels(frame, raster).tobytes() for frame in image)


def _write_xdmf(path: PathLike, image: Image, record: dict[str, Any]) -> None:
    """Write for ParaView. A recording's times are in s, or else the frames' numbers from 1."""
    names = ["conductivity"] + (image.is_difference or image._known is not None) * ["change"]
    names += (image._margins is not None) * ["segments"]
    times = range(1, len(image) + 1) if image.times is None else image.times.tolist()
    steps = (
        Snapshot({}, _real_fields(frame, names), k if len(image) > 1 else None)
        for k, frame in zip(times, image, strict=True)
    )
    write_grids(path, ".h5", "image", image.mesh, steps, to_json(record))


def _real_fields(frame: Image, names: list[str]) -> dict[str, Any]:
    fields = {name: getattr(frame, name) for name in names}
    imaginary = {f"{n}_imaginary": v.imag for n, v in fields.items() if np.iscomplexobj(v)}
    return {name: values.real for name, values in fields.items()} | imaginary
