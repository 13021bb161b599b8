"""The user's cache folder. Nothing in it is needed: it can be deleted between runs.

Every entry is held to a checksum before it is used, and is made again if it fails. No fault of the
cache, such as a full disk or another user's files, costs more than time.
"""

import atexit
import functools
import os
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import platformdirs

from eit_fenicsx.storage.atomic import staging, unfinished

# Begins each entry's name, so that releases which check entries differently can share a folder.
PREFIX = "c1-"
_BLOCK_BYTES = 1 << 22


def cache_folder(kind: str) -> Path:
    """Return a writable folder for one kind of entry; a temporary one if the cache is read-only."""
    root = os.environ.get("EIT_CACHE_DIR") or platformdirs.user_cache_dir("eit-fenicsx")
    folder = Path(root).absolute() / kind
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return _make_temporary_folder(kind)


def load_or_make[T](
    kind: str,
    name: str,
    make: Callable[[], T],
    save: Callable[[Path, T], object],
    load: Callable[[Path], T],
) -> T:
    """Load the entry `name` from the folder `kind`, or make and save it if it is absent or damaged.

    `name` must change with everything that the value depends on. `load` sees only intact files.
    """
    path = cache_folder(kind) / (PREFIX + name)
    stamp = path.with_name(f"{path.name}.crc")

    def load_if_intact() -> T | None:
        with suppress(OSError, ImportError):  # a library may have been built for another system
            if stamp.read_bytes() == _checksum_file(path.name, path):
                return load(path)
        return None

    if (value := load_if_intact()) is not None:
        return value
    with _taking_turns(path):
        if (value := load_if_intact()) is None:  # unless another process has just made it
            value = make()
            with suppress(OSError), staging(stamp) as new_stamp, staging(path) as scratch:
                save(scratch, value)
                new_stamp.write_bytes(_checksum_file(path.name, scratch))
    return value


def load_or_make_arrays(
    kind: str, name: str, make: Callable[[], Mapping[str, Any]]
) -> Mapping[str, Any]:
    """Do as `load_or_make` does, for NumPy arrays by name."""
    import numpy as np

    def load(path: Path) -> Mapping[str, Any]:
        with np.load(path, allow_pickle=False) as entry:
            return dict(entry)

    return load_or_make(kind, f"{name}.npz", make, lambda path, a: np.savez(path, **a), load)


def checksum(name: str, blocks: Iterable[bytes]) -> bytes:
    """Return 8 bytes that vouch for an entry's content, and for its belonging under `name`."""
    crc = zlib.crc32(name.encode())
    for block in blocks:
        crc = zlib.crc32(block, crc)
    return b"%08x" % crc


def _checksum_file(name: str, path: Path) -> bytes:
    with path.open("rb") as stream:
        return checksum(name, iter(lambda: stream.read(_BLOCK_BYTES), b""))


@contextmanager
def _taking_turns(path: Path) -> Iterator[None]:
    """Wait for any process that is making this entry. If no lock can be had, both make it."""
    from filelock import FileLock

    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(path.with_name(f"{path.name}.lock")))
        yield


@functools.cache
def _make_temporary_folder(kind: str) -> Path:
    folder = tempfile.mkdtemp(prefix=f"eit-{kind}-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    unfinished.add(Path(folder))
    return Path(folder)
