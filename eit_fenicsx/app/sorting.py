"""Making items of files that were brought in together."""

import re
from pathlib import Path
from typing import Any

import eit_fenicsx as eit
from eit_fenicsx.app.folder import WorkFolder
from eit_fenicsx.app.rigs import (
    add_setup,
    decode_setup,
    link_file,
    list_known_files,
    list_named_files,
)

_MOST_ITEMS = 200  # from one folder. More is likely to be the wrong folder.


async def sort_files(folder: WorkFolder, files: list[Path], name: str) -> dict[str, list[Any]]:
    """Make items of one folder's files. `name` is that folder's, if the user gave a folder.

    Returns the ids of the new "data" and "setups", and a message for each file that was "refused".
    """
    made: dict[str, list[Any]] = {"data": [], "setups": [], "refused": []}
    rest = set(files)
    for file in (file for file in files if file.suffix.lower() == ".toml"):
        text = decode_setup(file.read_bytes())
        named = list_named_files(text, files)
        rest.discard(file)
        try:
            known = named + list_known_files(folder, None)
            made["setups"].append((await add_setup(folder, file.stem, text, known))["id"])
            rest -= set(named)
        except (eit.InputError, eit.SolverError) as error:
            made["refused"].append(f"{file.name}: {error}")
    frames = sorted(file for file in rest if _is_sciospec_frame(file))
    if len(frames) > 1:
        series = {*frames, *(file for file in rest if file.suffix.lower() == ".setup")}
        made["data"].append(_add_series(folder, name or frames[0].stem, series))
        rest -= series
    if len(rest) > _MOST_ITEMS:
        made["refused"].append(
            f"{len(rest)} separate files are more than the limit of {_MOST_ITEMS} at a time. "
            "Choose fewer."
        )
        return made
    companions = {file: [other for other in rest if _goes_with(other, file)] for file in rest}
    for file in sorted(rest.difference(*companions.values())):
        own = folder.locate("data", id := folder.reserve("data"))
        for part in (file, *companions[file]):
            link_file(part, own / part.name)
        folder.save("data", id, name=file.name, file=file.name, state="reading")
        made["data"].append(id)
    return made


def _is_sciospec_frame(file: Path) -> bool:
    """Tell Sciospec's frames, which start with a number, from other devices' binary files."""
    if file.suffix.lower() != ".eit":
        return False
    with file.open("rb") as stream:
        start = stream.read(32).removeprefix(b"\xef\xbb\xbf")
    return not start or bool(re.match(rb"\s*\d+\s*[\r\n]", start))  # the last may be empty


def _add_series(folder: WorkFolder, name: str, files: set[Path]) -> str:
    id = folder.reserve("data")
    (series := folder.locate("data", id) / "frames").mkdir()
    for file in files:
        file.rename(series / file.name)
    folder.save("data", id, name=name, file=series.name, state="reading")
    return id


def _goes_with(other: Path, file: Path) -> bool:
    """Whether the reader of `file` looks for `other` beside it."""
    ours, theirs = file.name.lower(), other.name.lower()
    if theirs.endswith(".prl"):  # Goe-MF's settings
        return ours.startswith(f"{theirs.removesuffix('.prl')}.get")
    if theirs == "elec.csv":  # ResIPy's positions
        return ours.endswith(".dat")
    if ours.endswith("r.txt") and theirs == f"{ours.removesuffix('r.txt')}q.txt":
        return ours[-6:-5].isdecimal()  # ACT3's imaginary parts, as in 2000q.txt
    return False
