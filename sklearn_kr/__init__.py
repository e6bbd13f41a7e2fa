"""Estimators for measures of unequal mass, by the Kantorovich-Rubinstein distance."""

import importlib as _importlib
import importlib.resources as _resources

import lazy_loader as _lazy_loader

__version__ = "0.3.0"

# A module is imported when one of its names is first used, and numba along with it.
# `as_file` also finds the stub that lists them if the package is in a zip file.
with _resources.as_file(_resources.files(__name__) / "__init__.pyi") as _stub:
    __getattr__, _, _names = _lazy_loader.attach_stub(__name__, str(_stub))

# The public modules are left out, since one of them needs matplotlib.
__all__ = [name for name in _names if name not in ("datasets", "metrics", "plotting")]


def _restore(name: str, arguments: tuple[object, ...] | None = None) -> object:
    """Build an instance of a public class. Stored files name this, so it must stay."""
    cls = getattr(_importlib.import_module(__name__), name)
    if name not in __all__ or not isinstance(cls, type):
        raise TypeError(f"{name!r} is not a public class of sklearn_kr.")
    return object.__new__(cls) if arguments is None else cls(*arguments)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
