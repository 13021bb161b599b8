"""Any file that meshio reads, as its content. Its readers print, exit and hang; this does not."""

import io
import re
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.formats.msh import parse_msh
from eit_fenicsx.mesh.formats.plain_arrays import read_plain_mesh
from eit_fenicsx.mesh.formats.units import in_metres
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.confinement import find_input_folder
from eit_fenicsx.storage.ledger import note_input
from eit_fenicsx.storage.matlab import is_matlab
from eit_fenicsx.storage.reading import decode, naming, parsing, read_bytes

# These refer to files beside them, and so are read where they are.
_IN_PLACE = ("xdmf", "tetgen", "abaqus")
# These readers wait for ever for the rest of a truncated file. True for those that read text.
_PATIENT = {"ply": False, "ansys": False, "mdpa": False, "off": True, "tecplot": True}
# A text that starts so is whole only if it has this end, which the readers do not ask for.
_ENDS = {"stl": (b"solid", b"endsolid"), "netgen": (b"", b"endmesh")}
_HDF5 = ("cgns", "h5m", "hmf", "med")
_TEXT = ("ply", "stl", "vtk", "obj", "off", "medit")


def format_of(path: PathLike) -> str | None:
    """Name a file's format as meshio does, by its ending."""
    name = re.sub(r"\.(gz|bz2|xz|zip)$", "", str(path).lower())
    return meshio.extension_to_filetypes.get(Path(name).suffix, [None])[-1]


def read_content(path: PathLike, unit: str | None = None) -> meshio.Mesh:
    """Read a mesh file, with its points in m."""
    content, kind = read_bytes(path), format_of(path)
    if is_matlab(content[:128]) and (plain := read_plain_mesh(path)):
        points, cells = plain
        blocks = [("triangle" if cells.shape[1] == 3 else "tetra", cells)]
        return meshio.Mesh(in_metres(points, unit, path), blocks)
    with naming(path):
        if kind == "gmsh" and content.lstrip().startswith(b"("):
            kind = "ansys"
        is_gmsh = kind in (None, "gmsh") or b"$MeshFormat" in content[:4096]
        parsed = parse_msh(content) if is_gmsh else _parse(Path(path), content, str(kind))
    parsed.points = in_metres(np.asarray(parsed.points, dtype=float), unit, path)
    return parsed


def _parse(path: Path, content: bytes, kind: str) -> meshio.Mesh:
    # Their readers open whatever files they name, unchecked.
    if find_input_folder() and (
        kind in ("xdmf", "exodus", *_HDF5) or (kind == "abaqus" and _includes_files(path))
    ):
        raise InputError(
            f"A mesh in this format ({kind}) can refer to files outside the work folder, and is "
            "not read. Save it as Gmsh (.msh) or VTK (.vtu)."
        )
    is_binary = b"\0" in content and not content.startswith((b"\xff\xfe", b"\xfe\xff"))
    if kind in _TEXT and not is_binary and b"binary" not in content[:512].lower():
        content = decode(content, "It").encode().rstrip() + b"\n"
        content = content.lower() if kind == "stl" else content
    start, end = _ENDS.get(kind, (b"", b""))
    if not is_binary and content.lstrip().startswith(start) and end not in content:
        raise InputError(
            f"The file is truncated: it has no '{end.decode()}'. Copy or save it again."
        )
    for part in (path.with_suffix(e) for e in (".node", ".ele") if kind == "tetgen"):
        if not re.search(rb"(?m)^\s*\d", read_bytes(part)):
            raise InputError(f"{part.name} holds no numbers. Copy or save it again.")
    with (
        tempfile.TemporaryDirectory() as folder,
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
        parsing(kind),
    ):
        if kind == "xdmf":  # HDF5 opens the files of its arrays, unseen by Python
            for item in ElementTree.fromstring(content).iterfind(".//DataItem[@Format='HDF']"):
                note_input(path.resolve().parent / (item.text or "").strip().rpartition(":")[0])
        if kind not in _IN_PLACE:
            name = re.sub(r"\.(gz|bz2|xz|zip)$", "", path.name.lower().rpartition(":")[2])
            (path := Path(folder, name)).write_bytes(content)
        try:
            if kind not in _PATIENT:
                return meshio.read(path, kind)
            with (_Text if _PATIENT[kind] else _Bytes)(io.FileIO(path)) as stream:
                return meshio.read(stream, kind)
        except ImportError as error:
            raise InputError(f"This format needs the package {error.name}. Install it.") from None
        except SystemExit:
            raise ValueError("meshio cannot read it") from None


def _includes_files(path: Path) -> bool:
    """Whether an Abaqus file may have the keyword INCLUDE, in any spelling that meshio takes."""
    return (
        not path.is_file() or "INCLUDE" in path.read_text(errors="replace").replace("*", "").upper()
    )


class _Ending:
    """A stream that raises an error once its reader has met its end many times."""

    _ends = 0

    def read(self, *size: Any) -> Any:
        return self._count_ends(super().read(*size))  # type: ignore[misc]

    def readline(self, *size: Any) -> Any:
        return self._count_ends(super().readline(*size))  # type: ignore[misc]

    def _count_ends[T](self, piece: T) -> T:
        self._ends = 0 if piece else self._ends + 1
        if self._ends > 100:
            raise EOFError("it ends early")
        return piece


class _Bytes(_Ending, io.BufferedReader):
    pass


class _Text(_Ending, io.TextIOWrapper):
    pass
