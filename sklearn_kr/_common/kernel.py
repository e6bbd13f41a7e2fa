"""The decorators through which every numba function is compiled.

Python cannot interrupt compiled code, so a kernel does a bounded amount of work (well
under a second) and a Python loop calls it again, with `checkpoint` in between.

A kernel returns no named tuple: numba crashes if Ctrl-C arrives while it builds one.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

from .compilation import tell_of_first_compilation
from .kernel_cache import KernelCache, cache_folders
from .numba_private import attach_cache, known_options, widen_integers

#: The kernels that have been imported, by their module and name within the package.
KERNELS: dict[str, Any] = {}

_cached: set[str] = set()


def is_kept() -> bool:
    """Tell whether what is compiled now can be loaded by later processes."""
    return bool(_cached) and cache_folders()[1] is not None


tell_of_first_compilation(is_kept)


def _njit(function: Callable[..., Any], nogil: bool = False, **options: Any) -> Any:
    if getattr(numba.config, "DISABLE_JIT", False):
        # Compiled arithmetic overflows and divides by zero in silence.
        return np.errstate(all="ignore")(function)
    options = known_options(no_cfunc_wrapper=True, **options)
    compiled = numba.njit(nogil=nogil, error_model="numpy", **options)(function)
    widen_integers(compiled)
    return compiled


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    name = f"{function.__module__.partition('.')[2]}.{function.__name__}"
    compiled = KERNELS[name] = _njit(function, nogil=True, **options)
    # Where nothing can be cached, each process compiles for itself.
    with suppress(OSError):
        if attach_cache(compiled, KernelCache(function)):
            _cached.add(name)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that may allocate arrays."""
    return _compile(function)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that neither allocates nor returns arrays.

    It keeps no reference counts, which otherwise cost an atomic operation for each
    array at each call.
    """
    return _compile(function, _nrt=False)


def step(function: Callable[..., Any]) -> Any:
    """Compile an allocation-free step that only other kernels may call.

    It has no Python entry point, which saves most of its compile time, and is
    inlined into its callers.
    """
    return _njit(function, forceinline=True, no_cpython_wrapper=True, _nrt=False)
