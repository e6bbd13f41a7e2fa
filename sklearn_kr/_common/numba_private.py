"""All that this package takes from the private parts of numba.

Each private name only saves time. If a release of numba moves one, the kernels still
compile through numba's public interface, and give the same results.
"""

import importlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import types

# What a private name raises once it has moved, or takes other arguments.
MOVED = (ImportError, AttributeError, TypeError)


def _private(module: str, name: str) -> Any:
    return getattr(importlib.import_module(f"numba.core.{module}"), name)


def known_options(**options: Any) -> dict[str, Any]:
    """Keep only those undocumented options of `njit` that this numba accepts."""
    with suppress(*MOVED):
        known = _private("cpu", "CPUTargetOptions")
        return {name: value for name, value in options.items() if hasattr(known, name)}
    return {}


def widen_integers(dispatcher: Any) -> None:
    """Make other kernels pass every integer to this kernel as a plain int64.

    Otherwise it would be compiled again for each mixture of integer types and literals.
    """
    with suppress(*MOVED):
        resolve, plain = dispatcher.get_call_template, types.unliteral
        integers = types.integer_domain

        def widened(args: Any, *rest: Any, **named: Any) -> Any:
            kinds = [types.int64 if k in integers else k for k in map(plain, args)]
            return resolve(kinds, *rest, **named)

        dispatcher.get_call_template = widened


def attach_cache(dispatcher: Any, cache: Any) -> bool:
    """Let a `KernelCache` keep a kernel's machine code, and tell whether it will."""
    with suppress(*MOVED):
        # Skip the constructor, which looks for a cache folder. Only the methods that
        # convert machine code to bytes and back are used.
        convert = object.__new__(_private("caching", "CompileResultCacheImpl"))
        reduce, rebuild = convert.reduce, convert.rebuild
        dumps: Callable[[Any], bytes] = _private("serialize", "dumps")
        compile_for, adapter = dispatcher.compile, _private("caching", "NullCache")()

        def load(signature: Any, context: Any) -> Any:
            with suppress(*MOVED):
                context.refresh()
                kinds = getattr(signature, "args", signature)
                if stored := cache.load(kinds, context.codegen().magic_tuple()):
                    return rebuild(context, pickle.loads(stored))
            return None

        def save(signature: Any, result: Any) -> None:
            with suppress(*MOVED):
                if not result.library.has_dynamic_globals:
                    kinds = getattr(signature, "args", signature)
                    machine = result.codegen.magic_tuple()
                    cache.save(kinds, machine, dumps(reduce(result)))

        def compile_and_unlock(signature: Any) -> Any:
            try:
                return compile_for(signature)
            finally:
                cache.unlock()

        if hasattr(dispatcher, "_cache"):
            adapter.load_overload, adapter.save_overload = load, save
            dispatcher._cache, dispatcher.compile = adapter, compile_and_unlock
            return True
    return False
