"""Keeping the app, and every process that it starts, within the work folder."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from eit_fenicsx.app.folder import KINDS, WorkFolder


@contextmanager
def working_within(folder: WorkFolder) -> Iterator[bool]:
    """Confine inputs, caches and temporary files to the folder. Yield whether we are alone in it.

    Several apps may share a folder. Only one that is alone clears up after those that were killed.
    """
    (parent := folder.root / "scratch").mkdir(exist_ok=True)
    own = parent / secrets.token_hex(4)
    with FileLock(parent / "starting"):
        if is_alone := not any(map(_is_held, parent.glob("*.lock"))):
            _clear_up(folder, parent)
        (lock := FileLock(own.with_suffix(".lock"))).acquire()
        own.mkdir()
    os.environ["EIT_INPUT_FOLDER"] = str(folder.root)
    os.environ["TMPDIR"] = tempfile.tempdir = str(own)
    os.environ.setdefault("EIT_CACHE_DIR", str(folder.root / "cache"))
    os.environ.setdefault("MPLCONFIGDIR", str(folder.root / "cache" / "matplotlib"))
    try:
        yield is_alone
    finally:
        shutil.rmtree(own, ignore_errors=True)
        lock.release()


def _is_held(path: Path) -> bool:
    try:
        with FileLock(path, blocking=False):
            return False
    except Timeout:
        return True


def _clear_up(folder: WorkFolder, scratch: Path) -> None:
    """Remove temporary files, and the files of items that never got a record."""
    for lock in scratch.glob("*.lock"):
        lock.unlink()
    unrecorded = [
        path
        for kind in KINDS
        for path in (folder.root / kind).iterdir()
        if path.name.isdecimal() and not path.with_suffix(".json").exists()
    ]
    for path in (*scratch.glob("*/"), *unrecorded):
        shutil.rmtree(path, ignore_errors=True)
