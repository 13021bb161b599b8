"""A reconstruction matrix as a NumPy archive, a MATLAB file or a C header."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.bodies.domain import pixel_centres
from eit_fenicsx.result.container import to_json, write_mat
from eit_fenicsx.result.images.cell_image import CellImage
from eit_fenicsx.storage.atomic import PathLike, replacing

FORMAT, _VERSION = "eit-fenicsx matrix", 1
# It holds no text of the user's, so nothing can end its comments.
_HEADER = """\
/* {format}, version {version}. C99. Status of the first frames: {status}.
 *
 * eit_image(frame, image) turns the EIT_VALUES readings of a frame, in the order and the unit of
 * those that the matrix was made from, into the change of conductivity in each of EIT_PIXELS
 * pixels, to first order. Its unit is {unit}.
 *
 * The pixels fill the body's bounding box with EIT_SIDE to a side, row by row from the top left.
 * In 3D the layers follow each other from the bottom. Pixels outside the body are 0.
 */
#ifndef EIT_MATRIX_H
#define EIT_MATRIX_H

#define EIT_MATRIX_VERSION {version}
#define EIT_VALUES {values}
#define EIT_DIMENSION {dimension}
#define EIT_SIDE {side}
#define EIT_PIXELS {pixels}

/* The lowest and the highest corner of the bounding box, in m. */
#define EIT_LOW {{{low}}}
#define EIT_HIGH {{{high}}}

static const float eit_reference[EIT_VALUES] = {reference};

/* 0 for a value that is left out. It may then be anything, even NaN. */
static const unsigned char eit_used[EIT_VALUES] = {used};

static const unsigned char eit_inside[EIT_PIXELS] = {inside};

static const float eit_matrix[EIT_PIXELS][EIT_VALUES] = {{
{matrix}
}};

static inline void eit_image(const float frame[EIT_VALUES], float image[EIT_PIXELS])
{{
    for (long pixel = 0; pixel < EIT_PIXELS; ++pixel) {{
        float sum = 0.0f;
        for (long k = 0; eit_inside[pixel] && k < EIT_VALUES; ++k) {{
            if (eit_used[k]) {{
                sum += eit_matrix[pixel][k] * (frame[k] - eit_reference[k]);
            }}
        }}
        image[pixel] = sum;
    }}
}}

#endif
"""


def summary(first: CellImage, matrix: Floats, inside: Booleans) -> dict[str, Any]:
    """Collect all but the arrays. `first` is the image of the frames that prepared the matrix."""
    return (
        {"format": FORMAT, "version": _VERSION, "status": first.status, "message": first.message}
        | {"values": matrix.shape[1], "pixels": len(matrix), "side": len(inside)}
        | {"dimension": inside.ndim, "method": first.options["method"]}
        | {"is_calibrated": first.is_calibrated, "background": float(first.background.real)}
        | {"warnings": list(first.warnings), "versions": dict(first.versions)}
    )


def write_matrix(
    path: PathLike, first: CellImage, matrix: Floats, reference: Floats, inside: Booleans
) -> None:
    """Write a `matrix` (pixels, N) with its `reference` (N,), by the ending of the path."""
    record, domain = summary(first, matrix, inside), first.setup.domain
    arrays: dict[str, Any] = {"matrix": matrix, "reference": reference, "inside": inside}
    arrays["centres"] = pixel_centres(domain, len(inside)).reshape(len(matrix), -1)
    match Path(path).suffix.lower():
        case ".npz":
            arrays |= {"format": FORMAT, "version": _VERSION, "record": to_json(record)}
            with replacing(path) as scratch, scratch.open("wb") as stream:
                np.savez_compressed(stream, **arrays)
        case ".mat":
            write_mat(path, record, arrays)
        case ".h":
            text = _HEADER.format(
                **record,
                unit="S/m" if first.is_calibrated else "unknown: the body has about 1",
                low=_list_numbers(domain.bounds[0]),
                high=_list_numbers(domain.bounds[1]),
                reference=_write_array(reference),
                used=_write_array(matrix.any(axis=0)),
                inside=_write_array(inside.ravel()),
                matrix=",\n".join(map(_write_array, matrix)),
            )
            with replacing(path) as scratch:
                scratch.write_text(text, encoding="ascii")
        case _:
            raise InputError(
                f"{path} must end in .npz (NumPy), .mat (MATLAB) or .h (C). Rename it."
            )


def _list_numbers(values: Floats | Booleans) -> str:
    """Write C's literals, with enough digits to give each float exactly."""
    if values.dtype == bool:
        return ", ".join(map(str, values.astype(int)))
    limits = np.finfo(np.float32)
    if np.abs(values).max() > limits.max:
        raise InputError("The matrix is too large for C's floats. Give the frames in another unit.")
    rounded = np.where(np.abs(values) < limits.tiny, 0, values).astype(np.float32)
    return ", ".join(f"{value:.8e}f" if value else "0" for value in rounded.tolist())


def _write_array(values: Floats | Booleans) -> str:
    """Write an initialiser in short lines, since C99 promises to read only 4,095 characters."""
    lines = textwrap.wrap(_list_numbers(values), 96, break_on_hyphens=False)
    return "{\n    " + "\n    ".join(lines) + "\n}"
