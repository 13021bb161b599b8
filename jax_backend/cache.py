"""JAX's persistent cache, pointed at our folder only while our programs run."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax
from jax._src import compilation_cache
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from eit_fenicsx.storage.cache import PREFIX, cache_folder, checksum

# Any limit makes JAX lock the folder, so that no process reads what another is still writing.
_MAX_BYTES = 1 << 29
_FAILURE = r"Error (reading|writing) persistent compilation cache entry"

# JAX has one cache for the whole process, so threads take turns to borrow it.
_turn = threading.RLock()


@contextmanager
def persistent_cache() -> Iterator[None]:
    """Keep what is compiled inside in our cache folder, unless the user has chosen their own."""
    with _turn:
        if jax.config.jax_compilation_cache_dir is not None:
            yield
            return
        ours = {
            "jax_compilation_cache_dir": str(cache_folder("jax")),
            "jax_compilation_cache_max_size": _MAX_BYTES,
            "jax_persistent_cache_min_compile_time_secs": 0.0,
            "jax_raise_persistent_cache_errors": False,
        }
        theirs = {name: getattr(jax.config, name) for name in ours}
        try:
            _configure(ours)
            with _verifying_entries(), warnings.catch_warnings():
                warnings.filterwarnings("ignore", _FAILURE)  # JAX then compiles afresh
                yield
        finally:
            _configure(theirs)


def _configure(settings: dict[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()  # or JAX stays with the folder that it opened first


class _VerifiedCache:
    """JAX's cache on disk, with a checksum before each entry.

    JAX keeps none where it compresses with Zstandard, and would run a damaged program. As in the
    rest of our cache, a folder that cannot be read or written costs only time.
    """

    def __init__(self, files: Any) -> None:
        self._files = files
        self._path = files._path

    def get(self, key: str) -> bytes | None:
        with suppress(OSError, NotImplementedError):
            if (entry := self._files.get(PREFIX + key)) is not None:
                stamp, program = entry[:8], entry[8:]
                if stamp == checksum(key, [program]):
                    return program
                (self._path / f"{PREFIX}{key}-cache").unlink()  # JAX never replaces an entry
        return None

    def put(self, key: str, program: bytes) -> None:
        with suppress(OSError, NotImplementedError):
            self._files.put(PREFIX + key, checksum(key, [program]) + program)


@contextmanager
def _verifying_entries() -> Iterator[None]:
    """Have JAX open its folder as a `_VerifiedCache`. It offers no public way to do so."""
    open_cache = getattr(compilation_cache, "get_file_cache", None)
    if open_cache is None:
        yield
        return
    vars(compilation_cache)["get_file_cache"] = lambda p: (_VerifiedCache(open_cache(p)[0]), p)
    try:
        yield
    finally:
        vars(compilation_cache)["get_file_cache"] = open_cache
