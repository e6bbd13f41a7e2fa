"""Memory limits, checked before anything large is allocated.

Scratch memory is limited by scikit-learn's `working_memory` setting. Results, which
no leaner method can shrink, are limited by what the process can still get.
"""

import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from sklearn import get_config

_MIB = 2**20

# Requests below this size are granted unchecked. Asking the system for its free memory
# takes longer than a small solve.
_ALWAYS_AVAILABLE = 16 * _MIB

# The folder in which Linux has `proc` and `sys`.
_SYSTEM = Path("/")


@cache
def _container_bytes(system: Path) -> float:
    """Return the least memory limit of the process's control group and its parents.

    A container may see its own group as the root, so missing folders are passed over.
    """
    try:
        lines = (system / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return math.inf
    least, mount = math.inf, system / "sys/fs/cgroup"
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:  # version 2
            name = "memory.max"
        elif "memory" in controllers.split(","):  # version 1
            name = "memory.limit_in_bytes"
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            # Without a limit, version 2 writes "max" and version 1 a huge number.
            with suppress(OSError, ValueError):
                least = min(
                    least, int((mount / controllers / folder / name).read_text())
                )
    return least


def _obtainable_bytes() -> float:
    """Return the machine's or container's memory, or what `ulimit -v` leaves."""
    if sys.platform == "win32":
        return math.inf
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    physical = min(page * os.sysconf("SC_PHYS_PAGES"), _container_bytes(_SYSTEM))
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return physical
    try:
        with open("/proc/self/statm") as status:
            used = page * int(status.read().split()[0])
    except OSError:
        used = 0
    return min(physical, max(limit - used, 0))


def scratch_limit() -> float:
    """Return the bytes of scratch memory that one task may use."""
    obtainable = max(_obtainable_bytes() / 2, _ALWAYS_AVAILABLE)
    return min(get_config()["working_memory"] * _MIB, obtainable)


def require_scratch(n_bytes: float, what: str, advice: str) -> None:
    """Raise `MemoryError` if `what` needs more scratch memory than allowed."""
    limit = scratch_limit()
    if n_bytes > limit:
        raise MemoryError(
            f"{what} needs about {n_bytes / _MIB:,.0f} MiB, over the limit of "
            f"{limit / _MIB:,.0f} MiB. {advice} If the process can have more memory, "
            "raise the limit with sklearn.set_config(working_memory=<MiB>)."
        )


def require_memory(n_bytes: float, what: str, advice: str) -> None:
    """Raise `MemoryError` if the process cannot hold `what` at all."""
    if n_bytes > _ALWAYS_AVAILABLE and n_bytes > (limit := _obtainable_bytes()):
        raise MemoryError(
            f"{what} needs about {n_bytes / _MIB:,.0f} MiB, but this process can get "
            f"only {limit / _MIB:,.0f} MiB. {advice}"
        )
