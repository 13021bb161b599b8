"""Refusing work that the machine's memory cannot hold, before it starts."""

import math
import os
from contextlib import suppress
from pathlib import Path

from eit_fenicsx.errors import InputError

MAX_FRAMES, MAX_VALUES = 1_000_000, 1 << 28
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(needed: float, what: str, remedy: str) -> None:
    """`needed` is an estimate in bytes."""
    if needed > 1e8 and needed > (limit := _limit()):
        raise InputError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory, and this process may use "
            f"{limit / 1e9:.3g} GB. {remedy}"
        )


def _limit() -> float:
    """The least of the machine's memory, a container's share and `ulimit -v`, as far as known."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_size(frames: int, values: int) -> None:
    """Refuse a recording past the limits, before it is in memory."""
    if frames > MAX_FRAMES or frames * values > MAX_VALUES:
        raise InputError(
            f"It holds more than the limit of {MAX_FRAMES:,} frames or {MAX_VALUES:,} values. "
            "Split the recording."
        )
