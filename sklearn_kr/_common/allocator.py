"""Letting a Dask worker reuse the memory that a task frees, as any process does.

Dask starts its workers with `MALLOC_TRIM_THRESHOLD_=65536`. glibc then hands every
large array back to the system when it is freed, and a solver spends a third of its time
on faulting the pages in again. So glibc's usual limits hold while a task runs, and
Dask's between tasks. Limits that the user has chosen are left alone.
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

_lock, _tasks = threading.Lock(), set[int]()


def _has_dask_limits() -> bool:
    variables = {k: v for k, v in os.environ.items() if k.startswith("MALLOC_")}
    is_default = variables == {"MALLOC_TRIM_THRESHOLD_": str(_DASK_LIMITS[-1])}
    return is_default and platform.libc_ver()[0] == "glibc"


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Keep freed memory for reuse, until no thread of this worker is in the block."""
    if not _has_dask_limits():
        yield
        return
    libc = ctypes.CDLL(None)
    with _lock:
        _tasks.add(threading.get_ident())
        for limit in _USUAL_LIMITS.items():
            libc.mallopt(*limit)
    try:
        yield
    finally:
        with _lock:
            _tasks.discard(threading.get_ident())
            if not _tasks:
                for limit in _DASK_LIMITS.items():
                    libc.mallopt(*limit)
                libc.malloc_trim(0)
