"""Sciospec recordings, which are a file for each frame in a folder or a ZIP archive."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path, PurePath

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.devices import sciospec
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.problem.acquisition.measurement import Measurement, NameNote, add_notes
from eit_fenicsx.storage.memory import check_size
from eit_fenicsx.storage.reading import MAX_FILE_BYTES, decode, read_bytes
from eit_fenicsx.storage.unpacking import zip_contents, zip_names

_FRAME_BYTES = 1 << 26  # of one file


def is_zipped_series(source: DataFile) -> bool:
    return bool(_keep_frame_files(map(PurePath, zip_names(source.stream))))


@register_reader(Evidence.SIGNATURE, is_zipped_series, has_variables=True)
def read_zipped_series(source: DataFile) -> Measurement:
    """Read the Sciospec frames in a ZIP archive as one recording."""
    names = {PurePath(name): name for name in zip_names(source.stream)}

    def contents(files: list[PurePath]) -> Iterable[bytes]:
        return zip_contents(source.stream, [names[f] for f in files], MAX_FILE_BYTES, _FRAME_BYTES)

    return _read_series(_keep_frame_files(names), contents, source.variable, source.admittivity)


def read_folder(folder: Path, variable: str | None, admittivity: bool) -> Measurement:
    """Read a folder's Sciospec frames as one recording."""
    try:
        files = _keep_frame_files(folder.iterdir())
    except OSError as error:
        raise InputError(f"Cannot list it: {error.strerror}. Check the path.") from error
    if not files:
        raise InputError(
            "It is a folder without Sciospec frames (.eit). Give the folder that holds them, or a "
            "file."
        )

    def contents(files: list[PurePath]) -> Iterable[bytes]:
        # A recording that was cut off can end in an empty file.
        return (b"" if _is_empty(Path(f)) else read_bytes(f, _FRAME_BYTES) for f in files)

    return _read_series(files, contents, variable, admittivity)


def _is_empty(file: Path) -> bool:
    return file.is_file() and not file.stat().st_size


def _keep_frame_files(files: Iterable[PurePath]) -> list[PurePath]:
    return [file for file in files if file.suffix.lower() == ".eit" and file.name[0] != "."]


def _read_series(
    files: list[PurePath],
    contents: Callable[[list[PurePath]], Iterable[bytes]],
    variable: str | None,
    admittivity: bool,
) -> Measurement:
    """Read the frames in the order of the numbers in their names."""
    check_size(len(files), 1)
    if len({file.parent for file in files}) > 1:
        raise InputError("It holds recordings in several folders. Unpack it, and give one of them.")
    numbers = {file: [int(n) for n in re.findall(r"\d+", file.stem)] for file in files}
    if len(series := sorted({re.sub(r"\d+$", "", file.stem) for file in files})) > 1:
        raise InputError(
            f"It holds several recordings: {', '.join(series):.200}. Give each its own folder."
        )
    files.sort(key=numbers.__getitem__)
    pairs = zip(files, contents(files), strict=True)
    texts = ((file.name, decode(content, file.name)) for file, content in pairs)
    found = sciospec.read_frames(texts, len(files), variable, admittivity)
    if [numbers[file][-1:] for file in files] == [[k + 1] for k in range(len(files))]:
        return found
    return add_notes(
        found,
        NameNote(f"The files {files[0].name} to {files[-1].name} are frames 1 to {len(files)}."),
    )
