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

from .compilation import widen_integers
from .kernel_cache import KernelCache


def _njit(function: Callable[..., Any], **options: Any) -> Any:
    if getattr(numba.config, "DISABLE_JIT", False):
        # Compiled arithmetic overflows and divides by zero in silence.
        return np.errstate(all="ignore")(function)
    options.update(error_model="numpy", no_cfunc_wrapper=True)
    compiled = numba.njit(**options)(function)
    widen_integers(compiled)
    return compiled


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    compiled = _njit(function, nogil=True, **options)
    # Where nothing can be cached, each process compiles for itself.
    with suppress(OSError, RuntimeError):
        compiled._cache = KernelCache(function)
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
