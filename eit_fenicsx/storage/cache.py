"""The user's cache folder. Nothing in it is needed: it can be deleted between runs."""

import atexit
import functools
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs


def cache_folder(name: str) -> Path:
    """A writable folder for one kind of entry; a temporary one if the cache is read-only."""
    root = os.environ.get("EIT_CACHE_DIR") or platformdirs.user_cache_dir("eit-fenicsx")
    folder = Path(root).absolute() / name
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return _temporary(name)


@functools.cache
def _temporary(name: str) -> Path:
    folder = tempfile.mkdtemp(prefix=f"eit-{name}-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
