"""JAX's persistent cache, pointed at our folder only while our programs run."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from eit_fenicsx.storage.cache import cache_folder

# Any limit makes JAX lock the folder, so that no process reads what another is still writing.
_MAX_BYTES = 1 << 29
_FAILURE = r"Error (reading|writing) persistent compilation cache entry for '([\w.-]+)'"

# JAX has one cache for the whole process, so threads take turns to borrow it.
_turn = threading.RLock()


@contextmanager
def persistent_cache() -> Iterator[None]:
    """Keep what is compiled inside in our cache folder, unless the user has chosen their own."""
    with _turn:
        if jax.config.jax_compilation_cache_dir is not None:
            yield
            return
        folder = cache_folder("jax")
        ours = {
            "jax_compilation_cache_dir": str(folder),
            "jax_compilation_cache_max_size": _MAX_BYTES,
            "jax_persistent_cache_min_compile_time_secs": 0.0,
            "jax_raise_persistent_cache_errors": False,
        }
        theirs = {name: getattr(jax.config, name) for name in ours}
        try:
            _configure(ours)
            with _repairing(folder):
                yield
        finally:
            _configure(theirs)


def _configure(settings: dict[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()  # or JAX stays with the folder that it opened first


@contextmanager
def _repairing(folder: Path) -> Iterator[None]:
    """Delete what JAX could not read. It compiles afresh, but would warn on every later run too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _FAILURE)
        yield
    for warning in caught:
        failure = re.match(_FAILURE, str(warning.message))
        if failure is None:
            warnings.warn(warning.message, stacklevel=1)
        elif failure[1] == "reading":
            for entry in folder.glob(f"{failure[2]}-*"):
                with suppress(OSError):
                    entry.unlink()
