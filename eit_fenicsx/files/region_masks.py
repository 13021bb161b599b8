"""A user's regions of interest on a chest's pixels, from a file."""

from typing import Any

from numpy.typing import NDArray

from eit_fenicsx.files.arrays import npy
from eit_fenicsx.files.registry import DataFile
from eit_fenicsx.storage import matlab
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.reading import naming, opened, text_blocks
from eit_fenicsx.storage.table import parse_table

_LARGEST = 1 << 26  # bytes


def read_masks(path: PathLike) -> dict[str, Any] | NDArray[Any]:
    """Read the arrays of an .npz or .mat file by name, or the one of an .npy or text file."""
    with opened(path, _LARGEST) as stream, naming(path):
        start = DataFile(stream).start
        stream.seek(0)
        if matlab.is_matlab(start):
            return dict(matlab.matlab_arrays(stream))
        if not npy.is_numpy(start):
            return parse_table(text_blocks(stream, "It")).values
        arrays = npy.numpy_arrays(stream, kinds="biuf")
        return arrays if start.startswith(b"PK") else next(iter(arrays.values()), {})
