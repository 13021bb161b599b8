"""The HDF5 file of `eit dataset`: its versions, what its arrays mean, and how it is opened."""

from pathlib import Path

import h5py

from eit_fenicsx.errors import InputError

FORMAT = "eit-fenicsx dataset"
# A file has the lowest version that can hold it, so that older releases read what they can.
REAL_SHAPES, COMPLEX_SHAPES, ON_CELLS = 1, 2, 3

# The description of each array that has a row for each case.
BY_CASE = {
    "voltages": "(cases, values) in V, with any noise. Value i is measures[pairs[i, 1]] @ U under "
    "drives[pairs[i, 0]]. For a chest, after breathing in.",
    "clean_voltages": "(cases, values) in V, without noise.",
    "reference_voltages": "(cases, values) in V after breathing out, with any noise.",
    "clean_reference_voltages": "(cases, values) in V after breathing out, without noise.",
    "background": "(cases,) in S/m, outside any regions that the attribute `setup` lists.",
    "kinds": "(cases, shapes): an index into the attribute `kinds`, or -1 for no shape.",
    "shapes": "(cases, shapes, fields) in m, degrees and S/m, padded with NaN. An attribute for "
    "each kind names its fields.",
    "conductivity": "(cases, cells) in S/m. For a chest, in the belt's plane after breathing in.",
    "reference_conductivity": "(cases, cells) in S/m in the belt's plane after breathing out.",
    "lungs": "(cases, cells): the lungs' share of each cell, with any part that gets no air.",
    "body": "(cases,): cases with the same number share an outline, a belt and its electrodes.",
    "images": "(cases, rows, columns) in S/m over the domain's bounding box, row 0 at the top, 0 "
    "outside the domain. In 3D (cases, layers, rows, columns), with layer 0 at the bottom.",
    "reference_images": "(cases, rows, columns) in S/m after breathing out, laid out as `images`.",
}
# And of each that all cases share.
SHARED = {
    "mask": "(rows, columns): true inside the domain.",
    "points": "(points, dimension) in m: the vertices of the mesh.",
    "cells": "(cells, dimension + 1): the vertices of each cell, from 0.",
    "drives": "(drives, electrodes) in A, positive into the body.",
    "measures": "(readings, electrodes): weights on the electrode voltages U, which sum to zero.",
    "pairs": "(values, 2): the drive and the reading of each value, from 0.",
}


def open_dataset(path: Path) -> h5py.File:
    """Open a dataset for reading, or refuse a file that is none or is of a later version."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path, or make it with `eit dataset`.")
    try:
        file = h5py.File(path)
    except OSError as error:
        raise not_a_dataset(path, error) from error
    try:
        if str(file.attrs["format"]) != FORMAT or int(file.attrs["cases"]) < 1:
            raise ValueError("it has another format")
        version = int(file.attrs["version"])
    except (OSError, KeyError, ValueError, TypeError) as error:
        file.close()
        raise not_a_dataset(path, error) from error
    if version > ON_CELLS:
        file.close()
        raise InputError(
            f"{path} is a dataset of version {version}, and this release reads up to {ON_CELLS}. "
            "Upgrade eit-fenicsx."
        )
    return file


def not_a_dataset(path: Path, cause: Exception) -> InputError:
    """Make the error for a file that cannot be read as a dataset."""
    return InputError(
        f"{path} is not a dataset of ours, or is truncated ({cause!s:.80}). Check the path."
    )
