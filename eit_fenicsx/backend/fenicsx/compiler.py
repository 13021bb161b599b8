"""Form compilation into our own cache, safe against other runs and against killed ones."""

import importlib.machinery
import logging
import os
import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from dolfinx import cpp, fem, jit
from filelock import FileLock
from mpi4py import MPI

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import SolverError
from eit_fenicsx.storage.cache import cache_folder

log = logging.getLogger(__name__)

_sound = defaultdict[Path, set[str]](set)


class FormCode:
    """A compiled form, which serves any mesh of its kind of cell."""

    def __init__(self, form: ufl.Form) -> None:
        self._code = compiled(lambda comm, options: fem.compile_form(comm, form, None, options))
        self.elements = [argument.ufl_element() for argument in form.arguments()]

    def bound(
        self,
        mesh: Any,
        spaces: list[fem.FunctionSpace],
        value_of: Callable[[Any], Any],
        cells: Mapping[int, Integers],
        facets: Mapping[int, Integers],
    ) -> fem.Form:
        """This is collective, so unlike in `fem.form` it must stay apart from compiling."""
        form, kinds = self._code.ufl_form, fem.IntegralType
        tagged = {
            kind: [(tag, np.ravel(entities).astype(np.int32)) for tag, entities in tags.items()]
            for kind, tags in ((kinds.cell, cells), (kinds.exterior_facet, facets))
            if tags
        }
        values = {symbol: value_of(symbol) for symbol in (*form.coefficients(), *form.constants())}
        return fem.create_form(self._code, spaces, mesh, tagged, values, values)


class ExpressionCode:
    """A compiled expression at the same reference points of each cell, of any mesh."""

    def __init__(self, expression: Any, points: Floats) -> None:
        self._code, self._module, _ = compiled(
            lambda comm, options: jit.ffcx_jit(comm, (expression, points), None, options)
        )
        stated = ufl.algorithms.extract_coefficients(expression)
        positions = self._code.original_coefficient_positions
        self._coefficients = [stated[positions[k]] for k in range(self._code.num_coefficients)]
        self._constants = ufl.algorithms.analysis.extract_constants(expression)
        self._shape = len(points), *expression.ufl_shape

    def __call__(self, mesh: Any, values: Mapping[Any, Any], cells: Integers) -> Floats:
        """(cells, points, ...), with a Function or Constant for each symbol.

        `fem.Expression` would work through the UFL again for each mesh.
        """
        ffi, cells = self._module.ffi, cells.astype(np.int32)
        coefficients, constants = (
            [values[symbol]._cpp_object for symbol in symbols]
            for symbols in (self._coefficients, self._constants)
        )
        address = ffi.cast("uintptr_t", ffi.addressof(self._code))
        bound = cpp.fem.create_expression_float64(address, coefficients, constants, [], None)
        result, on = np.zeros((len(cells), *self._shape)), mesh._cpp_object
        packed = cpp.fem.pack_constants(bound), cpp.fem.pack_coefficients(bound, on, cells)
        cpp.fem.tabulate_expression(result, bound, *packed, on, cells)
        return result


def compiled[T](build: Callable[[Any, dict[str, Any]], T]) -> T:
    """Call `build(comm, jit_options)`, which compiles or loads one or more UFL objects.

    Each process takes the lock in turn, so no rank ever waits in a collective call for a compiler.
    """
    folder = cache_folder("forms")
    options = {"cache_dir": folder, "cffi_extra_compile_args": ["-O3", "-g0", "-fno-math-errno"]}
    log.info("Preparing the forms")
    with FileLock(folder / "lock"):
        try:
            _discard_unsound(folder)
            code = build(MPI.COMM_SELF, options)
            _discard_unsound(folder)  # which stamps what is new
            return code
        except Exception as error:  # cffi, setuptools and the loader each raise their own kinds
            raise SolverError(
                f"The finite element forms could not be compiled: {error}. Check that a C "
                "compiler and the Python headers are installed (sudo apt-get install gcc "
                f"python3-dev) and that {folder} has space."
            ) from error


def _discard_unsound(folder: Path) -> None:
    """FFCx takes a source file without its library to mean that another run is compiling it.

    A damaged library could crash the process that loads it, so each is held to its checksum.
    Other Pythons share the folder under other names, and look after their own libraries.
    """
    files, ours = os.listdir(folder), importlib.machinery.EXTENSION_SUFFIXES[0]  # noqa: PTH208
    libraries = (name for name in files if name.endswith(Path(ours).suffix))
    theirs = {name.partition(".")[0] + ".c" for name in libraries if not name.endswith(ours)}
    names = {name for name in files if name.endswith(".c")} - theirs
    for source in (folder / name for name in names - _sound[folder]):
        ready, stamp = source.with_suffix(".c.cached"), source.with_suffix(".crc")
        library = source.with_suffix(ours)
        checksum = ready.exists() and library.exists() and b"%d" % zlib.crc32(library.read_bytes())
        if checksum and not stamp.exists():
            stamp.write_bytes(checksum)
        if checksum and stamp.read_bytes() == checksum:
            _sound[folder].add(source.name)
        else:
            for path in (ready, stamp, library, source):
                path.unlink(missing_ok=True)
