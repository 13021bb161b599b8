"""Keeping a program that reads other people's files within one folder.

A setup, a mesh or a cohort's table may name further files. If the environment variable
EIT_INPUT_FOLDER is set, as the app sets it, none is read from outside that folder.
"""

import os
from pathlib import Path

from eit_fenicsx.errors import InputError

_PRESETS = Path(__file__).parents[1] / "setup" / "presets"


def find_input_folder() -> str | None:
    """Return the only folder from which inputs may be read, if there is one."""
    return os.environ.get("EIT_INPUT_FOLDER") or None


def check_within_input_folder(path: str | os.PathLike[str]) -> None:
    """Refuse a path that leads out of that folder, whether or not there is such a file."""
    if folder := find_input_folder():
        try:
            real = Path(os.path.realpath(path))
        except ValueError:
            raise InputError(f"{str(path)!r} cannot be a file's name. Correct it.") from None
        if not any(real.is_relative_to(own.resolve()) for own in (Path(folder), _PRESETS)):
            raise InputError(
                f"{path} lies outside the work folder, and is not read. Bring that file in too, "
                "and refer to it by its name alone."
            )
