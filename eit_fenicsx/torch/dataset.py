"""A file of `eit dataset` as a PyTorch dataset."""

import operator
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import torch

from eit_fenicsx.errors import InputError
from eit_fenicsx.result.dataset import BY_CASE, open_dataset
from eit_fenicsx.storage.atomic import PathLike


class Dataset(torch.utils.data.Dataset):
    """The cases in the HDF5 file at `path`, which `eit dataset` wrote. Each is read when asked for.

    A case is a dict of tensors by the names of the file's arrays, such as "voltages" (N,) in V,
    "images" (rows, columns) and "conductivity" (cells,) in S/m. `arrays` picks some of those names;
    by default a case has them all. Real values have the `dtype`, by default PyTorch's, and complex
    ones its precision. Every worker of a `DataLoader` opens the file for itself.
    """

    def __init__(
        self,
        path: PathLike,
        arrays: Sequence[str] | None = None,
        *,
        dtype: torch.dtype | None = None,
    ) -> None:
        self._path, self._dtype = Path(path).absolute(), dtype or torch.get_default_dtype()
        if self._dtype not in (torch.float32, torch.float64):
            raise InputError(f"The dtype must be torch.float32 or torch.float64, not {dtype}.")
        with open_dataset(self._path) as file:
            present, self._count = [n for n in BY_CASE if n in file], int(file.attrs["cases"])
        self._names = [arrays] if isinstance(arrays, str) else list(arrays or present)
        if missing := [name for name in self._names if name not in present]:
            raise InputError(
                f"{path} has no array {missing[0]!r} with a row for each case. Choose from: "
                f"{', '.join(present)}."
            )
        # By process, since HDF5's handles do not survive a fork.
        self._opened: dict[int, dict[str, h5py.Dataset]] = {}

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> dict[str, torch.Tensor]:
        if not -self._count <= (case := operator.index(index)) < self._count:
            raise IndexError(f"There is no case {case} among the {self._count} of {self._path}.")
        if (process := os.getpid()) not in self._opened:
            file = open_dataset(self._path)
            self._opened[process] = {name: file[name] for name in self._names}
        return {name: self._to_tensor(rows[case]) for name, rows in self._opened[process].items()}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_opened": {}}

    def _to_tensor(self, values: Any) -> torch.Tensor:
        kinds = {"f": self._dtype, "c": self._dtype.to_complex()}
        return torch.as_tensor(np.asarray(values), dtype=kinds.get(values.dtype.kind, torch.int64))
