"""What saved results share: a record with a format and a version, as JSON or in a MATLAB file."""

import io
import json
import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.atomic import PathLike, replacing
from eit_fenicsx.storage.mat_tags import check_v5

_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, RecursionError, OSError, EOFError)


def to_json(content: Any) -> str:
    """Encode as JSON, with each complex number as {"real": ..., "imag": ...}."""
    return json.dumps(content, allow_nan=False, default=lambda z: {"real": z.real, "imag": z.imag})


def from_json(text: str) -> Any:
    return json.loads(
        text, object_hook=lambda d: complex(**d) if d.keys() == {"real", "imag"} else d
    )


def write_summary(path: Path, summary: Mapping[str, Any]) -> None:
    """Write a result's summary as JSON that people can read."""
    path.write_text(json.dumps(summary, indent=1) + "\n", encoding="utf-8")


def write_mat(path: PathLike, record: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write the arrays as variables, beside the record's plain values and its whole JSON text."""
    plain = {
        key: value
        for key, value in record.items()
        if isinstance(value, str | int | float | complex)
    }
    variables = {**plain, **arrays, "record": to_json(record)}
    with replacing(path) as scratch, scratch.open("wb") as stream:
        # Compressed variables carry a checksum.
        scipy.io.savemat(stream, variables, do_compression=True, oned_as="column")


def read_mat(content: bytes) -> tuple[dict[str, Any], dict[str, Any]]:
    """Read the record and the variables of a MATLAB file. Call it within `opening`."""
    check_v5(io.BytesIO(content))
    variables = scipy.io.loadmat(io.BytesIO(content))
    return from_json(np.asarray(variables["record"]).item()), variables


def check_format(path: PathLike, record: Mapping[str, Any], name: str, version: int) -> None:
    if record["format"] != name:
        raise ValueError("another kind of file")
    if record["version"] > version:
        raise InputError(f"{path} is of format version {record['version']}. Upgrade eit-fenicsx.")


@contextmanager
def opening(path: PathLike, kind: str, remedy: str) -> Iterator[None]:
    """Turn whatever a foreign or damaged file causes into one message."""
    try:
        yield
    except InputError:
        raise
    except (
        *_DAMAGE,
        scipy.io.matlab.MatReadError,
        NotImplementedError,
        OverflowError,
        struct.error,
        zlib.error,
    ) as error:
        raise InputError(
            f"{path} is not a saved {kind}, or is truncated or damaged ({error!r:.80}). {remedy}"
        ) from error
