"""Letting a Dask worker reuse the memory that a task frees, as any process does.

Dask starts its workers with `MALLOC_TRIM_THRESHOLD_=65536`. glibc then hands every
large array back to the system when it is freed, and a solver spends a third of its time
on faulting the pages in again. So glibc's usual limits hold while tasks run, and
Dask's soon after. Limits that the user has chosen are left alone.
"""

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Values for `mallopt`, by the number of its parameter: `M_TRIM_THRESHOLD` is -1, and
# `M_MMAP_THRESHOLD` is -3. The usual ones are the most that glibc reaches by itself.
_DASK_LIMITS = {-1: 2**16, -3: 2**17}
_USUAL_LIMITS = {-1: 2**26, -3: 2**25}

# Dask's limits return after this pause, so that the next task finds the pages in place.
_PAUSE_SECONDS = 1.0

_lock, _tasks = threading.Lock(), set[object]()


def _has_dask_limits() -> bool:
    variables = {k: v for k, v in os.environ.items() if k.startswith("MALLOC_")}
    is_default = variables == {"MALLOC_TRIM_THRESHOLD_": str(_DASK_LIMITS[-1])}
    return is_default and platform.libc_ver()[0] == "glibc"


def _toggle(task: object) -> None:
    """Enter a task in the set of those that need the usual limits, or take it out."""
    libc = ctypes.CDLL(None)
    with _lock:
        _tasks.symmetric_difference_update([task])
        for limit in (_USUAL_LIMITS if _tasks else _DASK_LIMITS).items():
            libc.mallopt(*limit)
        if not _tasks:
            libc.malloc_trim(0)


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Keep freed memory for reuse, within the block and for a short while after it."""
    if not _has_dask_limits():
        yield
        return
    _toggle(task := object())
    try:
        yield
    finally:
        threading.Timer(_PAUSE_SECONDS, _toggle, [task]).start()
