"""Form compilation into our own cache, safe against other runs and against killed ones."""

import logging
import re
import threading
from collections.abc import Callable, Mapping
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import cpp, fem, jit
from dolfinx.fem.forms import CompiledForm
from ffcx.naming import compute_signature
from mpi4py import MPI

from eit_fenicsx.arrays import Floats, Integers
from eit_fenicsx.errors import SolverError
from eit_fenicsx.storage.cache import cache_folder, load_or_make

log = logging.getLogger(__name__)

_FLAGS = ["-O3", "-g0", "-fno-math-errno"]
# Flags are part of a library's name, so machines with and without these can share a cache.
if {"X86_V3", "AVX2"} & set(np.show_config(mode="dicts")["SIMD Extensions"].get("found", ())):
    _FLAGS += ["-mavx2", "-mfma"]
_one_at_a_time = threading.Lock()  # cffi changes the process's folder while it compiles


class FormCode:
    """A compiled form, which serves any mesh of its kind of cell."""

    def __init__(self, form: ufl.Form) -> None:
        self._code = CompiledForm(form, *compile_ufl(form), "", np.float64)
        self.elements = [argument.ufl_element() for argument in form.arguments()]

    def bind(
        self,
        mesh: Any,
        spaces: list[fem.FunctionSpace],
        value_of: Callable[[Any], Any],
        cells: Mapping[int, Integers],
        facets: Mapping[int, Integers],
    ) -> fem.Form:
        """Bind the form to a mesh and values. This is collective, unlike compiling."""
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
        self._code, self._module = compile_ufl((expression, points))
        stated = ufl.algorithms.extract_coefficients(expression)
        positions = self._code.original_coefficient_positions
        self._coefficients = [stated[positions[k]] for k in range(self._code.num_coefficients)]
        self._constants = ufl.algorithms.analysis.extract_constants(expression)
        arguments = ufl.algorithms.extract_arguments(expression)
        self._shape = len(points), *expression.ufl_shape, *(a.ufl_element().dim for a in arguments)

    def __call__(
        self, mesh: Any, values: Mapping[Any, Any], cells: Integers, space: Any = None
    ) -> Floats:
        """Evaluate to (cells, points, ...), with a Function or Constant for each symbol.

        If it has a test function, of this `space`, a last axis runs over the cell's basis.
        `fem.Expression` would work through the UFL again for each mesh.
        """
        ffi, cells = self._module.ffi, cells.astype(np.int32)
        coefficients, constants = (
            [values[symbol]._cpp_object for symbol in symbols]
            for symbols in (self._coefficients, self._constants)
        )
        address = ffi.cast("uintptr_t", ffi.addressof(self._code))
        tested = space and space._cpp_object
        bound = cpp.fem.create_expression_float64(address, coefficients, constants, [], tested)
        result, on = np.zeros((len(cells), *self._shape)), mesh._cpp_object
        if not len(cells):
            return result
        packed = cpp.fem.pack_constants(bound), cpp.fem.pack_coefficients(bound, on, cells)
        cpp.fem.tabulate_expression(result, bound, *packed, on, cells)
        return result


def compile_ufl(source: ufl.Form | tuple[Any, Floats]) -> tuple[Any, Any]:
    """Compile a form, or an expression at points. Returns its UFCx object and that one's module.

    Each process takes the lock in turn, so no rank ever waits in a collective call for a compiler.
    """
    log.info("Preparing the forms")
    name = compute_signature([source], f"{_FLAGS} {EXTENSION_SUFFIXES[0]}")
    library = load_or_make(
        "forms",
        name + EXTENSION_SUFFIXES[0],
        lambda: _compile(source),
        lambda path, library: path.write_bytes(library.content),
        _load,
    )
    return library.code, library.module


class _Library(NamedTuple):
    code: Any
    module: Any
    content: bytes


def _compile(source: Any) -> _Library:
    """Compile in a new folder, since FFCx would wait for a killed run to finish what it left."""
    folder = cache_folder("forms")
    try:
        with _one_at_a_time, TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
            options = {"cache_dir": Path(scratch), "cffi_extra_compile_args": _FLAGS}
            scalars = {"scalar_type": np.float64}
            code, module, _ = jit.ffcx_jit(MPI.COMM_SELF, source, scalars, options)
            return _Library(code, module, Path(module.__file__).read_bytes())
    except Exception as error:  # cffi, setuptools and the loader each raise their own kinds
        raise SolverError(
            f"The finite element forms could not be compiled: {error}. Check that a C "
            "compiler and the Python headers are installed (sudo apt-get install gcc "
            f"python3-dev) and that {folder} has space."
        ) from error


def _load(path: Path) -> _Library:
    """Import a compiled library, under the name that FFCx gave its module."""
    content = path.read_bytes()
    entry_point = re.search(rb"PyInit_(\w+)", content)
    spec = entry_point and spec_from_file_location(entry_point[1].decode(), path)
    if not (spec and spec.loader):
        raise ImportError(f"{path} is no Python module")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    (only,) = (entry for entry in dir(module.lib) if entry.startswith(("form_", "expression_")))
    return _Library(getattr(module.lib, only), module, content)
