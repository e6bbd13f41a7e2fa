"""The notice that tells a waiting user why the first call is slow."""

import multiprocessing
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_NOTICE = "sklearn-kr is compiling a solver, which takes some seconds. "
_KEPT = "It is kept for later runs."
_NOT_KEPT = (
    "It cannot be kept for later runs: that needs the package outside a zip file, and "
    "a writable folder in NUMBA_CACHE_DIR."
)


def _is_watched() -> bool:
    """Tell whether someone is waiting at a terminal or in a notebook."""
    if sys.stderr is None or multiprocessing.current_process().name != "MainProcess":
        return False
    return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()


def tell_of_first_compilation(is_kept: Callable[[], bool]) -> None:
    """Print the notice once, when numba starts on a function of this package."""
    with suppress(ImportError, AttributeError):
        from numba.core import event

        class Listener(event.Listener):
            has_told = False

            def on_start(self, started: Any) -> None:
                function = getattr(started.data.get("dispatcher"), "py_func", None)
                home = getattr(function, "__module__", None) or ""
                if home.startswith("sklearn_kr.") and not self.has_told:
                    self.has_told = True
                    if _is_watched():
                        notice = _NOTICE + (_KEPT if is_kept() else _NOT_KEPT)
                        print(notice, file=sys.stderr, flush=True)

            def on_end(self, ended: Any) -> None:
                pass

        event.register("numba:compile", Listener())
