"""What happens while numba compiles a kernel of this package."""

import gc
import multiprocessing
import sys
from typing import Any

from numba import types
from numba.core import event

_NOTICE = (
    "sklearn-kr is compiling a solver, which takes some seconds. "
    "It is kept for later runs."
)

# The compiler makes millions of objects. Looking for garbage after every 700 of them,
# as Python does, takes a tenth of its time.
_OBJECTS_PER_COLLECTION = 100_000


def _is_watched() -> bool:
    """Tell whether someone is waiting at a terminal or in a notebook."""
    if sys.stderr is None or multiprocessing.current_process().name != "MainProcess":
        return False
    return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()


class _Watcher(event.Listener):
    """Hears of each compilation. They nest, and numba runs only one at a time."""

    def __init__(self) -> None:
        self.outermost: Any = None
        self.thresholds, self.has_told = gc.get_threshold(), False

    def on_start(self, started: Any) -> None:
        """Say once why there is a wait, and collect garbage less often."""
        home = started.data["dispatcher"].py_func.__module__ or ""
        if self.outermost is not None or not home.startswith("sklearn_kr."):
            return
        if not self.has_told and _is_watched():
            print(_NOTICE, file=sys.stderr, flush=True)
        self.outermost, self.thresholds = started.data, gc.get_threshold()
        self.has_told = True
        if self.thresholds[0]:
            gc.set_threshold(max(self.thresholds[0], _OBJECTS_PER_COLLECTION))

    def on_end(self, ended: Any) -> None:
        """Restore the collector's settings."""
        if ended.data is self.outermost:
            self.outermost = None
            gc.set_threshold(*self.thresholds)


event.register("numba:compile", _Watcher())


def widen_integers(dispatcher: Any) -> None:
    """Make other kernels call this one with int64 for any integer, and no literals.

    Otherwise it would be compiled again for each mixture of types that reaches it.
    """
    resolve = dispatcher.get_call_template

    def widened(args: Any, kws: Any) -> Any:
        kinds = map(types.unliteral, args)
        return resolve(
            [types.int64 if k in types.integer_domain else k for k in kinds], kws
        )

    dispatcher.get_call_template = widened
