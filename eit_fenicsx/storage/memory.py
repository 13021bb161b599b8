"""Refusing work that the machine's memory cannot hold, before it starts."""

import math
import os
from contextlib import suppress
from pathlib import Path

from eit_fenicsx.errors import InputError

MAX_FRAMES, MAX_VALUES = 1_000_000, 1 << 28
_OWN_GROUPS, _GROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse `what` if it needs more bytes than this process may use."""
    if needed > 1e8 and needed > (limit := find_memory_limit()):
        raise InputError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory, and this process may use "
            f"{limit / 1e9:.3g} GB. {remedy}"
        )


def find_memory_limit() -> float:
    """Find the least of the machine's bytes, a container's or job's share and `ulimit -v`."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _list_group_limits():
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return min(limit for limit in limits if limit > 0)


def _list_group_limits() -> list[Path]:
    """List the files with the limits of this process's control group, and of all groups above it.

    Slurm sets its limit on the job, some levels above the process. A line of /proc/self/cgroup is
    "0::GROUP" in version 2 of control groups, and "N:memory:GROUP" in version 1.
    """
    lines = ["0::/", "1:memory:/"]  # a container sees its own group as the root
    with suppress(OSError, ValueError):
        lines += _OWN_GROUPS.read_text().splitlines()
    files = []
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:
                files.append(_GROUP_ROOT / level / "memory.max")
            elif "memory" in controllers.split(","):
                files.append(_GROUP_ROOT / "memory" / level / "memory.limit_in_bytes")
    return files


def check_size(frames: int, values: int) -> None:
    """Refuse a recording past the limits, before it is in memory."""
    if frames > MAX_FRAMES or frames * values > MAX_VALUES:
        raise InputError(
            f"It holds more than the limit of {MAX_FRAMES:,} frames or {MAX_VALUES:,} values. "
            "Split the recording."
        )
