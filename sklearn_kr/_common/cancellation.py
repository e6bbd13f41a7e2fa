"""Ending the tasks of worker threads whose caller was interrupted or has failed.

Kernels import this module, and are compiled again whenever anything that they import
changes. So this module imports nothing from the package.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

_running = threading.local()


class Cancellation:
    """A flag that asks worker threads to stop.

    A worker process only gets a copy of the flag, so joblib ends processes itself.
    """

    requested = False

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Run a task in this thread, whose checkpoints then look at this flag."""
        outer, _running.cancellation = getattr(_running, "cancellation", None), self
        try:
            checkpoint()
            yield
        finally:
            _running.cancellation = outer


def is_in_task() -> bool:
    """Tell whether this thread is running a worker's task."""
    return getattr(_running, "cancellation", None) is not None


def checkpoint() -> None:
    """End this worker thread's task if its caller was interrupted or has failed."""
    cancellation = getattr(_running, "cancellation", None)
    if cancellation is not None and cancellation.requested:
        raise CancelledError
